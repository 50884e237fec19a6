"""A game of Go in progress with a player beside it, as a GTP engine keeps it."""

import copy
import functools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError
from sparring.arena._gtp_player import GtpPlayer
from sparring.arena._loading import agent_path, load_player
from sparring.arena._player import SearchSummary
from sparring.games import Game, Position, built_in_names, go_editing, load_game, with_options
from sparring.networks import load_agent
from sparring.records import read_record, take_step

_LAG_SECONDS = 0.1


@dataclass
class Clock:
    """Canadian byo-yomi: after the main time, `period` seconds for each `period_stones` moves."""

    main: float = 0.0
    period: float = 1.0
    period_stones: int = 0  # with a period, 0 means no limit
    left: float = 0.0
    stones_left: int = 0

    def set_left(self, seconds: float, stones: int) -> None:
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
    def __init__(self, player: str, first_game: str | None, seed: int) -> None:
        editable = built_in_names(lambda rules: rules._is_editable)  # GTP lets either colour move at any time
        path = None if first_game else agent_path(player)
        learnt = load_agent(path[0]).description.games if path else ()
        usual = next((game.spec for game in learnt if game.name in editable), editable[0])
        game = load_game(first_game or usual)
        if not game.rules._is_editable:
            raise InputError(f"GTP is spoken for {' or '.join(editable)}, not for {game.name}")
        self._player_of = functools.lru_cache(maxsize=2)(lambda game: load_player(player, game, seed=seed))
        self.game, self._time = game, Clock()
        self._player_of(game)
        self.clear()

    @property
    def position(self) -> Position:
        last = self._positions[-1]
        return Position(self.game, last.state, last.moves)  # komi may have changed since

    def clear(self) -> None:
        self._positions = [self.game.position()]
        self.set_time(self._time)

    def set_time(self, clock: Clock) -> None:
        self._time, self.clocks = clock, [copy.copy(clock), copy.copy(clock)]

    def resize(self, size: int) -> None:
        komi = float(np.clip(self.game.options["komi"], -size * size, size * size))
        self._change(with_options(self.game, {"size": size, "komi": komi}))
        self.clear()

    def set_komi(self, komi: float) -> None:
        self.game = with_options(self.game, {"komi": komi})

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
        points = go_editing.handicap_points(self.game.options["size"], count)
        return self.set_handicap([go_editing.vertex_name(self.game, point) for point in points])

    def free_handicap(self, count: int) -> list[str]:
        """The fixed placement, or as much of it as the board has; the protocol allows fewer stones."""
        size = self.game.options["size"]
        if not 2 <= count < size * size:
            raise InputError(f"a handicap is 2 to {size * size - 1} stones")
        if size < 7:
            points = (2 * size + 1, 3 * size - 2)
            return self.set_handicap([go_editing.vertex_name(self.game, point) for point in points])
        return self.fixed_handicap(min(count, go_editing.most_handicap(size)))

    def set_handicap(self, vertices: Sequence[str]) -> list[str]:
        points = {go_editing.vertex_action(self.game, vertex) for vertex in vertices}
        everywhere = np.arange(self.game.action_count - 1)
        if not 2 <= len(points) == len(vertices) < len(everywhere) or max(points) == len(everywhere):
            raise InputError("a handicap is two or more different points, and not the whole board")
        self._positions = [go_editing.set_up(self.game, np.isin(everywhere, list(points)).astype(int), 1)]
        return list(vertices)

    def best_move(self, player: int, summaries: list[SearchSummary] | None = None) -> str:
        """Within the player's own budget, and the clock's. A search's findings are added to `summaries`."""
        position, chooser = go_editing.on_turn(self.position, player), self._player_of(self.game)
        if isinstance(chooser, GtpPlayer):
            return chooser.choose([position])[0]
        empty = int((go_editing.stones_of(position) == 0).sum())
        summary = chooser._summarise(position, within=self.clocks[player].allowance(max(15, empty // 2)))
        if summaries is not None:
            summaries.append(summary)
        return summary.choice

    def make_move(self, player: int, summaries: list[SearchSummary] | None = None) -> str:
        began = time.monotonic()
        move = self.best_move(player, summaries)
        self.clocks[player].spend(time.monotonic() - began)
        if move != "resign":
            self.play(player, move)
        return move

    def analyse(self, player: int, seconds: float) -> SearchSummary:
        position = go_editing.on_turn(self.position, player)
        return self._player_of(self.game)._summarise(position, seconds=seconds, scores_every_move=True)

    def _change(self, game: Game) -> None:
        """Raises if the player cannot play it. Its rules are not compiled until the first move."""
        self._player_of(game)
        self.game = game
