"""A player as a Go engine, by version 2 of the Go Text Protocol and what front ends and servers add to it."""

import functools
import inspect
import io
import itertools
import logging
import math
import os
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

from sparring._support.errors import EngineError, EvaluatorError, InputError
from sparring._support.systems import take_standard_input
from sparring.apps._gtp_analysis import COLOURS, AnalysisRequest, katago_line, leela_line, read_request
from sparring.apps._gtp_rules import rules_text, set_rule, set_rules
from sparring.apps._output import board_text, printable
from sparring.arena import Clock, GoSession, SearchSummary, judge_stones
from sparring.games import go_editing

MAX_LINE = 100_000


class _RefusalError(InputError):
    """Its text is one of the protocol's standard messages."""


def protocol_streams() -> tuple[TextIO, TextIO]:
    """The commands, which a thread will wait for, and the replies, whose lines end alike on every system."""
    commands, is_the_real_one = sys.stdin, sys.stdin is sys.__stdin__
    if is_the_real_one and not commands.isatty():
        commands = os.fdopen(take_standard_input(), encoding=commands.encoding, errors="replace")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(newline="\n")
    return commands, sys.stdout


class GtpEngine:
    def __init__(self, session: GoSession, source: TextIO, out: TextIO, captures_dead: bool = False) -> None:
        self._session, self._out, self._captures_dead = session, out, captures_dead
        self._lines: queue.Queue[str | None] = queue.Queue(maxsize=1000)
        self._spoken_to = threading.Condition()
        threading.Thread(target=self._listen, args=(source,), daemon=True).start()
        # Each takes the command's words, and gives the reply, or yields it a line at a time.
        self._commands: dict[str, Callable[..., Any]] = {
            "protocol_version": lambda: "2",
            "name": lambda: "Sparring",
            "version": lambda: version("sparring"),
            "known_command": lambda name: str(name.lower() in self._commands).lower(),
            "list_commands": lambda: "\n".join(self._commands),
            "quit": lambda: "",
            "boardsize": self._boardsize,
            "rectangular_boardsize": lambda columns, rows: self._boardsize(columns, rows),
            "clear_board": session.clear,
            "komi": lambda komi: session.set_komi(_number(komi)),
            "play": self._play,
            "genmove": lambda colour: session.make_move(_player(colour), None, captures_dead),
            "kgs-genmove_cleanup": lambda colour: session.make_move(_player(colour), None, True),
            "reg_genmove": lambda colour: session.best_move(_player(colour), None, captures_dead),
            "undo": lambda: _refusing_with("cannot undo", session.undo),
            "fixed_handicap": lambda count: self._handicap(session.fixed_handicap, _whole(count)),
            "place_free_handicap": lambda count: self._handicap(session.free_handicap, _whole(count)),
            "set_free_handicap": self._set_free_handicap,
            "loadsgf": self._loadsgf,
            "final_score": self._final_score,
            "final_status_list": self._final_status_list,
            "showboard": lambda: "\n".join(["", *board_text(session.position.drawing())]),
            "time_settings": self._time_settings,
            "time_left": self._time_left,
            "kgs-time_settings": self._kgs_time_settings,
            "kgs-rules": functools.partial(set_rules, session),
            "kata-get-rules": functools.partial(rules_text, session),
            "kata-set-rules": functools.partial(set_rules, session),
            "kata-set-rule": functools.partial(set_rule, session),
            "clear_cache": session.forget,
            "get_komi": lambda: f"{session.game.options['komi']:g}",
            "stop": lambda: "",
            "lz-analyze": functools.partial(self._analyze, False),
            "lz-genmove_analyze": functools.partial(self._genmove_analyze, False),
            "kata-analyze": functools.partial(self._analyze, True),
            "kata-genmove_analyze": functools.partial(self._genmove_analyze, True),
        }

    def run(self) -> None:
        while (line := self._lines.get()) is not None:
            if not (words := line.split()):
                continue
            number = words.pop(0) if re.fullmatch(r"[0-9]+", words[0]) else ""
            name = words[0].lower() if words else ""
            try:
                self._reply(number, self._answer(name, words[1:]))
            except (InputError, EngineError, EvaluatorError) as error:
                self._write(f"?{number} {printable(error)}\n\n")
            if name == "quit":
                return

    def _answer(self, name: str, words: list[str]) -> str | Iterator[str] | None:
        if name not in self._commands:
            raise _RefusalError("unknown command")
        command = self._commands[name]
        try:
            inspect.signature(command).bind(*words)
        except TypeError:
            raise _RefusalError("syntax error") from None
        return command(*words)

    def _reply(self, number: str, reply: str | Iterator[str] | None) -> None:
        if reply is None or isinstance(reply, str):
            self._write(f"={number} {reply or ''}\n\n")
            return
        first = next(reply)  # whatever fails does so before the reply has begun
        self._write(f"={number}\n")
        for line in itertools.chain([first], reply):
            self._write(f"{line}\n" if line else "")
        self._write("\n")

    def _write(self, text: str) -> None:
        self._out.write(text)
        self._out.flush()

    def _listen(self, source: TextIO) -> None:
        """Section 3.1: control characters and comments go. An empty line ends an analysis."""
        while line := source.readline(MAX_LINE):
            while (
                len(line) == MAX_LINE
                and not line.endswith("\n")
                and source.readline(MAX_LINE)[-1:] not in "\n"
            ):
                pass  # the rest of an endless line is no command
            self._hand_over(re.sub(r"[\0-\x08\n-\x1f\x7f\ufeff]", "", line).partition("#")[0])
        self._hand_over(None)

    def _hand_over(self, line: str | None) -> None:
        self._lines.put(line)
        with self._spoken_to:
            self._spoken_to.notify()

    def _boardsize(self, columns: str, rows: str = "") -> None:
        """KataGo's extension gives both sides: as 9 7, or 9:7."""
        if not rows:
            columns, _, rows = columns.partition(":")
        _refusing_with("unacceptable size", self._session.resize, _whole(columns), _whole(rows or columns))

    def _play(self, colour: str, vertex: str) -> None:
        if not re.fullmatch(r"(?i)pass|resign|[a-hj-z][0-9]{1,2}", vertex):
            raise _RefusalError("syntax error")
        player = _player(colour)
        if vertex.lower() != "resign":
            _refusing_with("illegal move", self._session.play, player, vertex)

    def _handicap(
        self, place: Callable[[Any], list[str]], wish: Any, fault: str = "invalid number of stones"
    ) -> str:
        if go_editing.stones_of(self._session.position).any():
            raise _RefusalError("board not empty")
        return " ".join(_refusing_with(fault, place, wish))

    def _set_free_handicap(self, *vertices: str) -> None:
        self._handicap(self._session.set_handicap, vertices, "bad vertex list")

    def _loadsgf(self, first: str, *rest: str) -> str:
        """A path may hold spaces, though the protocol does not foresee it."""
        words = [first, *rest]
        before = _whole(words.pop()) if rest and words[-1].isdecimal() else None
        _refusing_with("cannot load file", self._session.load, Path(" ".join(words).strip('"')), before)
        return ("black", "white")[self._session.position.to_move]

    def _final_score(self) -> str:
        position = self._session.position
        return go_editing.score_text(go_editing.without(position, judge_stones(position).dead))

    def _final_status_list(self, status: str) -> str:
        if status.lower() not in ("alive", "seki", "dead"):
            raise _RefusalError("syntax error")
        dead, seki, _ = judge_stones(self._session.position)
        alive = (go_editing.stones_of(self._session.position) > 0) & ~dead & ~seki
        points = {"alive": alive, "seki": seki, "dead": dead}[status.lower()].nonzero()[0].tolist()
        return " ".join(go_editing.vertex_name(self._session.game, point) for point in points)

    def _kgs_time_settings(self, kind: str, *numbers: str) -> None:
        match kind.lower(), numbers:
            case "none", ():
                self._session.set_time(Clock())
            case "absolute", (main,):
                self._time_settings(main, "0", "0")
            case "canadian", (main, period, stones):
                self._time_settings(main, period, stones)
            case "byoyomi", (main, period, periods):
                seconds = _number(period) if _whole(periods) else 0.0
                self._session.set_time(Clock(_number(main), seconds, 1, counts_periods=True))
            case _:
                raise _RefusalError("syntax error")

    def _time_settings(self, main: str, period: str, stones: str) -> None:
        self._session.set_time(Clock(_number(main), _number(period), _whole(stones)))

    def _time_left(self, colour: str, seconds: str, stones: str) -> None:
        self._session.clocks[_player(colour)].set_left(_number(seconds), _whole(stones))

    def _analyze(self, as_katago: bool, *words: str) -> Iterator[str]:
        """Analyse until the next command comes."""
        request = read_request(words, self._session.position.to_move)
        permitted = self._permitted(request)
        while True:
            due = time.monotonic() + request.interval
            summary = self._session.analyse(request.player, min(1.0, max(0.1, request.interval)), permitted)
            yield self._report(as_katago, request, summary)
            with self._spoken_to:
                if self._spoken_to.wait_for(lambda: not self._lines.empty(), due - time.monotonic()):
                    return

    def _genmove_analyze(self, as_katago: bool, *words: str) -> Iterator[str]:
        request = read_request(words, self._session.position.to_move)
        began, summaries = time.monotonic(), list[SearchSummary]()
        if (permitted := self._permitted(request)) is None:
            move = self._session.best_move(request.player, summaries, self._captures_dead)
        else:
            summaries.append(self._session.best_among(request.player, permitted))
            move = summaries[0].lines[0].moves[0]
        reports = [self._report(as_katago, request, summary) for summary in summaries[-1:]]
        self._session.finish_turn(request.player, move, time.monotonic() - began)
        yield from reports
        yield f"play {move}"

    def _permitted(self, request: AnalysisRequest) -> list[str] | None:
        return request.permitted(go_editing.on_turn(self._session.position, request.player).legal_moves())

    def _report(self, as_katago: bool, request: AnalysisRequest, summary: SearchSummary) -> str:
        summary = summary._replace(lines=summary.lines[: request.most_moves])
        if not as_katago:
            return leela_line(summary)
        ownership, leads = self._session.forecast(request.player, [line.moves for line in summary.lines])
        return katago_line(summary, leads, ownership if request.wants_ownership else None)


def _refusing_with(message: str, action: Callable[..., Any], *arguments: Any) -> Any:
    """The protocol fixes the message, so the cause goes to standard error."""
    try:
        return action(*arguments)
    except InputError as error:
        logging.getLogger("sparring").warning("%s", error)
        raise _RefusalError(message) from None


def _player(colour: str) -> int:
    if colour.lower() not in COLOURS:
        raise _RefusalError("syntax error")
    return COLOURS[colour.lower()]


def _whole(word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,10}", word):
        raise _RefusalError("syntax error")
    return int(word)


def _number(word: str) -> float:
    try:
        if math.isfinite(float(word)):
            return float(word)
    except ValueError:
        pass
    raise _RefusalError("syntax error")
