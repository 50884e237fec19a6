"""How many points a player gets in a game for one."""

import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError
from sparring._support.files import require_new_file
from sparring._support.intervals import student_interval
from sparring._support.specs import require_range
from sparring.arena._loading import borrowed_player
from sparring.arena._match import MAX_GAMES, MAX_SEED
from sparring.arena._player import Player
from sparring.arena._rolls import Rolls
from sparring.games import GameSpec, load_game
from sparring.records import PlayedGame, write_games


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
        raise InputError(f"{loaded.name} is for two players; use match")
    require_range("the number of games", games, 1, MAX_GAMES)
    require_range("the seed", seed, 0, MAX_SEED)
    if save is not None:
        require_new_file(Path(save))
    with borrowed_player(player, loaded) as playing:
        solitaire = Solitaire(playing, games, seed, keeps_moves=save is not None)
        while not solitaire.is_over:
            solitaire.advance()
    if save is not None:
        write_games(Path(save), loaded, solitaire.played_games())
    return solitaire.result()


class Solitaire:
    """Games in progress, which their caller moves on a step at a time."""

    def __init__(self, player: Player, games: int, seed: int, keeps_moves: bool = False) -> None:
        self._game, self._player = player.game, player
        luck, self._rng = np.random.default_rng(seed).spawn(2)
        self._rolls = Rolls(self._game, np.arange(games), luck)
        self._states = self._game.start_states(games)
        self._keeps_moves = keeps_moves
        self._actions = self._rolls.make(self._states)  # a column (games,) a step; -1 for no move
        self._seconds, self._moves = 0.0, 0

    @property
    def is_over(self) -> bool:
        return bool(self._game.is_over(self._states).all())

    def advance(self) -> None:
        rows = np.flatnonzero(~self._game.is_over(self._states))
        if not self._moves:
            self._player.warm_up()
        began, column = time.perf_counter(), np.full(len(self._states), -1, np.int16)
        column[rows] = self._player.act(self._states[rows], self._rng, lambda row: ())
        self._seconds += time.perf_counter() - began
        self._moves += len(rows)
        self._states[rows] = self._game.step(self._states[rows], column[rows])
        rolled = self._rolls.make(self._states)
        if self._keeps_moves:
            self._actions += [column, *rolled]

    def scores(self) -> np.ndarray:
        return self._game.margins(self._states, 0).astype(np.float64)

    def result(self) -> ScoreResult:
        scores = self.scores()
        mean, count = float(scores.mean()), len(scores)
        error = float(scores.std(ddof=1) / count**0.5) if count > 1 else 0.0
        return ScoreResult(
            player=self._player.name,
            games=count,
            mean=mean,
            interval=student_interval(mean, error, count - 1),
            lowest=float(scores.min()),
            highest=float(scores.max()),
            seconds_per_move=self._seconds / max(1, self._moves),
            last_states=self._states,
        )

    def played_games(self) -> list[PlayedGame]:
        rows = zip(np.stack(self._actions, axis=1), self._game.margins(self._states, 0).tolist(), strict=True)
        names = (self._player.name, "")
        return [
            PlayedGame(names, tuple(actions[actions >= 0].tolist()), 0, None, margin)
            for actions, margin in rows
        ]
