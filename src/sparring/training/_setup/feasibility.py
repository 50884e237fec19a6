"""Refusing settings that cannot work together, or on this machine."""

import importlib.util
import logging
import math
import shutil
from collections import Counter
from pathlib import Path

from sparring._support.errors import InputError
from sparring._support.machine import core_count, memory_bytes, require_memory
from sparring.games import Game, scale_of
from sparring.methods import METHODS, AlphaZero, QZero
from sparring.networks import NETWORKS, size_bound_heads
from sparring.search import PUCT, TREE_BYTES, AlphaBeta, node_bytes
from sparring.settings import Settings, settings_for
from sparring.training._buffers.disk_ring import FILES
from sparring.training._buffers.samples import sample_bytes
from sparring.training._growth import smaller_boards
from sparring.training._memory import learning_bytes, micro_batch, processes_beside_a_card
from sparring.training._recipe.measurements import profile_of
from sparring.training._selfplay.actor import CHUNK_MOVES
from sparring.training._selfplay.starts.go_exploit import archive_capacity

_log = logging.getLogger("sparring")
_LONGEST_USUAL_GAME = 600  # a move limit beyond it is only a safeguard
_PROCESS_BYTES = 200_000_000  # of a worker beside a card, before it holds any game
_BATCH = "learning.micro_batch or the network's size"


def require_feasible(games: list[Game], settings: Settings) -> None:
    if settings.growth.boards.strip():
        _require_growth(games, settings)
    for game in games:
        if game.value_shape != games[0].value_shape:
            raise InputError(
                f"{games[0].spec} and {game.spec} differ in their players, so no network learns both"
            )
        own = settings_for(settings, game.spec)
        if game.hides_information:
            _require_secrecy(game, own)
        elif game.value_shape and METHODS[own.method].uses(AlphaBeta):
            raise InputError(
                f"{own.method} needs one player, or two with opposite aims, and {game.name} has a payoff "
                "for each; use --method gumbel"
            )
        scale_of(game, own.reward)
        _require_coherent(own)
        if own.td.afterstates and METHODS[own.method].uses(AlphaBeta) and not game.outcome_count:
            raise InputError(f"td.afterstates is for games with chance, and {game.name} has none")
        if own.history.every and game.player_count == 1:
            raise InputError(f"history.every plays matches, and {game.name} is for one player; set it to 0")
        if own.starts.varied_probability and not game.plane_set.shown_options:
            raise InputError(
                f"starts.varied_probability needs planes that show an option, and {game.name}'s "
                f"{game.planes} planes show none; set it to 0"
            )


def host_bytes(games: list[Game], settings: Settings) -> Counter[str]:
    """About the most memory that the run takes, under the name of the setting that drives each part."""
    parts: Counter[str] = Counter()
    if settings.device.startswith("cuda"):
        parts["workers"] = processes_beside_a_card(settings.workers or 1) * _PROCESS_BYTES
    for game in games:
        for name, size in _memory_by_setting(game, settings_for(settings, game.spec)).items():
            parts[name] = max(parts[name], int(size)) if name == _BATCH else parts[name] + int(size)
    return parts


def require_room(games: list[Game], settings: Settings) -> None:
    parts = host_bytes(games, settings)
    require_memory(parts.total(), "these settings", f"lower {parts.most_common(1)[0][0]}")


def _require_secrecy(game: Game, settings: Settings) -> None:
    method, selfplay, starts = METHODS[settings.method], settings.selfplay, settings.starts
    others = "its estimates for the other players would not know their secrets"
    faults = {
        f"the search of {settings.method} would see it; use --method klent or ppo": method.search_kind,
        f"{settings.method} learns from what the next player knows; use --method klent or ppo": (
            method.target_rule(settings)
        ),
        f"{others}; set selfplay.unfinished=continue": selfplay.unfinished == "bootstrap",
        f"{others}; set selfplay.cutoff_probability=0": selfplay.cutoff_probability,
        "other starts would change what its players may infer; set starts.kind=initial": starts.has_archive
        or starts.uses("game_branches")
        or starts.uses("position_branches"),
    }
    for fault in filter(faults.get, faults):
        raise InputError(f"{game.name} hides information, and {fault}")


def _require_growth(games: list[Game], settings: Settings) -> None:
    if len(games) > 1:
        raise InputError("growth.boards is for a run on one game")
    smaller_boards(games[0], settings)  # a wrong one raises
    if settings.network.family == "sparse":
        raise InputError(
            "a sparse network fits one size of board; for growth.boards, set network.kind=resnet"
        )
    if size_bound_heads(METHODS[settings.method].heads_in(games[0]), settings.network):
        raise InputError(
            "dense heads fit one size of board; for growth.boards, set network.action_head=cells "
            "and network.value_head=pooled"
        )
    if settings.cluster.asynchronous:
        raise InputError("growth.boards changes the board between iterations; set cluster.asynchronous=false")


def _require_coherent(settings: Settings) -> None:
    starts = settings.starts
    if settings.tensorboard and importlib.util.find_spec("tensorboard") is None:
        raise InputError("TensorBoard is not installed; install its extra: pip install '.[tensorboard]'")
    if starts.has_archive and starts.uses("policy_openings"):
        raise InputError(
            f"starts.policy_openings and starts.kind={starts.kind} both choose where a game begins"
        )
    NETWORKS[settings.network.kind]  # an unknown name raises
    method = METHODS[settings.method]
    if (search := method.search_class(settings)) and (
        not method.search_kind or issubclass(search, AlphaBeta) != method.uses(AlphaBeta)
    ):
        raise InputError(
            f"{settings.method} cannot learn with search.kind={settings.search.kind}; leave the method out"
        )
    if settings.selfplay.unfinished == "policy" and not issubclass(method, AlphaZero):
        raise InputError("selfplay.unfinished=policy is for alphazero, gumbel and rmcts; set it to drop")
    if starts.has_search_states and method.search_kind is None:
        raise InputError(
            f"starts.kind={starts.kind} archives the states of a search, and {settings.method} has none"
        )
    if method.search_kind is None and settings.selfplay.full_search_probability < 1:
        raise InputError(f"selfplay.full_search_probability caps a search, and {settings.method} has none")
    if settings.search.unvisited == "network" and "action_values" not in method.heads:
        raise InputError(f"search.unvisited=network needs action values, and {settings.method} learns none")
    if issubclass(method, QZero) and settings.network.bounded_q:
        raise InputError("QZero's action values go beyond 1; set network.bounded_q=false")
    if settings.search.forced_playouts and (
        not issubclass(method.search_class(settings) or object, PUCT) or settings.search.posterior != "native"
    ):
        raise InputError(
            "search.forced_playouts works on PUCT's visits: use --method alphazero and its native posterior"
        )
    if settings.search.root_epsilon and not issubclass(method.search_class(settings) or object, PUCT):
        raise InputError("search.root_epsilon is PUCT's: use --method alphazero, or set it to 0")
    if settings.learning.prefill_simulations and not issubclass(method, AlphaZero):
        raise InputError(
            f"learning.prefill_simulations suits a search, and {settings.method} has none; set it to 0"
        )
    if settings.learning.ending_weight and not (
        issubclass(method, AlphaZero) and settings.network.family == "resnet"
    ):
        raise InputError("learning.ending_weight needs a resnet, and alphazero, gumbel or rmcts; set it to 0")
    if settings.learning.prefill_simulations and settings.selfplay.unfinished == "drop":
        raise InputError(
            "learning.prefill_simulations needs games to end, and selfplay.unfinished drops them"
        )


def warn_of_disk(games: list[Game], settings: Settings, folder: Path) -> None:
    """Warn if replay would outgrow the disk. It fills slowly, and a short run may never get there."""
    method, learning = METHODS[settings.method], settings.learning
    if learning.replay_on_disk and not method.on_policy:
        needed = (1 + 2 / FILES) * sum(
            settings_for(settings, game.spec).learning.replay_size
            * sample_bytes(game, len(method.action_columns))
            for game in games
        )
        existing = next(path for path in (folder, *folder.absolute().parents) if path.is_dir())
        if needed > (free := shutil.disk_usage(existing).free):
            _log.warning(
                "A full replay needs %.1f GB of disk, and %.1f GB is free.", needed / 1e9, free / 1e9
            )


def _memory_by_setting(game: Game, settings: Settings) -> dict[str, float]:
    saving = 3  # a checkpoint is built in memory, beside what it saves
    network, selfplay = settings.network, settings.selfplay
    tree = settings.search.simulations * node_bytes(game)
    if METHODS[settings.method].uses(AlphaBeta):
        tree = 0  # its table is small, and has a limit
    workers = min(settings.workers or 1, selfplay.lanes, core_count())
    step = game.state_size + 2 * game.action_count + 32
    planes = 4 * math.prod(game.planes_shape)
    archive_limit = "starts.archive_megabytes" if settings.starts.family == "geve" else "starts.archive_size"
    method = METHODS[settings.method]
    sample: float = sample_bytes(game, len(method.action_columns), settings.learning.ending_weight > 0)
    if entries := settings.learning.policy_entries:
        sample = min(sample, sample - 2 * game.action_count + 4 * entries)
    if method.on_policy:  # it keeps its targets for the legal moves alone
        sample -= 2 * len(method.action_columns) * (game.action_count - profile_of(game).branching)
    at_once = min(settings.learning.batch_size, micro_batch(game, settings, memory_bytes()))
    copies = 8 if settings.learning.all_symmetries else 1
    moves = game.rules.max_moves if selfplay.whole_games else selfplay.moves
    chunk = moves if selfplay.whole_games else min(moves, CHUNK_MOVES)
    in_replay = 0 if method.on_policy or settings.learning.replay_on_disk else settings.learning.replay_size
    waiting = min(game.rules.max_moves / 4, _LONGEST_USUAL_GAME / 2)  # steps of a game in progress
    lane = saving * (step * (chunk + waiting) + sample * moves * copies) + planes * chunk
    return {
        "learning.replay_size": saving * in_replay * sample,
        archive_limit: saving * archive_capacity(game, settings.starts) * game.packed_size,
        "search.simulations": workers * max(tree, min(TREE_BYTES, tree * selfplay.lanes / workers)),
        "selfplay.lanes or selfplay.moves": selfplay.lanes * lane,
        _BATCH: 0 if settings.device.startswith("cuda") else at_once * learning_bytes(game, network),
    }
