"""The settings that a game gets when the user names no preset: by how it plays, and by the work afforded."""

import numpy as np

from sparring.games import Game
from sparring.methods import METHODS, is_td
from sparring.networks import TRANSFORMERS, is_sparse
from sparring.settings import Layer
from sparring.training._buffers.samples import sample_bytes
from sparring.training._growth import cell_count
from sparring.training._setup.measurements import profile_of
from sparring.training._setup.resnet_recipe import resnet
from sparring.training._setup.sizes import USUAL_CELLS, Size
from sparring.training._setup.sparse_recipe import SPARSE_NETWORK, TD, sparse_td

DEFAULT_METHOD = "gumbel"
_ARCHIVE_BYTES = 100e6
_TRANSITION_BYTES = 256
_MANY_ACTIONS, _POLICY_ENTRIES_PER_MOVE = 1500, 3
_MOST_BRANCHING_FOR_TWO_MOVES = 65  # of looking ahead, where the network misses threats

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
# Such moves differ little in value. KLENT's usual alpha would leave the policy nearly uniform, and Gumbel's
# move is as seldom the policy's first as among many.
_FOR_POINTS_AMONG_FEW_MOVES: dict[str, Layer] = {
    "klent": {"klent.alpha": 0.04, "klent.beta": 0.1},
    "gumbel": _GUMBEL_AMONG_MANY_MOVES,
}
# While the network is weak, more samples are worth more than better ones.
_SHORT_GUMBEL_AMONG_MANY_MOVES: Layer = {"search.simulations": 8, "search.considered_moves": 8}
_MOST_EFFORT_FOR_SHORT_SEARCH = 8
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


def recipe(games: list[Game], method: str | None, kind: str, workers: int, size: Size) -> list[Layer]:
    """A layer for each game."""
    method = method or DEFAULT_METHOD
    shared = _for_all_games(games, method, kind, workers, size)
    searches, action_columns = METHODS[method].search_kind is not None, len(METHODS[method].action_columns)
    layers = []
    for game in games:
        layer = shared | _for_game(game, kind)
        layer |= _replay(game, action_columns, bool(shared.get("learning.ending_weight")), size, len(games))
        layer |= _for_game_and_method(game, method, size)
        if is_sparse(kind):
            layer |= SPARSE_NETWORK | (sparse_td(game, workers) if is_td(method) else {})
        elif kind in TRANSFORMERS:
            layer |= _transformer(games, kind)
        else:
            layer |= resnet(game, size, searches)
        if any(each.player_count == 1 for each in games):
            layer["history.every"] = 0
        if not is_sparse(kind) and any(each._notation.has_ordered_cells for each in games):
            layer["network.action_cells"] = "ordered"
        layers.append(layer)
    return layers


def level_starts(game: Game, method: str) -> Layer:
    """Random moves soon decide a wide game. An option such as the komi can make almost any position level."""
    if game._shown_options:
        return {"starts.candidates": 4, "starts.varied_probability": 0.6}
    if game.player_count == 1:
        return {}
    return {"starts.candidates": 4} if method == "gumbel" and profile_of(game).is_wide else {}


def recipe_planes(game: Game, method: str, kind: str) -> str:
    # QZero's long replay wants small transitions, which on a large Go board only its own planes give.
    too_large = method == "qzero" and sample_bytes(game, 0) > _TRANSITION_BYTES
    if too_large and "qzero" in game.rules.other_planes():
        return "qzero"
    # A subclass inherits these planes, though they may miss what it has added to the state.
    if not game._trusted or method not in METHODS.built_in or (is_sparse(kind) and not is_td(method)):
        return "default"
    return game.rules._recipe_planes.get(kind, "default")


def _for_all_games(games: list[Game], method: str, kind: str, workers: int, size: Size) -> Layer:
    searches = METHODS[method].search_kind is not None
    layer = {"method": method} | _SHARED | (_WITH_SEARCH if searches else _WITHOUT_SEARCH)
    layer["int8"] = method in METHODS.built_in  # a user's loss may want derivatives that the kernels lack
    # Each thread takes a part of the batch, and a smaller part than this wastes it.
    layer["learning.batch_size"] = max(size.batch if searches else 512, min(64 * workers, 2048))
    layer |= {"learning.rate": size.rate, "search.symmetries": size.effort > 0}
    layer |= _self_play(games, kind, workers, searches, size) | _BY_METHOD.get(method, {})
    if is_td(method):
        return layer | TD
    if searches and method in METHODS.built_in and all(game.rules.max_margin for game in games):
        # Where points are counted, the margin and the last board say more than who won.
        ending_weight = 3.0 if games[0]._planes.ownership else 1.0
        if any(game.outcome_count for game in games):  # then luck makes most of the last board
            ending_weight = 0.0
        return layer | {
            "reward": "shaped",
            "learning.ending_weight": ending_weight if kind == "resnet" else 0.0,
        }
    if (method, kind) != ("gumbel", "resnet"):
        return layer
    if any(profile_of(game).is_wide for game in games):
        return layer | {"learning.ending_weight": 0.5}
    return layer | _LONGER_GUMBEL_AMONG_FEW_MOVES if size.effort > 0 else layer


def _for_game_and_method(game: Game, method: str, size: Size) -> Layer:
    profile = profile_of(game)
    if game.rules.max_margin and not profile.is_wide:
        return dict(_FOR_POINTS_AMONG_FEW_MOVES.get(method, {}))
    if method != "gumbel" or not profile.is_wide:
        return {}
    layer = dict(_GUMBEL_AMONG_MANY_MOVES)
    if size.effort < _MOST_EFFORT_FOR_SHORT_SEARCH:
        layer |= _SHORT_GUMBEL_AMONG_MANY_MOVES
    if profile.ends_suddenly:
        # One side soon wins every game. Undiscounted, all defences are then worth the same.
        return layer | {"learning.discount": 0.96}
    # In a game that builds up slowly, moves differ little in value.
    return layer | {"search.value_scale": 1.0}


def _transformer(games: list[Game], kind: str) -> Layer:
    actions = max(game.action_count for game in games)
    layer = _TRANSFORMER | {"network.action_tokens": max(256, actions)}
    return layer | ({"learning.batch_size": 64} if kind != "vit" and actions > 400 else {})


def _self_play(games: list[Game], kind: str, workers: int, searches: bool, size: Size) -> Layer:
    """The same for all games, so that each earns as many updates."""
    cells = max(map(cell_count, games))
    tokens = max(cells, *(game.action_count for game in games)) if kind in ("vid", "vda") else cells
    # Nothing is learnt until games end, so where a game costs more than Connect 4's, fewer run at once.
    cost = tokens * min(max(game.rules.max_moves for game in games), 4 * cells) / USUAL_CELLS**2
    each = np.clip(size.lane_factor * 512 / cost**1.5, 8, 512) if searches else np.clip(1024 / cost, 16, 512)
    lanes = workers * max(8, int(each / len(games)))
    moves = int(np.clip(2048 * min(1, USUAL_CELLS / tokens) / lanes / len(games), 4, 64)) if searches else 8
    if not all(game._is_compiled for game in games):  # the clock cannot cut the first iteration short
        if searches:
            lanes, moves = min(lanes, 16 * workers, max(workers, 32)), min(moves, 8)
        else:
            lanes, moves = min(lanes, 32 * workers), 16
    return {"selfplay.lanes": lanes, "selfplay.moves": moves}


def _for_game(game: Game, kind: str) -> Layer:
    return {
        "search.lookahead": _lookahead(game, kind),
        "starts.archive_size": int(min(30_000, _ARCHIVE_BYTES / game._packed_size)),
    }


def _lookahead(game: Game, kind: str) -> int:
    # Games of points seldom end by surprise, and plain Python is too slow to try every move.
    if game.rules.max_margin or not game._is_compiled:
        return 0
    profile = profile_of(game)
    if not profile.is_wide:
        return 2
    # Where the network is slow to see threats, the rules are asked in wider games too.
    misses_threats = kind in TRANSFORMERS or profile.ends_suddenly
    return 2 if misses_threats and profile.branching <= _MOST_BRANCHING_FOR_TWO_MOVES else 1


def _replay(game: Game, action_columns: int, endings: bool, size: Size, game_count: int) -> Layer:
    each, layer = sample_bytes(game, action_columns, endings), {}
    entries = int(_POLICY_ENTRIES_PER_MOVE * profile_of(game).branching) + 16
    if action_columns == 1 and game.action_count > max(_MANY_ACTIONS, 4 * entries):
        each, layer = sample_bytes(game, 0, endings) + 4 * entries, {"learning.policy_entries": entries}
    return layer | {
        "learning.replay_size": int(min(size.replay_samples, size.replay_bytes / game_count / each))
    }
