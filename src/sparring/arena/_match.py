"""A match: all its games in one batch, each opening played once with either colour."""

import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError
from sparring._support.files import require_new_file
from sparring._support.intervals import wilson_interval
from sparring._support.specs import require_range
from sparring.arena._loading import borrowed_player
from sparring.arena._openings import Openings, continued, deal_openings, level_openings
from sparring.arena._player import ILLEGAL, RESIGNS, Player
from sparring.arena._rolls import Rolls
from sparring.games import IS_OVER, WINNER, Game, GameSpec, Position, load_game
from sparring.records import PlayedGame, write_games

MAX_GAMES = 100_000
MAX_SEED = 2**63 - 1


@dataclass(frozen=True)
class MatchResult:
    """Wins, losses and scores are those of the player who was named first."""

    players: tuple[str, str]
    wins: int
    draws: int
    losses: int
    score: float  # 0..1; a draw is half a point
    interval: tuple[float, float]  # 95%, by Wilson's method
    mean_margin: float | None  # in the game's points, if it has any
    seconds_per_move: tuple[float, float]
    distinct_games: int  # games differ in their moves, or in who had which colour
    played: list[PlayedGame] = field(repr=False)
    scores: np.ndarray = field(repr=False, compare=False)  # (games,)
    # Games that each player, an outside engine, lost in these ways.
    resignations: tuple[int, int] = (0, 0)
    illegal_moves: tuple[int, int] = (0, 0)


def match(
    game: GameSpec,
    first: str | Path | Player,
    second: str | Path | Player,
    *,
    games: int = 100,
    seed: int = 0,
    opening_moves: int | None = None,
    judge: str | Path | Player | None = None,
    save: str | Path | None = None,
) -> MatchResult:
    """Play a match, as `sparring match` does.

    Openings are `opening_moves` random moves; by default the fewest, from 2, that make them all differ.
    A game with chance needs none, and both games of a pair get the same rolls.
    With a `judge`, only openings that this player finds level are used.
    """
    loaded = load_game(game)
    require_match(loaded, games, seed, opening_moves)
    if save is not None:
        require_new_file(Path(save))
    with borrowed_player(first, loaded) as one, borrowed_player(second, loaded) as other:
        openings = None if judge is None else level_openings(loaded, judge, games, opening_moves, seed)
        result = Match(one, other, games, seed, opening_moves, openings).play_out()
    if save is not None:
        write_games(Path(save), loaded, result.played)
    return result


def require_match(game: Game, games: int, seed: int, opening_moves: int | None) -> None:
    if game.player_count == 1:
        raise InputError(f"{game.name} is for one player; use score")
    require_range("the number of games", games, 1, MAX_GAMES)
    require_range("the seed", seed, 0, MAX_SEED)
    require_range("the number of opening moves", opening_moves or 0, 0, game.rules.max_moves - 1)


class Match:
    """A match in progress, which its caller moves on a step at a time."""

    def __init__(
        self,
        first: Player,
        second: Player,
        games: int,
        seed: int,
        opening_moves: int | None = None,
        openings: Openings | None = None,
    ) -> None:
        """`openings`, one for each pair of games, take the place of random ones of `opening_moves`."""
        self._game = first.game
        self._players = (first, second)
        opening_rng, *self._rngs, luck = np.random.default_rng(seed).spawn(4)
        if opening_moves is None and self._game.outcome_count:
            opening_moves = 0
        if openings is None:
            openings = deal_openings(self._game, (games + 1) // 2, opening_moves, opening_rng)
        states, actions = openings
        self._states = states.repeat(2, axis=0)[:games]
        self._actions = list(actions.repeat(2, axis=0)[:games].T)  # a column (games,) a step; -1 for no move
        self._rolls = Rolls(self._game, np.arange(games) // 2, luck)
        self._actions += self._rolls.make(self._states)
        self._opening = actions.shape[1]
        self._colours = np.arange(games) % 2  # of the first player
        self._seconds, self._moves = [0.0, 0.0], [0, 0]
        self._turn = 0
        self._forfeits = np.zeros((games, 2), int)  # RESIGNS or ILLEGAL, for either player
        self._shown: dict[int, Position] = {}  # each game as an outside engine last saw it

    @property
    def is_over(self) -> bool:
        return bool(self._game.is_over(self._states).all())

    def advance(self) -> None:
        """One player moves in every game in which it is to move."""
        game, turn = self._game, self._turn
        self._turn = 1 - turn
        on_turn = game.to_move(self._states) == self._colours ^ turn
        rows = np.flatnonzero(on_turn & ~game.is_over(self._states))
        if len(rows):
            if not self._moves[turn]:
                self._players[turn].warm_up()
            began = time.perf_counter()
            actions = self._players[turn].act(
                self._states[rows], self._rngs[turn], lambda row: self._past(rows[row])
            )
            self._seconds[turn] += time.perf_counter() - began
            self._moves[turn] += len(rows)
            lost, moved = rows[actions < 0], rows[actions >= 0]
            self._forfeits[lost, turn] = actions[actions < 0]
            self._states[lost, IS_OVER], self._states[lost, WINNER] = 1, 1 - game.to_move(self._states[lost])
            self._states[moved] = game.step(self._states[moved], actions[actions >= 0])
            self._actions.append(np.full(len(self._states), -1))
            self._actions[-1][rows] = actions
            self._actions += self._rolls.make(self._states)

    def _past(self, row: int) -> tuple[str, ...]:
        """The names of a game's moves. Only those made since the last call are worked out."""
        shown = self._shown.get(row) or self._game.position()
        actions = [int(column[row]) for column in self._actions if column[row] >= 0]
        self._shown[row] = continued(shown, actions[len(shown.moves) :])
        return self._shown[row].moves

    def play_out(self) -> MatchResult:
        while not self.is_over:
            self.advance()
        return self.result()

    def scores(self) -> np.ndarray:
        """The first player's, in 0..1 for each game."""
        return (self._game.outcomes(self._states, self._colours).astype(np.float64) + 1) / 2

    def result(self) -> MatchResult:
        game, states = self._game, self._states
        names = (self._players[0].name, self._players[1].name)
        scores = self.scores()
        rows = zip(
            self._colours,
            np.stack(self._actions, axis=1),
            game.winners(states),
            game.margins(states, 0),
            self._forfeits.min(axis=1),
            strict=True,
        )
        played = [
            PlayedGame(
                (names[colour], names[1 - colour]),
                tuple(actions[actions >= 0].tolist()),
                self._opening,
                None if winner < 0 else int(winner),
                float(margin),
                {RESIGNS: "resignation", ILLEGAL: "illegal move"}.get(forfeit),
            )
            for colour, actions, winner, margin, forfeit in rows
        ]
        first_time, second_time = (self._seconds[side] / max(1, self._moves[side]) for side in (0, 1))
        return MatchResult(
            players=names,
            wins=int((scores == 1).sum()),
            draws=int((scores == 0.5).sum()),
            losses=int((scores == 0).sum()),
            score=float(scores.mean()),
            interval=wilson_interval(float(scores.mean()), len(scores)),
            mean_margin=float(game.margins(states, self._colours).mean()) if game.rules.max_margin else None,
            seconds_per_move=(first_time, second_time),
            distinct_games=len({(index % 2, record.actions) for index, record in enumerate(played)}),
            played=played,
            scores=scores,
            resignations=tuple((self._forfeits == RESIGNS).sum(axis=0).tolist()),
            illegal_moves=tuple((self._forfeits == ILLEGAL).sum(axis=0).tolist()),
        )
