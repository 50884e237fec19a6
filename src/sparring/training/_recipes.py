"""The settings that a game gets when the user names no preset: tuned on Connect 4, and scaled by shape."""

import math

import numpy as np

from sparring.games import Game
from sparring.settings._layers import Layer
from sparring.training._replay import sample_bytes

DEFAULT_METHOD = "gumbel"
_REPLAY_BYTES = _ARCHIVE_BYTES = 100e6

_SHARED: Layer = {
    "network.value_channels": 4,
    "search.prove": True,
    "search.cache": True,
    "search.prior_temperature": 2.0,
    "search.unvisited": "parent",
    "search.noise_alpha": 1.0,
    "starts.kind": "gevc",
    "starts.initial_probability": 0.2,
    "starts.random_moves": 2.0,
    "learning.optimizer": "muon",
    "learning.rate": 0.006,
    "learning.warmup_steps": 20,
    "learning.weight_decay": 0.02,
    "learning.batch_size": 256,
    "learning.reuse": 2.0,
    "learning.replay_window": 0.4,
    "learning.value_lambda": 0.7,
    "learning.cut_exploration": True,
}
_BY_METHOD: dict[str, Layer] = {
    "gumbel": {
        "search.simulations": 16,
        "search.rescale_values": False,
        "search.value_scale": 0.5,
        "selfplay.sampled_moves": 0,  # its move is a sample already
    },
    "alphazero": {"search.simulations": 32, "search.prior_temperature": 1.25, "selfplay.sampled_moves": 4},
    "rmcts": {"search.simulations": 32, "search.prior_temperature": 1.25, "selfplay.sampled_moves": 4},
}


def recipe(game: Game, method: str | None, workers: int) -> Layer:
    method = method or DEFAULT_METHOD
    return {"method": method} | _SHARED | _BY_METHOD.get(method, {}) | _sized(game, workers)


def _sized(game: Game, workers: int) -> Layer:
    rules = game.rules
    cells = math.prod(rules.board_shape)
    placed = sum(bool(rules.action_cells(action)) for action in range(game.action_count))
    # Nothing is learnt until games end, so where a game costs more than Connect 4's, fewer run at once.
    lanes = workers * int(np.clip(128 * 42 * 42 / (cells * min(rules.max_moves, 4 * cells)), 8, 128))
    large = cells > 49
    return {
        "network.blocks": 4 if large else 3,
        "network.channels": 32,
        "network.pooled_blocks": int(large),
        "network.action_head": "cells" if 2 * placed > game.action_count else "dense",
        "network.value_head": "pooled" if large else "dense",
        # Games of points seldom end by surprise, and plain Python is too slow to try every move.
        "search.lookahead": 0
        if rules.max_margin or not game._is_compiled
        else 2
        if game.action_count <= 16
        else 1,
        "selfplay.lanes": lanes,
        "selfplay.moves": int(np.clip(2048 * min(1, 42 / cells) / lanes, 4, 64)),
        "starts.archive_size": int(min(30_000, _ARCHIVE_BYTES / game._packed_size)),
        "learning.replay_size": int(min(300_000, _REPLAY_BYTES / sample_bytes(game))),
    }
