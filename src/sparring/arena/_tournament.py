"""A round robin, and the ratings that it gives."""

import contextlib
import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError, quote, unknown
from sparring._support.files import require_new_file
from sparring._support.specs import require_range
from sparring.arena._loading import borrowed_player
from sparring.arena._match import head_to_head, require_match
from sparring.arena._openings import level_openings
from sparring.arena._player import Player
from sparring.arena._ratings import Games, likelihood_elo, sequential_elo
from sparring.games import GameSpec, load_game
from sparring.records import write_games

MAX_PLAYERS = 64
_FITS = {"likelihood": likelihood_elo, "sequential": sequential_elo}
_log = logging.getLogger("sparring")


@dataclass(frozen=True)
class Rating:
    player: str
    elo: float
    interval: tuple[float, float]  # 95%


@dataclass(frozen=True)
class TournamentResult:
    ratings: list[Rating]  # the strongest first
    cross_table: list[list[float | None]]  # the row's score against the column, in the order of `ratings`


def tournament(
    game: GameSpec,
    players: Sequence[str | Path | Player],
    *,
    games: int = 40,
    seed: int = 0,
    fit: str = "likelihood",
    anchor: str | None = None,
    anchor_elo: float = 0.0,
    judge: str | Path | Player | None = None,
    save: str | Path | None = None,
) -> TournamentResult:
    """Each pair plays `games` games from the same openings, as in `sparring tournament`.

    The ratings average 1500, unless the player named `anchor` is held at `anchor_elo`.
    With a `judge`, only openings that this player finds level are used.
    """
    loaded = load_game(game)
    require_match(loaded, games, seed, None)
    require_range("the number of players", len(players), 2, MAX_PLAYERS)
    if fit.lower() not in _FITS:
        raise unknown("rating fit", fit, _FITS)
    if not math.isfinite(anchor_elo):
        raise InputError(f"the anchor's rating must be a number, not {anchor_elo}")
    if save is not None:
        require_new_file(Path(save))
    with contextlib.ExitStack() as stack:
        opened = [stack.enter_context(borrowed_player(player, loaded)) for player in players]
        # In order of name, so that the order in which they were given changes nothing.
        opened.sort(key=lambda player: player.name)
        names = [player.name for player in opened]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"the player {quote(repeated[0])} is named twice")
        if anchor is not None and anchor not in names:
            raise unknown("anchor", anchor, names)

        openings = None if judge is None else level_openings(loaded, judge, games, None, seed)
        pairs = np.array(list(itertools.combinations(range(len(names)), 2)))
        table = np.full((len(names), len(names)), np.nan)
        results = []
        for number, (first, second) in enumerate(pairs, 1):
            results.append(head_to_head(opened[first], opened[second], games, seed, openings))
            score = results[-1][0].mean()
            table[first, second], table[second, first] = score, 1 - score
            outcome = f"{names[first]} scores {score:.0%} against {names[second]}"
            _log.info("%d/%d: %s", number, len(pairs), outcome)
    if save is not None:
        write_games(Path(save), loaded, (one for _, played in results for one in played))

    # Round by round, as the sequential rule expects.
    firsts, seconds = np.tile(pairs, (games, 1)).T
    log = Games(firsts, seconds, np.stack([scores for scores, _ in results], axis=1).ravel())
    elo, replicates = _FITS[fit.lower()](log, len(names), np.random.default_rng(seed))
    if anchor is not None:
        held = names.index(anchor)
        elo, replicates = elo - elo[held] + anchor_elo, replicates - replicates[:, [held]] + anchor_elo
    low, high = np.percentile(replicates, [2.5, 97.5], axis=0).tolist()
    order = np.argsort(-elo, kind="stable").tolist()
    return TournamentResult(
        [Rating(names[index], float(elo[index]), (low[index], high[index])) for index in order],
        [[None if row == column else float(table[row, column]) for column in order] for row in order],
    )
