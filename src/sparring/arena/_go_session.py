"""A game of Go in progress with a player beside it, as a GTP engine keeps it."""

import copy
import functools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError
from sparring._support.specs import board_size
from sparring.arena._go_scoring import bare_network, move_as_people_do, move_with_clean_up
from sparring.arena._gtp_player import GtpPlayer
from sparring.arena._loading import agent_path, load_player
from sparring.arena._player import Line, Player, SearchSummary
from sparring.games import Game, Position, built_in_names, conventions_of, go_editing, load_game, with_options
from sparring.networks import load_agent
from sparring.records import read_record, take_step

_LAG_SECONDS = 0.1
_HOPELESS = (0.5, 0.9)  # the range of the size of a value that resigns
_SECONDS_AMONG_SOME = 0.5  # to choose among some moves only
_MOST_SEARCHED_APART = 32  # permitted moves that get a search each, in an analysis of some moves only


@dataclass
class Clock:
    """Canadian byo-yomi: after the main time, `period` seconds for each `period_stones` moves."""

    main: float = 0.0
    period: float = 1.0
    period_stones: int = 0  # with a period, 0 means no limit
    left: float = 0.0
    stones_left: int = 0
    counts_periods: bool = False  # Japanese byo-yomi, in which servers tell periods in the place of stones

    def set_left(self, seconds: float, stones: int) -> None:
        stones = min(1, stones) if self.counts_periods else stones
        self.main, self.left, self.stones_left = (0.0, seconds, stones) if stones else (seconds, 0.0, 0)

    def allowance(self, moves_to_come: int) -> float | None:
        if self.period and not self.period_stones:
            return None
        left, stones = self._overtime()
        overtime = left / max(1, stones)
        return max(0.01, 0.8 * (self.main / moves_to_come + overtime) - _LAG_SECONDS)

    def spend(self, seconds: float) -> None:
        self.main, over = max(0.0, self.main - seconds), seconds - self.main
        if over > 0 and self.period_stones:
            left, stones = self._overtime()
            self.left, self.stones_left = left - over, stones - 1

    def _overtime(self) -> tuple[float, int]:
        """The seconds and moves that are left of this period, or else of a new one."""
        return (self.left, self.stones_left) if self.stones_left else (self.period, self.period_stones)


class GoSession:
    def __init__(self, player: str, first_game: str | None, seed: int, may_resign: bool = False) -> None:
        editable = built_in_names(lambda own: own.is_editable)  # GTP lets either colour move at any time
        path = None if first_game else agent_path(player)
        learnt = load_agent(path[0]).description.games if path else ()
        usual = next((game.spec for game in learnt if game.name in editable), editable[0])
        game = load_game(first_game or usual)
        if not conventions_of(game.rules).is_editable:
            raise InputError(f"GTP is spoken for {' or '.join(editable)}, not for {game.name}")
        self._player_of = functools.lru_cache(maxsize=2)(lambda game: load_player(player, game, seed=seed))
        self.game, self._time, self._may_resign = game, Clock(), may_resign
        self.uncompensated: int | None = None  # White gets a point for each handicap stone beyond these
        self._player_of(game)
        self.clear()

    @property
    def position(self) -> Position:
        last = self._positions[-1]
        position = Position(self.game, last.state, last.moves)  # komi may have changed since
        return go_editing.with_extra_komi(position, self._compensation())

    def _compensation(self) -> int:
        """White's points for a handicap, which is a set-up of black stones alone."""
        stones = go_editing.stones_of(self._positions[0])
        if self.uncompensated is None or (stones == 2).any():
            return 0
        return max(0, int((stones == 1).sum()) - self.uncompensated)

    def clear(self) -> None:
        self._positions = [self.game.position()]
        self.set_time(self._time)

    def set_time(self, clock: Clock) -> None:
        self._time, self.clocks = clock, [copy.copy(clock), copy.copy(clock)]

    def resize(self, columns: int, rows: int) -> None:
        komi = float(np.clip(self.game.options["komi"], -columns * rows, columns * rows))
        self._change(with_options(self.game, {"size": board_size(f"{columns}x{rows}"), "komi": komi}))
        self.clear()

    def set_komi(self, komi: float) -> None:
        """More than the board has points is as good as that many."""
        points = self.game.action_count - 1
        self.game = with_options(self.game, {"komi": float(np.clip(komi, -points, points))})

    def set_ko(self, rule: str) -> None:
        """The states differ by the rule, so the moves are made again."""
        self.game, positions = with_options(self.game, {"ko": rule}), list[Position]()
        for old in self._positions:
            new = go_editing.set_up(self.game, go_editing.stones_of(old), old.to_move)
            if positions and old.last_move:
                action = go_editing.vertex_action(self.game, old.last_move)
                new = go_editing.force(go_editing.on_turn(positions[-1], 1 - old.to_move), action)
            positions.append(new)
        self._positions = positions

    def forget(self) -> None:
        """The player's tree and its cache go with it."""
        self._player_of.cache_clear()

    def play(self, player: int, vertex: str) -> None:
        self._positions.append(go_editing.on_turn(self.position, player).play(vertex))

    def undo(self) -> None:
        if len(self._positions) == 1:
            raise InputError("there is no move to take back")
        self._positions.pop()

    def load(self, path: Path, before_move: int | None) -> None:
        record = read_record(path, self.game)
        self._change(record.game)
        self._positions, number = [self.game.position()], 0
        for step in record.steps:
            start, after = take_step(self.position, step)
            if step.move is None:  # a set-up is no move, so it cannot be taken back
                self._positions[-1] = after
                continue
            number += 1
            if before_move is not None and number >= before_move:
                self._positions[-1] = start
                break
            self._positions.append(after)

    def fixed_handicap(self, count: int) -> list[str]:
        points = go_editing.handicap_points(self.game, count)
        return self.set_handicap([go_editing.vertex_name(self.game, point) for point in points])

    def free_handicap(self, count: int) -> list[str]:
        """The fixed placement, or as much of it as the board has; the protocol allows fewer stones."""
        rows, columns = self.game.rules.board_shape
        if not 2 <= count < rows * columns:
            raise InputError(f"a handicap is 2 to {rows * columns - 1} stones")
        if most := go_editing.most_handicap(self.game):
            return self.fixed_handicap(min(count, most))
        points = (2 * columns + 1, 3 * columns - 2)
        return self.set_handicap([go_editing.vertex_name(self.game, point) for point in points])

    def set_handicap(self, vertices: Sequence[str]) -> list[str]:
        points = {go_editing.vertex_action(self.game, vertex) for vertex in vertices}
        everywhere = np.arange(self.game.action_count - 1)
        if not 2 <= len(points) == len(vertices) < len(everywhere) or max(points) == len(everywhere):
            raise InputError("a handicap is two or more different points, and not the whole board")
        self._positions = [go_editing.set_up(self.game, np.isin(everywhere, list(points)).astype(int), 1)]
        return list(vertices)

    def best_move(
        self, player: int, summaries: list[SearchSummary] | None = None, captures_dead: bool = False
    ) -> str:
        """It keeps to the player's budget and to the clock. A search's findings are added to `summaries`."""
        position, chooser = go_editing.on_turn(self.position, player), self._player_of(self.game)
        if isinstance(chooser, GtpPlayer):
            return chooser.choose([position])[0]
        stones, within = go_editing.stones_of(position), self._allowance(player)
        found: list[SearchSummary] = []

        def search(searched: Position) -> SearchSummary:
            found.append(chooser.summarise(searched, within=within))
            return found[-1]

        move = move_with_clean_up(position, search) if captures_dead else move_as_people_do(position, search)
        if summaries is not None:
            summaries += found
        return "resign" if self._may_resign and _is_hopeless(chooser, stones, move, found) else move

    def best_among(self, player: int, permitted: Sequence[str]) -> SearchSummary:
        seconds = min(_SECONDS_AMONG_SOME, self._allowance(player) or _SECONDS_AMONG_SOME)
        return self.analyse(player, seconds, permitted)

    def _allowance(self, player: int) -> float | None:
        empty = int((go_editing.stones_of(self.position) == 0).sum())
        return self.clocks[player].allowance(max(15, empty // 2))

    def make_move(
        self, player: int, summaries: list[SearchSummary] | None = None, captures_dead: bool = False
    ) -> str:
        began = time.monotonic()
        move = self.best_move(player, summaries, captures_dead)
        self.finish_turn(player, move, time.monotonic() - began)
        return move

    def finish_turn(self, player: int, move: str, seconds: float) -> None:
        self.clocks[player].spend(seconds)
        if move != "resign":
            self.play(player, move)

    def analyse(self, player: int, seconds: float, permitted: Sequence[str] | None = None) -> SearchSummary:
        """It goes on from the last analysis of this position. Only the `permitted` moves are shown."""
        position, analyst = go_editing.on_turn(self.position, player), self._player_of(self.game)
        is_apart = permitted is not None and 0 < len(permitted) <= _MOST_SEARCHED_APART
        share = seconds / (1 + len(permitted or ()) * is_apart)
        summary = analyst.summarise(position, seconds=share, scores_every_move=True, continues=not is_apart)
        if permitted is None:
            return summary
        lines = [line for line in summary.lines if line.moves[0] in permitted]
        if is_apart or not lines:
            priors = {line.moves[0]: line.prior for line in lines}
            lines = [
                _line_of(analyst, position, move, share, priors.get(move, 0.0))
                for move in permitted[:_MOST_SEARCHED_APART]
            ]
            lines.sort(key=lambda line: -line.value)
        return summary._replace(lines=lines)

    def forecast(self, player: int, lines: Sequence[Sequence[str]]) -> tuple[np.ndarray, list[float]]:
        """The player's ownership of each point (points,), and its lead after each line's first move.

        The network flatters one side by whose turn it is, so each is a mean over two positions in a row.
        """
        position = go_editing.on_turn(self.position, player)
        own, bare = self._player_of(self.game), bare_network(self.game)
        reader = own if own.ownership_reader else bare
        firsts = [position.play(line[0]) for line in lines]
        seconds = [
            first if first.is_over else first.play(line[1] if line[1:] else bare.choose([first])[0])
            for first, line in zip(firsts, lines, strict=True)
        ]
        positions = [position, *firsts, *seconds]
        signs = np.array([[1 if each.to_move == player else -1] for each in positions])
        owners = signs * reader.ownership(positions).reshape(len(positions), -1)
        komi = self.game.options["komi"] + int(position.record().extra_komi)
        leads = owners[1:].sum(axis=1).reshape(2, -1).mean(axis=0) + (komi if player else -komi)
        return owners[:2].mean(axis=0), leads.tolist()

    def _change(self, game: Game) -> None:
        """Raises if the player cannot play it. Its rules are not compiled until the first move."""
        self._player_of(game)
        self.game = game


def _is_hopeless(player: Player, stones: np.ndarray, move: str, searches: list[SearchSummary]) -> bool:
    is_begun = 4 * (stones > 0).sum() >= len(stones)  # White's first moves at a handicap look lost too
    if not is_begun or not searches or move == "pass":
        return False
    narrowest_loss = -np.clip(player.scale.win, *_HOPELESS)
    return bool(searches[-1].value < narrowest_loss)


def _line_of(analyst: Player, position: Position, move: str, seconds: float, prior: float) -> Line:
    """A move's line, by a search of the position after it."""
    after = position.play(move)
    if after.is_over:
        return Line([move], 1, float(after.game.outcomes(after.state[None], position.to_move)[0]), prior, 0.0)
    replies = analyst.summarise(after, seconds=seconds).lines
    visits = sum(reply.visits for reply in replies)
    return Line([move, *replies[0].moves], 1 + visits, -replies[0].value, prior, 0.0)
