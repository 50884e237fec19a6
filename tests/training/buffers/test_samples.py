"""Replay in memory and on disk, and the on-policy buffer."""

import numpy as np
import pytest
from helpers import random_states, tiny_settings, train_tiny

import sparring
from sparring import InputError, load_game
from sparring.games import random_actions
from sparring.settings._layers import build_settings
from sparring.training._buffers.disk_ring import DiskRing
from sparring.training._buffers.on_policy import OnPolicyBuffer, keep_legal
from sparring.training._buffers.ring import Ring
from sparring.training._buffers.samples import SampleCodec


def rng(seed=0):
    return np.random.default_rng(seed)


def test_augmentation_gives_the_samples_of_the_mirrored_games():
    game = load_game("gomoku")
    position, codec = game.position("b1 e3"), SampleCodec(game, ("policy",), symmetries=True)
    actions = np.full(200, position.action("a4"))
    steps = {"state": np.tile(position.state, (200, 1)), "action": actions}
    batch = codec.unpack(codec.pack(steps, {"policy": np.eye(81, dtype=np.float16)[actions]}), rng())
    images = ["b1 e3 a4", "h1 e3 i4", "b9 e7 a6", "h9 e7 i6", "a2 c5 d1", "a8 c5 d9", "i2 g5 f1", "i8 g5 f9"]
    expected = set()
    for image in images:
        before = game.position(image[:5])
        state = before.state[None]
        expected.add(
            (bytes(game.observations(state)), bytes(game.legal_masks(state)), before.action(image[6:]))
        )
    rows = zip(batch["planes"], batch["legal"], batch["action"], strict=True)
    assert {(bytes(planes), bytes(legal), action) for planes, legal, action in rows} == expected
    assert np.array_equal(batch["policy"].argmax(axis=1), batch["action"])


@pytest.mark.parametrize(
    ("spec", "planes"),
    [
        ("go", "default"),
        ("go:size=5,ko=simple", "qzero"),
        ("go:size=5", "komi"),
        ("othello", "alphavit"),
        ("gardner-chess", "klent"),
    ],
)
def test_packing_keeps_the_planes(spec, planes):
    game = load_game(spec).with_planes(planes)
    states, codec = random_states(game, 300, 30), SampleCodec(game, (), symmetries=False)
    batch = codec.unpack(codec.pack({"state": states, "action": np.zeros(300)}, {}), rng())
    assert np.allclose(batch["planes"], game.observations(states), rtol=1e-3)
    assert np.array_equal(batch["legal"], game.legal_masks(states))


def numbered(start, stop):
    return {
        "number": np.arange(start, stop),
        "pair": np.arange(2 * start, 2 * stop).reshape(-1, 2).astype("f"),
    }


def test_a_full_ring_does_not_grow():
    ring = Ring(100)
    for start in range(0, 1000, 170):
        ring.add(numbered(start, start + 170))
        assert ring.arrays()["columns/number"].shape == (100,)


def test_the_ring_on_disk_draws_what_the_one_in_memory_draws_and_stays_small(tmp_path):
    in_memory, on_disk = Ring(100), DiskRing(100, tmp_path)
    for count in (3, 40, 1, 250, 13, 77):
        for ring in (in_memory, on_disk):
            ring.add(numbered(ring.added, ring.added + count))
            ring.after_checkpoint()
        numbers = on_disk.draw(500, rng())
        np.testing.assert_equal(on_disk.get(numbers), in_memory.get(numbers))
        assert np.array_equal(on_disk.get(numbers)["number"], numbers)
        assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 1.25 * 100 * 16


def test_rows_added_after_a_checkpoint_do_not_harm_it(tmp_path):
    ring = DiskRing(100, tmp_path)
    ring.add(numbered(0, 130))
    saved = ring.arrays()
    ring.after_checkpoint()
    ring.add(numbered(5000, 5300))
    resumed = DiskRing(100, tmp_path)
    resumed.restore(saved)
    resumed.add(numbered(130, 140))
    assert sum(array.nbytes for array in saved.values()) == 8
    assert resumed.get(np.arange(40, 140))["number"].tolist() == list(range(40, 140))


@pytest.mark.parametrize("preset", [None, "paper-qzero"])
def test_a_19x19_transition_takes_at_most_256_bytes_and_a_lost_file_is_named(tmp_path, preset):
    changes = {"selfplay.lanes": 2, "selfplay.moves": 730, "learning.replay_size": 800, "learning.reuse": 0.1}
    run = train_tiny(tmp_path / "run", "go:size=19", changes, method="qzero", preset=preset, iterations=1)
    files = sorted((run.folder / "replay").iterdir())
    assert 200 < files[0].stat().st_size / 100 <= 256
    files[-1].unlink()
    with pytest.raises(InputError, match=f"{files[-1].name} is missing"):
        sparring.resume(run.folder, iterations=1)


def test_the_on_policy_buffer_is_compact_and_gives_each_sample_once_an_epoch():
    game = load_game("gardner-chess")
    states = random_states(game, 192, 12)
    legal = game.legal_masks(states)
    policy = (rng().random(legal.shape) * legal).astype(np.float16)
    buffer = OnPolicyBuffer(SampleCodec(game, ("policy",), False), build_settings(tiny_settings()).learning)
    steps = {"state": states, "action": random_actions(legal, rng())}
    packed = keep_legal(
        buffer._codec, buffer._codec.pack(steps, {"policy": policy, "number": np.arange(192)})
    )
    assert packed["policy"].nbytes < policy.nbytes / 50
    buffer.add([packed], 10, rng())
    batches = [buffer.batch(update, rng()) for update in range(10, buffer.updates_due())]
    numbers = np.concatenate([batch["number"] for batch in batches])
    assert sorted(numbers[:192]) == sorted(numbers[192:]) == list(range(192))
    assert np.array_equal(np.concatenate([batch["policy"] for batch in batches]), policy[numbers])
