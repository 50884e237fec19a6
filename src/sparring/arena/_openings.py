"""The random openings of a match: any that differ, or only those that a judge finds level."""

import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparring._support.errors import InputError, quote
from sparring.arena._gtp_player import GtpPlayer
from sparring.arena._loading import borrowed_player
from sparring.arena._player import Player
from sparring.arena._uci_player import UciPlayer
from sparring.games import Game, Position, random_actions
from sparring.search import RandomMoves

LEVEL = 0.2  # the largest size of a level opening's value: an expected score of 40% to 60%
_JUDGED_AT_ONCE = 16  # at the least; fewer would leave a network's batches nearly empty
_log = logging.getLogger("sparring")


class Openings(NamedTuple):
    states: np.ndarray  # (count, state_size), unfinished
    actions: np.ndarray  # (count, moves), which lead to them

    def take(self, rows: np.ndarray) -> "Openings":
        return Openings(self.states[rows], self.actions[rows])


def deal_openings(game: Game, count: int, moves: int | None, rng: np.random.Generator) -> Openings:
    """They repeat only if the game has too few; they are shorter only if no game lasts that long."""
    for distinct in _ever_longer(game, 4 * count + 64, moves, rng):
        if moves is None and distinct.actions.shape[1] >= 2 and len(distinct.states) >= count:
            break
    return distinct.take(np.resize(np.arange(len(distinct.states)), count))


def level_openings(
    game: Game, judge: str | Path | Player, games: int, moves: int | None, seed: int
) -> Openings:
    """One for each round of the seats, all distinct and of one length.

    That is `moves`, or by default the fewest, from 2, of which enough are level.
    """
    count = -(-games // game.player_count)
    opening_rng, judge_rng = np.random.default_rng(seed).spawn(2)
    draws = 20 * count + 200  # of each length
    judged = most = 0
    with borrowed_player(judge, game) as player:
        _require_values(player)
        for candidates in _ever_longer(game, draws, moves, opening_rng):
            length = candidates.actions.shape[1]
            is_wanted = length >= 2 if moves is None else length == moves
            if not is_wanted or len(candidates.states) < count:
                continue
            rows = _level_rows(player, candidates, count, judge_rng)
            if len(rows) == count:
                return candidates.take(rows)
            judged, most = judged + len(candidates.states), max(most, len(rows))
            if judged >= 2 * draws:  # there were plenty to choose from, so more moves will not help
                break
    found = f"the judge {quote(player.name)} finds {most}" if judged else "too few differ"
    advice = "take another judge" if moves is None else "change the number of opening moves"
    raise InputError(f"the games need {count} level opening(s), and {found}; play fewer games, or {advice}")


def continued(position: Position, actions: list[int]) -> Position:
    """The position after more actions. Its moves have the names that they had where they were made."""
    for action in actions:
        position = position.play(position.move_name(action))
    return position


def _require_values(judge: Player) -> None:
    if isinstance(judge, UciPlayer):
        return
    if isinstance(judge, GtpPlayer) or isinstance(judge.make_search(False), RandomMoves):
        raise InputError(f"{quote(judge.name)} gives no values, so it cannot judge openings")


def _level_rows(judge: Player, candidates: Openings, count: int, rng: np.random.Generator) -> np.ndarray:
    """The first `count` that are level, or all if there are fewer. Judging is slow, so it stops there."""
    level, waiting = list[int](), np.arange(len(candidates.states))
    logged = time.monotonic()
    while len(waiting) and len(level) < count:
        if time.monotonic() - logged > 10:
            _log.info("Found %d of %d level openings", len(level), count)
            logged = time.monotonic()
        rows, waiting = np.split(waiting, [max(count - len(level), _JUDGED_AT_ONCE)])
        level += rows[np.abs(_values(judge, candidates.take(rows), rng)) <= LEVEL].tolist()
    return np.array(level[:count], np.int64)


def _values(judge: Player, openings: Openings, rng: np.random.Generator) -> np.ndarray:
    start = judge.game.position()
    return judge.values(
        openings.states, rng, lambda row: continued(start, openings.actions[row].tolist()).moves
    )


def _ever_longer(game: Game, draws: int, moves: int | None, rng: np.random.Generator) -> Iterator[Openings]:
    """The distinct ones among `draws` random games, after each number of moves from none up to `moves`."""
    states = game.start_states(draws)
    actions = np.zeros((draws, 0), np.int64)
    yield Openings(states[:1], actions[:1])
    for _ in range(game.rules.max_moves // 3 if moves is None else moves):
        chosen = random_actions(game.legal_masks(states), rng)
        if (is_chance := game.is_chance(states)).any():  # a roll counts as a move
            chosen[is_chance] = game.outcomes_at(states[is_chance], rng.random(is_chance.sum()))
        after = game.step(states, chosen)
        going_on = np.flatnonzero(~game.is_over(after))
        if not len(going_on):
            return
        kept = np.resize(going_on, draws)
        states, actions = after[kept], np.column_stack([actions, chosen])[kept]
        distinct = np.sort(np.unique(states.view(f"V{game.state_size}"), return_index=True)[1])
        yield Openings(states[distinct], actions[distinct])
