"""One network for several games and sizes, fine-tuning, and AlphaViT's recipe."""

import logging
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    MANCALA,
    ROOT,
    TIC_TAC_TOE,
    assert_same_run,
    metrics,
    random_states,
    tiny_settings,
    train_tiny,
)

import sparring
from sparring import InputError, TrainingInterrupted, load_game
from sparring.methods import Turn
from sparring.methods._alphazero import AlphaZero
from sparring.networks._agents.file import load_agent
from sparring.networks._models.alphavit import Transformer
from sparring.search import PUCT
from sparring.settings import SearchSettings
from sparring.settings._layers import build_settings, settings_for
from sparring.training._buffers.samples import SampleCodec
from sparring.training._learning.learner import Learner
from sparring.training._persistence.folder import RunFolder
from sparring.training._run_setup import set_up_run
from sparring.training._setup.planning import plan

SMALL = ["connect4:width=5,height=4", "gomoku:size=6", "othello:size=4"]
FROZEN = {"learning.rate": 1e-12}


@pytest.fixture(scope="module")
def three_games(tmp_path_factory):
    return train_tiny(tmp_path_factory.mktemp("run") / "three", SMALL, iterations=5)


def bare_values(agent, spec):
    player = sparring.load_player(f"{agent}:simulations=0", spec)
    return player.search(random_states(player.game, 20, 4), np.random.default_rng(0)).values


@pytest.mark.slow
@pytest.mark.learns
def test_each_game_is_learnt_by_one_set_of_weights(tmp_path):
    games = ["connect4:width=5,height=4", TIC_TAC_TOE]
    run = sparring.train(
        *games,
        iterations=16,
        out=tmp_path / "run",
        workers=2,
        settings={"ladder.share": 0},
    )
    for game in (*games, "connect4"):
        assert sparring.match(game, f"{run.agent}:simulations=0", "random", games=400).score > 0.68


def test_batches_come_in_turn_and_the_game_token_reaches_the_network(tmp_path, monkeypatch):
    seen, embed = [], Transformer.embed

    def watching(network, planes):
        tokens = embed(network, planes)
        if tokens[0].requires_grad and network.training:
            seen.append((tuple(planes.shape[2:]), tokens[1][-1, 0].tolist()))
        return tokens

    monkeypatch.setattr(Transformer, "embed", watching)
    games = [*SMALL, "othello:size=6"]
    train_tiny(tmp_path / "run", games, {"selfplay.moves": 40}, iterations=1, workers=1)
    one_hot = np.eye(8).tolist()
    turn = [((4, 5), one_hot[0]), ((6, 6), one_hot[1]), ((4, 4), one_hot[2]), ((6, 6), one_hot[2])]
    assert seen[:12] == 3 * turn


def test_metrics_and_ratings_are_for_each_game(tmp_path):
    changes = {"ladder.share": 0.9, "ladder.games": 2, "ladder.simulations": 0}
    run = train_tiny(tmp_path / "run", SMALL, changes, iterations=8)
    lines, specs = metrics(run.folder), [load_game(spec).spec for spec in SMALL]
    assert list(lines[-1]["by_game"]) == list(run.games) == specs
    assert sum(own["updates"] for own in lines[-1]["by_game"].values()) == lines[-1]["updates"]
    assert {rating["game"] for line in lines for rating in line.get("ratings", ())} == set(specs)


@pytest.mark.parametrize("spec", ["connect4", "gomoku", "othello:size=10", "connect4:width=3,height=9"])
def test_an_agent_plays_its_games_at_other_sizes(three_games, cli, spec):
    assert cli("match", spec, f"{three_games.agent}:simulations=4", "random", "--games", 2, "--json").json()
    assert bare_values(three_games.agent, spec).std() > 0


@pytest.mark.parametrize("spec", ["hex", "gomoku:size=6,line=4", "gomoku:size=4,line=4"])
def test_another_game_is_refused(three_games, cli, spec):
    line = cli("match", spec, three_games.agent, "random").refusal()
    assert "trained on connect4:width=5,height=4 and gomoku:size=6,line=5 and othello:size=4, not on" in line


@pytest.mark.parametrize("kind", ["vit", "vid", "vda"])
@pytest.mark.parametrize("method", ["alphazero", "gumbel", "rmcts", "klent", "qzero", "ppo", "dqn"])
def test_every_method_trains_every_transformer(tmp_path, kind, method):
    games = ["dots-and-boxes:width=2,height=2", "othello:size=4"]
    run = train_tiny(tmp_path / "run", games, {"network.kind": kind}, method=method)
    assert all(np.isfinite(own["loss"]) for own in metrics(run.folder)[-1]["by_game"].values())
    for search in ("puct", "gumbel", "rmcts"):
        player = sparring.load_player(f"{run.agent}:simulations=8,search={search}", "dots-and-boxes")
        assert player.choose([player.game.position()])[0] in player.game.position().legal_moves()


def test_your_own_game_changes_size_with_a_decoder_and_vit_says_so(tmp_path):
    file = tmp_path / "no_cells.py"
    file.write_text(Path(MANCALA).read_text().replace("return [(0, action)]", "return []"))
    runs = {kind: train_tiny(tmp_path / kind, file, {"network.kind": kind}) for kind in ("vit", "vda")}
    assert sparring.load_player(runs["vda"].agent, f"{file}:pits=8").game.action_count == 8
    with pytest.raises(InputError, match="vid and vda can"):
        sparring.load_player(runs["vit"].agent, f"{file}:pits=8")
    with pytest.raises(InputError, match="not on mancala:pits=6,seeds=3"):
        sparring.load_player(runs["vda"].agent, f"{file}:seeds=3")


@pytest.mark.parametrize("spec", ["gomoku:size=6", "othello:size=4", "dots-and-boxes:width=2,height=2"])
def test_the_recipes_resnet_trains_on_and_plays_several_sizes(tmp_path, spec):
    name = spec.partition(":")[0]
    other = {"gomoku": "gomoku:size=5", "othello": "othello:size=6"}.get(name, f"{name}:width=3,height=1")
    run = train_tiny(tmp_path / "run", [spec, other], {"selfplay.moves": 20})
    assert load_agent(run.agent).description.network.kind == "resnet"
    assert bare_values(run.agent, name).std() > 0


@pytest.mark.parametrize(
    ("games", "changes", "message"),
    [
        (SMALL, {"network.kind": "resnet"}, "learns one game.*use network.kind=vit"),
        (["gomoku", "gomoku:size=6"], {"network.value_head": "dense"}, "dense heads fit one size"),
        (["gomoku", "gomoku:size=9"], {}, "named twice"),
        (SMALL, {"per_game": {"gomoku": {"network.blocks": 2}}}, "the same for all games"),
        (SMALL, {"per_game": {"gomoku": {"search.simulations": 0}}}, "search.simulations"),
        (SMALL, {"per_game": {"gomoku:size=7": {"search.simulations": 2}}}, "per_game names"),
        (SMALL, {"method": "klent", "learning.prefill_simulations": 5}, "klent has none"),
    ],
)
def test_what_cannot_share_a_network_is_refused(tmp_path, games, changes, message):
    with pytest.raises(InputError, match=message):
        train_tiny(tmp_path / "run", games, changes)
    assert not (tmp_path / "run").exists()


def test_from_adds_a_game_and_keeps_the_others(three_games, tmp_path):
    run = train_tiny(tmp_path / "run", ["animal-shogi", "gomoku"], FROZEN, from_agent=three_games.agent)
    tokens = {learnt.spec: learnt.slot.token for learnt in load_agent(run.agent).description.games}
    assert list(tokens.values()) == [3, 1, 0, 1, 2]
    for spec in (*SMALL, "gomoku"):
        assert np.allclose(bare_values(run.agent, spec), bare_values(three_games.agent, spec), atol=1e-5)
    assert sparring.resume(run.folder, iterations=1).games == (
        "animal-shogi",
        "gomoku:size=9,line=5",
    )


def test_from_moves_the_slots_of_the_games_that_it_does_not_train(three_games):
    """Animal Shogi brings more planes, and more actions on a cell, and every slot records both."""
    parent = load_agent(three_games.agent)
    before = [learnt.slot for learnt in parent.description.games]
    setup = set_up_run([load_game("animal-shogi")], build_settings({"network.kind": "vit"}), parent)
    (added,) = setup.slots
    assert added.planes > before[0].planes and added.outputs > before[0].outputs
    assert [learnt.slot for learnt in setup.inherited] == [
        added.model_copy(update={"token": slot.token, "first_plane": slot.first_plane}) for slot in before
    ]


def test_from_keeps_a_resnets_trunk_and_renews_dense_heads(tmp_path, caplog):
    dense = {"network.value_head": "dense", "selfplay.moves": 20}
    small = train_tiny(tmp_path / "small", "gomoku:size=5", dense)
    with caplog.at_level(logging.INFO, "sparring"):
        large = train_tiny(tmp_path / "large", "gomoku:size=6", FROZEN, from_agent=small.agent)
    assert "renewing the heads: value." in caplog.text
    before, after = load_agent(small.agent).weights, load_agent(large.agent).weights
    assert all(np.allclose(before[name], after[name], atol=1e-8) for name in before if "value" not in name)
    assert np.abs(bare_values(large.agent, "gomoku:size=6")).max() < 1e-6
    with pytest.raises(InputError, match="only vit, vid and vda can add a game"):
        train_tiny(tmp_path / "hex", "hex", from_agent=small.agent)


@pytest.mark.parametrize("network", ["resnet", "sparse"])
def test_from_survives_a_change_of_rules_options_and_name(tmp_path, caplog, network):
    def train(out, spec, changes, **more):
        settings = {key: value for key, value in tiny_settings(changes).items() if key != "network.blocks"}
        settings |= {"network.kind": network}
        return sparring.train(str(spec), out=out, settings=settings, iterations=3, workers=1, **more)

    text = (ROOT / "examples" / "paint.py").read_text()
    (tmp_path / "old.py").write_text(text)
    old = train(tmp_path / "old", tmp_path / "old.py", {})
    edited = text.replace("0 if lead > 0 else 1", "1 if lead > 0 else 0").replace('"paint"', '"unpaint"')
    with_a_pass = text.replace("action_count = max_moves = SIZE * SIZE", "action_count, max_moves = 26, 25")
    cases = {
        "option.py:bonus=3": (text, "Keeping all the weights"),
        "edited.py": (edited, "Keeping all the weights"),
        "more.py": (with_a_pass.replace("mask[:]", "mask[:25]"), "renewing the heads: policy."),
    }
    for spec, (source, message) in cases.items():
        (tmp_path / spec.partition(":")[0]).write_text(source)
        caplog.clear()
        with caplog.at_level(logging.INFO, "sparring"):
            new = train(tmp_path / spec[:4], tmp_path / spec, FROZEN, from_agent=old.agent)
        assert message in caplog.text
        before, after = load_agent(old.agent).weights, load_agent(new.agent).weights
        assert all(
            np.allclose(before[name], after[name], atol=1e-8) for name in before if "policy" not in name
        )
        assert sparring.resume(new.folder, iterations=1).iterations == 4


def test_from_keeps_a_grid_head_beside_a_renewed_one(tmp_path):
    small = train_tiny(tmp_path / "small", "othello:size=4", {"network.action_head": "dense"})
    large = train_tiny(tmp_path / "large", "othello:size=6", FROZEN, from_agent=small.agent, iterations=1)
    assert bare_values(large.agent, "othello:size=6").std() > 0


def test_a_switch_for_one_game_reaches_no_other():
    layer = {"per_game": {"gomoku": {"starts.game_branches": True}}}
    games, planned = plan(tuple(SMALL), None, None, [layer], None)
    switches = [settings_for(planned, game.spec).starts.uses("game_branches") for game in games]
    assert switches == [False, True, False]


def test_the_presets_take_a_game_without_the_papers_planes():
    assert plan(("animal-shogi",), "paper-alphavit", None, [], None)[1].network.planes == "default"


def test_a_go_agent_plays_with_another_komi(tmp_path):
    run = train_tiny(tmp_path / "run", "go:size=5", iterations=1)
    assert sparring.load_player(run.agent, "go:size=7,komi=0.5,ko=simple").game.options["komi"] == 0.5


PAPER = {"network.attention_heads": 2, "selfplay.lanes": 4, "learning.prefill_simulations": 10}


@pytest.mark.parametrize("changes", [{"method": "qzero"}, PAPER], ids=["qzero", "paper"])
def test_an_interrupted_run_on_several_games_equals_an_unbroken_one(tmp_path, monkeypatch, changes):
    arguments = {"preset": "paper-alphavid" if changes == PAPER else None, "iterations": 5}
    unbroken = train_tiny(tmp_path / "unbroken", SMALL, changes, **arguments)
    update = Learner.update

    def interrupting(learner, game, batch, stage, *rest):
        if stage.updates == metrics(unbroken.folder)[2]["updates"] + 1:
            signal.raise_signal(signal.SIGINT)
        return update(learner, game, batch, stage, *rest)

    with monkeypatch.context() as patch, pytest.raises(TrainingInterrupted):
        patch.setattr(Learner, "update", interrupting)
        train_tiny(tmp_path / "broken", SMALL, changes, **arguments)
    assert_same_run(unbroken.folder, sparring.resume(tmp_path / "broken").folder)


def test_a_moved_game_file_is_named_again(tmp_path):
    file = shutil.copy(TIC_TAC_TOE, tmp_path / "old.py")
    run = train_tiny(tmp_path / "run", [SMALL[0], file], iterations=1)
    file.rename(tmp_path / "new.py")
    assert sparring.resume(run.folder, iterations=1, game=tmp_path / "new.py").iterations == 2


def test_the_presets_hold_table_a2(tmp_path):
    rows = {  # simulations, games, opening moves, temperature
        "connect4": (200, 30, 4, 100),
        "connect4:width=5,height=4": (200, 30, 4, 100),
        "gomoku": (400, 10, 8, 40),
        "gomoku:size=6": (200, 10, 6, 20),
        "othello": (400, 10, 8, 80),
        "othello:size=6": (200, 10, 6, 40),
    }
    games, planned = plan(tuple(rows), "paper-alphavda", None, [{"network.channels": 8}], None)
    RunFolder(tmp_path).write_settings(planned)
    _, again = plan((), None, tmp_path / "settings.toml", [{"selfplay.lanes": 7}], None)
    for game, row in zip(games, rows.values(), strict=True):
        for settings, lanes in ((planned, row[1]), (again, 7)):
            own = settings_for(settings, game.spec)
            play = own.selfplay
            assert (own.search.simulations, play.lanes, play.sampled_moves, play.temperature) == (
                row[0],
                lanes,
                *row[2:],
            )


@pytest.mark.parametrize("kind", ["vit", "vid", "vda"])
def test_the_papers_iteration(tmp_path, kind):
    """The queue is full at once; each iteration then adds its whole games, and makes one pass."""
    run = train_tiny(tmp_path / "run", "gomoku:size=4,line=4", PAPER, preset=f"paper-alpha{kind}")
    first, second, third = metrics(run.folder)
    assert first["samples"] >= 300 and [line["updates"] for line in (first, second, third)] == [4, 8, 12]
    assert second["trajectories"] == third["trajectories"] == 4
    assert (third["samples"] - second["samples"]) % 8 == 0 and third["samples"] - second[
        "samples"
    ] >= 4 * 7 * 8


def test_all_symmetries_are_stored():
    game = load_game("othello:size=6")
    states = random_states(game, 3, 9)
    legal = game.legal_masks(states)
    codec = SampleCodec(game, ("policy",), True, store_all=True)
    packed = codec.pack({"state": states, "action": legal.argmax(1)}, {"policy": legal.astype(np.float16)})
    batch = codec.unpack(packed, np.random.default_rng(0))
    board = game.observations(states)[0]
    images = {
        np.rot90(side, turns, (1, 2)).tobytes() for side in (board, board[:, ::-1]) for turns in range(4)
    }
    assert {planes.tobytes() for planes in batch["planes"][::3]} == images
    shown_legal = batch["planes"][:, 2].reshape(24, 36)
    assert (shown_legal == batch["legal"][:, :36]).all() and (batch["policy"] == batch["legal"]).all()
    assert batch["legal"][np.arange(24), batch["action"]].all()


def prefers_the_first_move(planes, legal=None):
    return np.tile(np.eye(7, dtype="f")[0] * 30, (len(planes), 1)), np.zeros(len(planes), "f")


def test_epsilon_sends_its_share_of_simulations_to_random_root_moves():
    game = load_game("connect4:height=20")
    search = PUCT(game, prefers_the_first_move, SearchSettings(root_epsilon=0.2))
    visits = search.run(game.start_states(200), simulations=100, rng=np.random.default_rng(0)).visits
    assert visits.mean(axis=0)[1:] == pytest.approx([20 / 7] * 6, abs=0.4)


def test_opening_moves_follow_the_softmax_of_the_visits():
    game = load_game("connect4:height=20")
    layer = {"search.simulations": 20, "search.noise_weight": 0, "selfplay.sampling": "visits"}
    settings = build_settings(layer | {"selfplay.temperature": 10, "selfplay.sampled_moves": 1})
    method = AlphaZero(
        game, settings, lambda x: dict(zip(("policy", "value"), prefers_the_first_move(x), strict=True))
    )
    ages = np.arange(4000) % 2
    actions = method.act(Turn.at(game.start_states(4000), ages, np.random.default_rng(0)))["action"]
    assert (actions[ages == 0] == 0).mean() == pytest.approx(np.e**2 / (np.e**2 + 6), abs=0.04)
    assert not actions[ages == 1].any()
