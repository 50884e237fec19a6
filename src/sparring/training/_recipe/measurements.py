"""What the recipe goes by: how a game goes under random play, and how fast this machine plays it."""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from sparring.games import Game, random_actions, random_moves
from sparring.settings import NetworkSettings

_GAMES, _GAMES_IN_PYTHON = 64, 4
_MOST_MOVES = 600  # random players can take very long to end a game

_LEAST_CORRELATION, _MOST_GAIN_BY_GREED = 0.95, 1.25

_SAMPLED_POSITIONS = 1000
_SAMPLED_TURNS, _LONGEST_TURN, _WIDEST_TURN = 48, 4, 5000

# Speed 1 is a core that evaluates this many cells of a board in a second, with this network.
REFERENCE_NETWORK = NetworkSettings(blocks=4, channels=32, action_head="cells", value_head="pooled")
_REFERENCE_CELLS_PER_SECOND = 1_200_000
_BATCH = 32
_TRIES, _SECONDS = 4, 0.2  # the best counts, since new threads may share a core at first


class GameProfile(NamedTuple):
    """It comes from seeded random games, so it is the same on every machine."""

    branching: float  # legal moves in a position
    length: float  # moves in a game
    turnover: float  # the share of a player's legal moves that it did not have at its turn before
    left_at_the_end: float  # legal moves before the last one, as a share of the most in that game
    states: np.ndarray  # (at most _BATCH, state_size) from all stages of the games

    @property
    def is_wide(self) -> bool:
        """Whether a search of the recipe's size cannot try every move."""
        return self.branching > 12

    @property
    def ends_suddenly(self) -> bool:
        """Whether it ends as with a line of five, and not by filling the board."""
        return self.left_at_the_end > 0.25


@functools.lru_cache(maxsize=64)
def profile_of(game: Game) -> GameProfile:
    rng = np.random.default_rng(0)
    count = _GAMES if game.is_compiled else _GAMES_IN_PYTHON
    states = game.first_decisions(count)
    playing = np.arange(count)
    earlier = np.zeros(
        (count, game.player_count, game.action_count), bool
    )  # each player's legal moves at its last turn
    most, last = np.zeros((2, count))
    positions = choices = 0
    turnovers, seen = [], []
    for _ in range(_MOST_MOVES):
        masks, movers = game.legal_masks(states), game.to_move(states)
        legal_counts = masks.sum(axis=1)
        positions += len(states)
        choices += int(legal_counts.sum())
        last[playing] = legal_counts
        most[playing] = np.maximum(most[playing], legal_counts)
        before = earlier[playing, movers]
        has_moved = before.any(axis=1)
        turnovers += list(((masks & ~before).sum(axis=1) / legal_counts)[has_moved])
        earlier[playing, movers] = masks
        seen.append(states[0])

        states = game.roll(game.step(states, random_actions(masks, rng)), rng)
        going_on = ~game.is_over(states)
        states, playing = states[going_on], playing[going_on]
        if not len(states):
            break
    return GameProfile(
        branching=choices / positions,
        length=positions / count,
        turnover=float(np.median(turnovers)) if turnovers else 0.0,
        left_at_the_end=float(np.mean(last / most)),
        states=np.stack(seen[:: math.ceil(len(seen) / _BATCH)]),
    )


def sampled_planes(game: Game) -> np.ndarray:
    """Those of positions from all stages of some random games."""
    states = random_moves(game).before
    return game.observations(states[:: math.ceil(len(states) / _SAMPLED_POSITIONS)])


@functools.lru_cache(maxsize=64)
def is_about_lasting(game: Game) -> bool:
    """Whether a lone player's points come with the number of its moves, whichever moves they are."""
    if not (game.is_scored and game.is_compiled):
        return False
    scores, lengths = _scores_so_far(game, is_greedy=False)
    if not (lengths.std() and scores[-1].std()):
        return False
    if np.corrcoef(lengths, scores[-1])[0, 1] < _LEAST_CORRELATION:
        return False
    first, last = int(np.median(lengths)) // 2, int(np.median(lengths))

    def points_per_move(scores: np.ndarray, lengths: np.ndarray) -> float:
        """Greed may only take the same points sooner, so its lead from the first moves is left out."""
        return (scores[last] - scores[first]).sum() / max(1, (lengths.clip(first, last) - first).sum())

    greedy = points_per_move(*_scores_so_far(game, is_greedy=True))
    return bool(0 < greedy < _MOST_GAIN_BY_GREED * points_per_move(scores, lengths))


def _scores_so_far(game: Game, is_greedy: bool) -> tuple[np.ndarray, np.ndarray]:
    """(moves, games) points since the start, and (games,) lengths. Greed takes the most points at once."""
    rng = np.random.default_rng(0)
    states = game.first_decisions(_GAMES)
    scores, lengths = [game.margins(states, 0)], np.zeros(_GAMES, int)
    for _ in range(_MOST_MOVES):
        if len(rows := np.flatnonzero(~game.is_over(states))):
            masks = game.legal_masks(states[rows])
            if is_greedy:
                games, actions = np.nonzero(masks)
                points = np.full(masks.shape, -np.inf)
                points[games, actions] = game.margins(game.step(states[rows[games]], actions), 0)
                masks = points == points.max(axis=1, keepdims=True)
            states[rows] = game.roll(game.step(states[rows], random_actions(masks, rng)), rng)
            lengths[rows] += 1
        scores.append(game.margins(states, 0))
    return np.array(scores) - scores[0], lengths


def afterstates_suffice(game: Game) -> bool:
    """Whether a roll comes soon after every move, and the planes show what has been chosen before it.

    A search can then go to the next roll, and the network need know no other kind of position.
    """
    if not (game.outcome_count and game.is_compiled):
        return False
    before = random_moves(game).before
    for state in before[:: math.ceil(len(before) / _SAMPLED_TURNS)]:
        ends, states = [], state[None]
        for _ in range(_LONGEST_TURN):
            rows, actions = np.nonzero(game.legal_masks(states))
            states = np.unique(game.step(states[rows], actions), axis=0)
            ends.append(states[game.is_chance(states)])
            if len(states) > _WIDEST_TURN:
                return False
        if game.legal_masks(states).any() or not all(_look_different(game, own) for own in ends):
            return False
    return True


def _look_different(game: Game, states: np.ndarray) -> bool:
    try:
        return len(np.unique(game.position_keys(states))) == len(states)
    except Exception:  # `observe` need not work where chance is next
        return False


def measure_speed(
    game: Game,
    threads: int,
    quiet: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext,
) -> float:
    """The speed of one thread while all of them work, on the rules and a small ResNet together.

    It is rounded to a power of the root of 2, so that a little noise seldom changes the recipe.
    """
    from sparring.networks import build_network, on_one_thread, pick_backend

    network = build_network(game, ("policy", "value"), REFERENCE_NETWORK)
    _, backend = pick_backend(network, game, _BATCH, timed=False, int8=True)
    states = np.resize(profile_of(game).states, (_BATCH, game.state_size))
    actions = random_actions(game.legal_masks(states), np.random.default_rng(0))

    def evaluate() -> None:
        game.step(states, actions)
        game.legal_masks(states)
        backend(game.observations(states))

    def positions_per_second(_: int) -> float:
        began, batches = time.perf_counter(), 0
        while time.perf_counter() < began + _SECONDS:
            evaluate()
            batches += 1
        return batches * _BATCH / (time.perf_counter() - began)

    with on_one_thread():
        evaluate()  # compiles
        with quiet(), ThreadPoolExecutor(threads) as pool:
            rates = [np.mean(list(pool.map(positions_per_second, range(threads)))) for _ in range(_TRIES)]
    speed = max(rates) * game.cell_count / _REFERENCE_CELLS_PER_SECOND
    return float(f"{2 ** (round(2 * math.log2(speed)) / 2):.2g}")
