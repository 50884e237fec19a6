"""A match: its games in batches, each opening played once from every seat."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sparring._support.errors import InputError
from sparring._support.files import require_new_file
from sparring._support.intervals import mean_interval, wilson_interval
from sparring._support.specs import require_range
from sparring.arena._engine_player import EnginePlayer
from sparring.arena._loading import borrowed_player
from sparring.arena._openings import Openings, continued, deal_openings, level_openings
from sparring.arena._player import ILLEGAL, RESIGNS, Player
from sparring.arena._rolls import Rolls
from sparring.games import IS_OVER, WINNER, Game, GameSpec, Position, load_game, turned
from sparring.records import PlayedGame, write_games

MAX_GAMES = 100_000
MAX_SEED = 2**63 - 1
_FIRST_WAVE = 8  # rounds of the seats
Result = TypeVar("Result")


@dataclass(frozen=True)
class MatchResult:
    """Wins, losses and scores are those of the player who was named first."""

    players: tuple[str, ...]
    wins: int  # games in which its payoff was above all the others'
    draws: int  # it was level with the best of theirs
    losses: int
    score: float  # 0..1; a draw is half a point
    interval: tuple[
        float, float
    ]  # 95%, by Wilson's method. A game that the players had to repeat counts once.
    mean_margin: float | None  # in the game's points, if it has any
    seconds_per_move: tuple[float, ...]
    distinct_games: int  # in their moves
    played: list[PlayedGame] = field(repr=False)
    scores: np.ndarray = field(repr=False, compare=False)  # (games,)
    # Games that each player, an outside engine, lost in these ways.
    resignations: tuple[int, ...] = (0, 0)
    illegal_moves: tuple[int, ...] = (0, 0)
    payoff: float = 0.0  # its mean, in -1..1
    payoff_interval: tuple[float, float] = (-1.0, 1.0)  # 95%, by Student's t
    seat_wins: tuple[int, ...] = ()  # the games that each seat won, whoever sat there
    seat_scores: tuple[float | None, ...] = ()  # its score in each seat; None where it never sat
    mean_length: float = 0.0  # in moves; rolls after the opening do not count


class MatchInterrupted(KeyboardInterrupt):
    """It has the result of the games that had ended."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


def match(
    game: GameSpec,
    first: str | Path | Player,
    second: str | Path | Player | None = None,
    *others: str | Path | Player,
    games: int = 100,
    seed: int = 0,
    opening_moves: int | None = None,
    judge: str | Path | Player | None = None,
    save: str | Path | None = None,
) -> MatchResult:
    """Play a match, as `sparring match` does: with a player for each seat, or the second in all but one.

    Openings are `opening_moves` random moves; by default the fewest, from 2, that make them all differ.
    A game with chance or secrets needs none, and the games of one round of the seats get the same rolls.
    With a `judge`, only openings that this player finds level are used.
    """
    loaded, named = load_game(game), [first, *([] if second is None else [second]), *others]
    require_match(loaded, games, seed, opening_moves, len(named))
    if save is not None:
        require_new_file(Path(save))
    with contextlib.ExitStack() as stack:
        players = [stack.enter_context(borrowed_player(player, loaded)) for player in named]
        openings = None if judge is None else level_openings(loaded, judge, games, opening_moves, seed)
        return play_and_save(Match(players, games, seed, opening_moves, openings), save, Match.result)


def play_and_save(playing: "Match", save: str | Path | None, summary: Callable[["Match"], Result]) -> Result:
    """An interrupted match keeps the games that have ended."""
    try:
        playing.play_in_waves()
    except KeyboardInterrupt:
        if not playing.drop_unfinished():
            raise
        raise MatchInterrupted(summary(playing)) from None
    finally:
        if save is not None and playing.drop_unfinished():
            write_games(Path(save), playing.game, playing.result().played)
    return summary(playing)


def require_match(game: Game, games: int, seed: int, opening_moves: int | None, players: int = 2) -> None:
    seats = game.player_count
    if seats == 1 < players:
        raise InputError(f"{game.name} is for one player; use score")
    if players not in (2, seats):
        raise InputError(
            f"a match of {game.name} takes 2 players{f', or {seats}' * (seats > 2)}, not {players}"
        )
    require_range("the number of games", games, 1, MAX_GAMES)
    require_range("the seed", seed, 0, MAX_SEED)
    require_range("the number of opening moves", opening_moves or 0, 0, game.rules.max_moves - 1)


class Match:
    """A match in progress, which its caller moves on a step at a time."""

    def __init__(
        self,
        players: Sequence[Player],
        games: int,
        seed: int,
        opening_moves: int | None = None,
        openings: Openings | None = None,
        keeps_moves: bool = True,
    ) -> None:
        """`openings`, one for each round of the seats, take the place of random ones of `opening_moves`."""
        self.game, self._players = players[0].game, players
        game, seats = self.game, self.game.player_count
        opening_rng, *self._rngs, luck = np.random.default_rng(seed).spawn(2 + len(players))
        if opening_moves is None and (game.outcome_count or game.hides_information or seats == 1):
            opening_moves = 0
        if openings is None:
            openings = deal_openings(game, -(-games // seats), opening_moves, opening_rng)
        rounds, self._first_seats = np.divmod(np.arange(games), seats)
        # For each game and seat, the number of its player.
        self._seating = ((np.arange(seats) - self._first_seats[:, None]) % seats).clip(max=len(players) - 1)
        self.states, actions = openings.take(rounds)
        self._actions = list(actions.T)  # a column (games,) a step; -1 for no move
        self._keeps_moves = keeps_moves
        self._rolls = Rolls(game, rounds, luck)
        self._actions += self._rolls.make(self.states)
        self._opening = actions.shape[1]
        self._seconds, self._moves = np.zeros(len(players)), np.zeros(len(players), int)
        self._lengths = np.zeros(games, int)
        self._turn, self._begun, self._has_ended = 0, games, np.zeros(games, bool)
        self._forfeits = np.zeros((games, len(players)), int)  # RESIGNS or ILLEGAL
        self._shown: dict[int, Position] = {}  # each game as an outside engine last saw it

    @property
    def is_over(self) -> bool:
        return bool(self.game.is_over(self.states[: self._begun]).all())

    def advance(self) -> None:
        """One player moves in every game in which it is to move."""
        game, turn, states = self.game, self._turn, self.states[: self._begun]
        self._turn = (turn + 1) % len(self._players)
        on_turn = self._seating[np.arange(len(states)), game.to_move(states)] == turn
        rows = np.flatnonzero(on_turn & ~game.is_over(states))
        if len(rows):
            if not self._moves[turn]:
                self._players[turn].warm_up()
            began = time.perf_counter()
            actions = self._players[turn].act(
                states[rows], self._rngs[turn], lambda row: self._past(rows[row])
            )
            self._seconds[turn] += time.perf_counter() - began
            self._moves[turn] += len(rows)
            lost, moved = rows[actions < 0], rows[actions >= 0]
            self._forfeits[lost, turn] = actions[actions < 0]  # outside engines play only duels
            states[lost, IS_OVER], states[lost, WINNER] = 1, 1 - game.to_move(states[lost])
            states[moved] = game.step(states[moved], actions[actions >= 0])
            column = np.full(len(self.states), -1, np.int16)
            column[rows] = actions
            self._lengths[moved] += 1
            rolled = self._rolls.make(self.states)
            if self._keeps_moves:
                self._actions += [column, *rolled]
        self._has_ended[: self._begun] = game.is_over(states)

    def play_in_waves(self) -> None:
        """With all games at once, none would end until late. An engine gains nothing by a batch."""
        is_engines = any(isinstance(player, EnginePlayer) for player in self._players)
        self._begun, seats = 0, self.game.player_count
        while self._begun < len(self.states):
            self._begun += seats if is_engines else max(_FIRST_WAVE * seats, 2 * self._begun)
            self.advance()
            while not self.is_over:
                self.advance()

    def drop_unfinished(self) -> int:
        """Returns how many games are left."""
        kept = self._has_ended
        self._actions = [column[kept] for column in self._actions]
        for name in ("states", "_seating", "_first_seats", "_forfeits", "_lengths", "_has_ended"):
            setattr(self, name, getattr(self, name)[kept])
        return len(self.states)

    def _past(self, row: int) -> tuple[str, ...]:
        """The names of a game's moves. Only those made since the last call are worked out."""
        shown = self._shown.get(row) or self.game.position()
        actions = [int(column[row]) for column in self._actions if column[row] >= 0]
        self._shown[row] = continued(shown, actions[len(shown.moves) :])
        return self._shown[row].moves

    def play_out(self) -> MatchResult:
        while not self.is_over:
            self.advance()
        return self.result()

    def payoffs(self) -> np.ndarray:
        """(games, seats), from the first player's seat on."""
        return turned(self.game.payoffs(self.states), self._first_seats).astype(np.float64)

    def points(self) -> np.ndarray:
        """The first player's score in each game, where there is one, or else the payoff."""
        return (
            self.game.margins(self.states, 0).astype(np.float64)
            if self.game.is_scored
            else self.payoffs()[:, 0]
        )

    def result(self) -> MatchResult:
        game, states, payoffs = self.game, self.states, self.payoffs()
        names = tuple(player.name for player in self._players)
        scores, by_seat, seats = _scores(payoffs), game.payoffs(states), range(game.player_count)
        in_seat = [scores[self._first_seats == seat] for seat in seats]
        rows = zip(
            self._seating.tolist(),
            np.array(self._actions, np.int16).reshape(-1, len(states)).T,
            game.winners(states).tolist(),
            game.margins(states, 0).tolist() if game.player_count <= 2 else [0.0] * len(states),
            self._forfeits.min(axis=1),
            by_seat.tolist(),
            strict=True,
        )
        played = [
            PlayedGame(
                tuple(names[number] for number in seating),
                tuple(actions[actions >= 0].tolist()),
                self._opening,
                None if winner < 0 else winner,
                margin,
                {RESIGNS: "resignation", ILLEGAL: "illegal move"}.get(forfeit),
                tuple(own),
            )
            for seating, actions, winner, margin, forfeit, own in rows
        ]
        distinct = len({one.actions for one in played})
        # Luck may deal the same game again, and that is a new sample.
        is_lucky = game.outcome_count or game.hides_information or not self._keeps_moves
        samples = len(played) if is_lucky else distinct
        payoff_interval = mean_interval(payoffs[:, 0], samples) if samples > 1 else (-1, 1)
        return MatchResult(
            players=names,
            wins=int((scores == 1).sum()),
            draws=int((scores == 0.5).sum()),
            losses=int((scores == 0).sum()),
            score=float(scores.mean()),
            interval=wilson_interval(float(scores.mean()), samples),
            mean_margin=float(game.margins(states, self._first_seats).mean()) if game.has_points else None,
            seconds_per_move=tuple((self._seconds / np.maximum(1, self._moves)).tolist()),
            distinct_games=distinct,
            played=played,
            scores=scores,
            resignations=tuple((self._forfeits == RESIGNS).sum(axis=0).tolist()),
            illegal_moves=tuple((self._forfeits == ILLEGAL).sum(axis=0).tolist()),
            payoff=float(payoffs[:, 0].mean()),
            payoff_interval=tuple(np.clip(payoff_interval, -1.0, 1.0).tolist()),
            seat_wins=tuple(int((_scores(np.roll(by_seat, -seat, axis=1)) == 1).sum()) for seat in seats),
            seat_scores=tuple(float(own.mean()) if len(own) else None for own in in_seat),
            mean_length=self._opening + float(self._lengths.mean()),
        )


def _scores(payoffs: np.ndarray) -> np.ndarray:
    """Of the first column: 1 above all the others, and a half level with the best of them."""
    rivals = payoffs[:, 1:].max(axis=1) if payoffs.shape[1] > 1 else 0
    return (1 + np.sign(np.round(payoffs[:, 0] - rivals, 6))) / 2


def head_to_head(
    first: Player, second: Player, games: int, seed: int, openings: Openings | None = None
) -> tuple[np.ndarray, list[PlayedGame]]:
    """How much the better the first is, in 0..1 for each of `games`, and all the games that were played.

    In a duel that is its score. Otherwise each plays one seat against the other in the rest, and what it
    gains over that other in the same seat counts. So a good partner rates above a bad one too.
    """
    played: list[PlayedGame] = []

    def payoffs(*players: Player) -> np.ndarray:
        games_in_progress = Match(players, games, seed, openings=openings)
        played.extend(games_in_progress.play_out().played)
        return games_in_progress.payoffs()

    one_way = payoffs(first, second)
    if first.game.is_duel:
        return (1 + one_way[:, 0]) / 2, played
    other_way = payoffs(second, first)
    gain = one_way[:, 0] - other_way[:, 0]
    if not np.allclose([one_way.sum(axis=1), other_way.sum(axis=1)], 0, atol=1e-4):  # else these are 0
        gain += payoffs(first, first).mean(axis=1) - payoffs(second, second).mean(axis=1)
    return (0.5 + gain / 4).clip(0, 1), played
