"""The settings that a game gets when the user names no preset: by its shape, the budget and the cores."""

import math
from typing import NamedTuple

import numpy as np

from sparring.games import Game
from sparring.methods import METHODS, is_td
from sparring.networks import TRANSFORMERS, is_sparse
from sparring.settings import Layer
from sparring.training._buffers.samples import sample_bytes
from sparring.training._setup.sparse_recipe import SPARSE_NETWORK, TD, sparse_td

DEFAULT_METHOD = "gumbel"
_ARCHIVE_BYTES = 100e6
_TRANSITION_BYTES = 256
_CELLS = 42  # of Connect 4, which costs are counted in


class _Size(NamedTuple):
    effort: float  # the core-minutes from which it pays, on Connect 4's board
    blocks: int
    lane_factor: int
    batch: int
    rate: float
    replay_samples: int
    replay_bytes: float


_SIZES = (
    _Size(0, 2, 1, 256, 0.012, 300_000, 100e6),
    _Size(3.5, 4, 2, 256, 0.012, 1_000_000, 100e6),
    _Size(8, 6, 2, 512, 0.012, 2_000_000, 300e6),
    _Size(40, 8, 2, 512, 0.01, 2_000_000, 300e6),
)

_SHARED: Layer = {
    "network.value_channels": 4,
    "search.prove": True,
    "search.cache": True,
    "search.unvisited": "parent",
    # In step, lanes would show one phase of a game like Othello at a time, and the others be forgotten.
    "selfplay.stagger": True,
    "starts.kind": "gevc",
    "starts.initial_probability": 0.2,
    "starts.random_moves": 2.0,
    "learning.optimizer": "muon",
    "learning.head_rate_fraction": 0.25,
    "learning.warmup_steps": 20,
    "learning.weight_decay": 0.02,
}
_WITH_SEARCH: Layer = {
    "search.simulations": 32,
    "search.prior_temperature": 1.25,
    "search.noise_alpha": 1.0,
    "selfplay.sampled_moves": 4,
    "learning.reuse": 2.0,
    "learning.replay_window": 0.4,
    "learning.value_lambda": 0.7,
    "learning.cut_exploration": True,
}
_WITHOUT_SEARCH: Layer = {
    "network.dueling": True,
    "learning.reuse": 1.0,
    "learning.replay_window": 0.25,
    "ladder.simulations": 0,
}
_BY_METHOD: dict[str, Layer] = {
    "gumbel": {
        "search.simulations": 16,
        "search.prior_temperature": 2.0,
        "search.rescale_values": False,
        "search.value_scale": 0.5,
        "selfplay.sampled_moves": 0,  # its move is a sample already
    },
    "klent": {
        "network.bounded_q": True,
        "selfplay.unfinished": "bootstrap",
        "klent.alpha": 0.12,
        "klent.beta": 0.3,
    },
    "ppo": {"selfplay.unfinished": "bootstrap", "ppo.entropy_weight": 0.04, "ppo.trace": 0.95},
    "qzero": {
        "reward": "shaped",
        "qzero.alpha": 0.5,
        "qzero.final_alpha": 0.15,
        "qzero.polyak": 0.9,
        "qzero.ignition_updates": 50,
        "learning.replay_on_disk": True,
        "history.every": 50,
    },
    "dqn": {
        "network.bounded_q": True,
        "learning.rate": 0.006,
        "learning.replay_window": 0.1,
        "dqn.target_updates": 10,
        "dqn.final_epsilon": 0.1,
        "dqn.epsilon_fraction": 0.5,
    },
}
# Among many moves, Gumbel's is seldom the policy's first. With every return cut there, the value learns only
# from itself and stays at 0. A search also tries few of them, so the prior must keep what it knows.
_GUMBEL_AMONG_MANY_MOVES: Layer = {
    "search.prior_temperature": 1.2,
    "learning.value_lambda": 0.9,
    "learning.cut_exploration": False,
}
_FEW_MOVES = 16
# From four blocks on. With less decay, or uncentred, most units of the first blocks die.
_DEEP: Layer = {
    "learning.weight_decay": 0.08,
    "learning.centre_updates": True,
    "learning.head_rate_fraction": 0.4,
}
# Beyond the smallest size, the value is what lags. It gains from all that ties it to real endings.
_LONGER_GUMBEL_AMONG_FEW_MOVES: Layer = {
    "search.policy_temperature": 1.5,
    "search.prior_temperature": 1.33,  # the root's two multiply
    "learning.value_lambda": 0.85,
    "learning.value_weight": 1.5,
    "learning.ending_weight": 2.0,
}
_TRANSFORMER: Layer = {
    "network.blocks": 2,
    "network.channels": 32,
    "network.stem_kernel": 7,
    "network.own_patches": True,
    "network.embedding_scale": 0.05,
}
# A weight for each cell beat pooling in Othello, and lost to it in Go and Gomoku.
_VALUE_HEADS = {"othello": "grid", "gomoku": "pooled"}
_BY_GAME_AND_METHOD: dict[tuple[str, str], Layer] = {
    # Its moves differ little in value, so the usual alpha would leave the policy nearly uniform.
    ("othello", "klent"): {"klent.alpha": 0.04, "klent.beta": 0.1},
    # Moves differ little in value here too. The same doubled scale lost in Gomoku, and tied in Othello.
    ("go", "gumbel"): {"search.value_scale": 1.0},
    ("hex", "gumbel"): {"search.value_scale": 1.0},
    # The first player soon wins every game. Undiscounted, all defences are then worth the same.
    ("gomoku", "gumbel"): {"learning.discount": 0.96},
}


def recipe(
    games: list[Game], method: str | None, kind: str, workers: int, minutes: float | None
) -> list[Layer]:
    """A layer for each game. A budget that is not in minutes gets the smallest size."""
    method = method or DEFAULT_METHOD
    effort = (minutes or 0) * workers * _CELLS / sum(math.prod(game.rules.board_shape) for game in games)
    size = max(size for size in _SIZES if size.effort <= effort)
    searches = METHODS[method].search_kind is not None
    base = {"method": method} | _SHARED | (_WITH_SEARCH if searches else _WITHOUT_SEARCH)
    base["int8"] = method in METHODS.built_in  # a user's loss may want derivatives that the kernels lack
    # Each thread takes a part of the batch, and a smaller part than this wastes it.
    base["learning.batch_size"] = max(size.batch if searches else 512, min(64 * workers, 2048))
    base |= {"learning.rate": size.rate, "search.symmetries": size.effort > 0}
    base |= _self_play(games, kind, workers, searches, size) | _BY_METHOD.get(method, {})
    if is_td(method):
        base |= TD
    elif searches and method in METHODS.built_in and all(game.rules.max_margin for game in games):
        # Where points are counted, the margin and the last board say more than who won.
        base |= {"reward": "shaped", "learning.ending_weight": 1.0 if kind == "resnet" else 0.0}
    elif (method, kind) == ("gumbel", "resnet") and size.effort > 0 and all(map(_has_few_moves, games)):
        base |= _LONGER_GUMBEL_AMONG_FEW_MOVES
    layers = []
    action_columns, endings = len(METHODS[method].action_columns), bool(base.get("learning.ending_weight"))
    for game in games:
        layer = base | _for_game(game, kind) | _replay(game, action_columns, endings, size, len(games))
        if method == "gumbel" and not _has_few_moves(game):
            layer |= _GUMBEL_AMONG_MANY_MOVES
        layer |= _BY_GAME_AND_METHOD.get((game.name, method), {})
        if is_sparse(kind):
            layer |= SPARSE_NETWORK | (sparse_td(game, workers) if is_td(method) else {})
        elif kind in TRANSFORMERS:
            layer |= _transformer(games, kind)
        else:
            layer |= _resnet(game, size, searches)
        layers.append(layer)
    return layers


def recipe_planes(game: Game, method: str) -> str:
    offered = game.rules.other_planes()
    # A subclass inherits these planes, though they may miss what it has added to the state.
    if is_td(method) and game._trusted and "patterns" in offered:
        return "patterns"
    # QZero's long replay wants small transitions, which on a large Go board only its own planes give.
    too_large = method == "qzero" and sample_bytes(game, 0) > _TRANSITION_BYTES
    return "qzero" if too_large and "qzero" in offered else "default"


def _has_few_moves(game: Game) -> bool:
    return game.action_count <= _FEW_MOVES


def _resnet(game: Game, size: _Size, searches: bool) -> Layer:
    cells = math.prod(game.rules.board_shape)
    placed = sum(1 for action in range(game.action_count) if game.rules.action_cells(action))
    large = cells > 49
    blocks = max(size.blocks, 4 if large else 3 if cells > _CELLS else 2)
    pooled = blocks // 2 if searches and blocks >= 4 else 0  # on a small board, pooling can stall KLENT
    return (_DEEP if blocks >= 4 else {}) | {
        "network.blocks": blocks,
        "network.channels": 32,
        "network.pooled_blocks": max(1, size.blocks // 3) if large else pooled,
        "network.action_head": "cells" if 2 * placed > game.action_count else "dense",
        "network.value_head": _VALUE_HEADS.get(game.name, "pooled" if large else "grid"),
    }


def _transformer(games: list[Game], kind: str) -> Layer:
    actions = max(game.action_count for game in games)
    layer = _TRANSFORMER | {"network.action_tokens": max(256, actions)}
    return layer | ({"learning.batch_size": 64} if kind != "vit" and actions > 400 else {})


def _self_play(games: list[Game], kind: str, workers: int, searches: bool, size: _Size) -> Layer:
    """The same for all games, so that each earns as many updates."""
    cells = max(math.prod(game.rules.board_shape) for game in games)
    tokens = max(cells, *(game.action_count for game in games)) if kind in ("vid", "vda") else cells
    # Nothing is learnt until games end, so where a game costs more than Connect 4's, fewer run at once.
    cost = tokens * min(max(game.rules.max_moves for game in games), 4 * cells) / _CELLS**2
    each = np.clip(size.lane_factor * 512 / cost**1.5, 8, 512) if searches else np.clip(1024 / cost, 16, 512)
    lanes = workers * max(8, int(each / len(games)))
    moves = int(np.clip(2048 * min(1, _CELLS / tokens) / lanes / len(games), 4, 64)) if searches else 8
    return {"selfplay.lanes": lanes, "selfplay.moves": moves}


def _for_game(game: Game, kind: str) -> Layer:
    # Games of points seldom end by surprise, and plain Python is too slow to try every move.
    looks_ahead = not game.rules.max_margin and game._is_compiled
    # Where the network is slow to see threats, the rules are asked in wider games too.
    misses_threats = kind in TRANSFORMERS or game.name == "gomoku"
    depth = 2 if game.action_count <= (100 if misses_threats else _FEW_MOVES) else 1
    return {
        "search.lookahead": depth if looks_ahead else 0,
        "starts.archive_size": int(min(30_000, _ARCHIVE_BYTES / game._packed_size)),
    }


def _replay(game: Game, action_columns: int, endings: bool, size: _Size, game_count: int) -> Layer:
    samples = size.replay_bytes / game_count / sample_bytes(game, action_columns, endings)
    return {"learning.replay_size": int(min(size.replay_samples, samples))}
