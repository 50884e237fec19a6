"""How many points a player gets in a game for one."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError
from sparring._support.files import require_new_file
from sparring._support.intervals import mean_interval
from sparring.arena._loading import borrowed_player
from sparring.arena._match import Match, require_match
from sparring.arena._player import Player
from sparring.games import GameSpec, load_game
from sparring.records import write_games


@dataclass(frozen=True)
class ScoreResult:
    player: str
    games: int
    mean: float
    interval: tuple[float, float]  # 95%, by Student's t; of one game, just its score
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
        alone = Match([playing], games, seed, keeps_moves=save is not None)
        result, points = alone.play_out(), alone.points()
    if save is not None:
        write_games(Path(save), loaded, result.played)
    return ScoreResult(
        player=playing.name,
        games=games,
        mean=float(points.mean()),
        interval=mean_interval(points),
        lowest=float(points.min()),
        highest=float(points.max()),
        seconds_per_move=result.seconds_per_move[0],
        last_states=alone.states,
    )
