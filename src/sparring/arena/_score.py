"""How many points a player gets in a game for one."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError
from sparring._support.files import require_new_file
from sparring._support.intervals import mean_interval
from sparring.arena._loading import borrowed_player
from sparring.arena._match import Match, play_and_save, require_match
from sparring.arena._player import Player
from sparring.games import Game, GameSpec, load_game, random_moves


@dataclass(frozen=True)
class ScoreResult:
    player: str
    games: int
    mean: float
    interval: tuple[float, float] | None  # 95%, by Student's t; one game gives none
    lowest: float
    highest: float
    seconds_per_move: float
    last_states: np.ndarray = field(repr=False, compare=False)


def score(
    game: GameSpec,
    player: str | Path | Player,
    *,
    games: int = 100,
    seed: int = 0,
    save: str | Path | None = None,
) -> ScoreResult:
    """Play a game for one, as `sparring score` does. With one seed, every player gets the same luck."""
    loaded = load_game(game)
    if loaded.player_count != 1:
        raise InputError(f"{loaded.name} is for {loaded.player_count} players; use match")
    require_match(loaded, games, seed, None, players=1)
    if save is not None:
        require_new_file(Path(save))
    with borrowed_player(player, loaded) as playing:
        return play_and_save(Match([playing], games, seed, keeps_moves=save is not None), save, _summary)


def _summary(alone: Match) -> ScoreResult:
    result, points = alone.result(), alone.points()
    low, high = np.clip(mean_interval(points), *_possible_scores(alone.game, points)).tolist()
    return ScoreResult(
        player=result.players[0],
        games=len(points),
        mean=float(points.mean()),
        interval=(low, high) if len(points) > 1 else None,
        lowest=float(points.min()),
        highest=float(points.max()),
        seconds_per_move=result.seconds_per_move[0],
        last_states=alone.states,
    )


def _possible_scores(game: Game, points: np.ndarray) -> tuple[float, float]:
    """Rules declare only the size of a score, so its sign is taken from these games and from random ones."""
    if not game.is_scored:
        return -1.0, 1.0
    seen, most = np.append(points, game.margins(random_moves(game).after, 0)), game.rules.max_margin
    return -most if seen.min() < 0 else 0.0, most if seen.max() > 0 else 0.0
