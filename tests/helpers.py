"""Small games, evaluators and reference answers that several test files use."""

import functools
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import sparring
from sparring.games import random_actions

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
TIC_TAC_TOE = str(ROOT / "examples" / "tic_tac_toe.py")
MANCALA = str(ROOT / "examples" / "mancala.py")
GAMES = ["connect4", "gomoku", "othello", "hex", "go", "dots-and-boxes", "animal-shogi", "gardner-chess"]
GAMES += ["backgammon", "2048"]

not_on_windows = pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals or file names")

TINY = {
    "method": "alphazero",
    "network": {"blocks": 1, "channels": 8},
    "search.simulations": 6,
    "selfplay": {"lanes": 16, "moves": 8},
    "learning": {"batch_size": 64, "replay_size": 300, "reuse": 2},
    "starts.archive_size": 200,
    "ladder.share": 0,
    "backend": "torch",  # an export to ONNX would take longer than the run
}


def tiny_settings(changes=None):
    from sparring.settings._layers import flatten

    return flatten(TINY) | flatten(changes or {})


def train_tiny(out, game="connect4", changes=None, **arguments):
    arguments = {"iterations": 3, "workers": 2} | arguments
    games = game if isinstance(game, list) else [game]
    return sparring.train(*games, out=out, settings=tiny_settings(changes), **arguments)


def metrics(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


def assert_same_run(first, second):
    assert (first / "agent.safetensors").read_bytes() == (second / "agent.safetensors").read_bytes()
    arrays = [safetensors.numpy.load_file(folder / "checkpoint.safetensors") for folder in (first, second)]
    np.testing.assert_equal(*arrays)
    assert [line["iteration"] for line in metrics(first)] == [line["iteration"] for line in metrics(second)]


def scrambled(network, seed):
    """With weights far from those of a new network, whose heads are silent."""
    import torch

    generator = torch.Generator().manual_seed(seed)
    for tensor in network.state_dict().values():
        if tensor.is_floating_point():
            tensor.copy_(0.3 * torch.rand(tensor.shape, generator=generator) - 0.15 * (tensor.ndim > 1))
    return network


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public test data {name} is not beside the checkout")
    return path


def system_program(name):
    """CI installs each, and there a missing one fails the test."""
    path = shutil.which(name) or shutil.which(name, path="/usr/games")
    if not path:
        (pytest.fail if os.environ.get("SPARRING_NO_SKIPS") else pytest.skip)(f"{name} is not installed")
    return path


def launch_chromium(playwright):
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-quic",
        "--disable-sync",
    ]
    quiet += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    return playwright.chromium.launch(executable_path=system_program("chromium"), args=quiet)


def constant_evaluator(planes, legal):
    return np.zeros(legal.shape, np.float32), np.zeros(len(legal), np.float32)


def random_evaluator(game, seed=0):
    """A fixed random function of the planes. Whole-number weights keep it the same in any batch."""
    weights = np.random.default_rng(seed).integers(
        -999, 999, (np.prod(game.planes_shape), game.action_count + 1)
    )

    def evaluate(planes, legal):
        outputs = np.sin(
            planes.reshape(len(planes), -1).astype(np.float64) @ weights + np.arange(weights.shape[1])
        )
        return (1.5 * outputs[:, 1:]).astype(np.float32), (0.8 * outputs[:, 0]).astype(np.float32)

    return evaluate


def random_states(game, count, moves, seed=0):
    """Unfinished states after up to `moves` random moves."""
    rng, states = np.random.default_rng(seed), game.first_decisions(count)
    for _ in range(moves):
        after = game.roll(game.step(states, random_actions(game.legal_masks(states), rng)), rng)
        states = np.where(game.is_over(after)[:, None], states, after)
    return states


def exact_action_values(game, state, reward="outcome"):
    """{action: value for the mover} by exhaustive minimax."""

    @functools.cache
    def solve(key):
        state = np.frombuffer(key, np.uint8)[None]
        actions, mover = np.flatnonzero(game.legal_masks(state)), game.to_move(state)[0]
        after = game.step(state.repeat(len(actions), axis=0), actions)
        ends = (
            game.margins(after, mover) / game.rules.max_margin
            if reward == "margin"
            else game.outcomes(after, mover)
        )
        values = {}
        for action, child, over, next_mover, end in zip(
            actions, after, game.is_over(after), game.to_move(after), ends, strict=True
        ):
            values[action] = (
                end if over else max(solve(child.tobytes()).values()) * (1 if next_mover == mover else -1)
            )
        return values

    return solve(state.tobytes())


def random_sparse_network(game, heads=("value",), spread=0.08, **settings):
    """With weights that make every position's outputs differ."""
    import torch

    from sparring.networks import build_network
    from sparring.settings import NetworkSettings

    settings = {"channels": 48, "value_width": 12} | settings
    network = build_network(game, heads, NetworkSettings(kind="sparse", **settings))
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        network.rows.normal_(0, spread, generator=generator)
        for head in network.heads.values():
            head.weight.normal_(0, 0.3, generator=generator)
    return network
