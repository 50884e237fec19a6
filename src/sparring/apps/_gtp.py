"""A player as a Go engine, by version 2 of the Go Text Protocol and Leela Zero's `lz-analyze`."""

import inspect
import itertools
import logging
import math
import queue
import re
import threading
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

from sparring._support.errors import EngineError, EvaluatorError, InputError
from sparring.apps._output import board_text, printable
from sparring.arena import Clock, GoSession, SearchSummary
from sparring.games import go_editing

MAX_LINE = 100_000


class _RefusalError(InputError):
    """Its text is one of the protocol's standard messages."""


class GtpEngine:
    def __init__(self, session: GoSession, source: TextIO, out: TextIO) -> None:
        self._session, self._out = session, out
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
            "boardsize": lambda size: _refusing_with("unacceptable size", session.resize, _whole(size)),
            "clear_board": session.clear,
            "komi": lambda komi: session.set_komi(_number(komi)),
            "play": self._play,
            "genmove": lambda colour: session.make_move(_player(colour)),
            "reg_genmove": lambda colour: session.best_move(_player(colour)),
            "undo": lambda: _refusing_with("cannot undo", session.undo),
            "fixed_handicap": lambda count: self._handicap(session.fixed_handicap, _whole(count)),
            "place_free_handicap": lambda count: self._handicap(session.free_handicap, _whole(count)),
            "set_free_handicap": self._set_free_handicap,
            "loadsgf": self._loadsgf,
            "final_score": lambda: go_editing.score_text(session.position),
            "final_status_list": self._final_status_list,
            "showboard": lambda: "\n".join(["", *board_text(session.position.drawing())]),
            "time_settings": self._time_settings,
            "time_left": self._time_left,
            "lz-analyze": self._analyze,
            "lz-genmove_analyze": self._genmove_analyze,
        }

    def run(self) -> None:
        while (line := self._lines.get()) is not None:
            words = line.split()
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
        """Section 3.1: control characters and comments go, and so do the lines that this leaves empty."""
        while line := source.readline(MAX_LINE):
            while (
                len(line) == MAX_LINE
                and not line.endswith("\n")
                and source.readline(MAX_LINE)[-1:] not in "\n"
            ):
                pass  # the rest of an endless line is no command
            line = re.sub(r"[\0-\x08\n-\x1f\x7f\ufeff]", "", line).partition("#")[0].strip()
            if line:
                self._hand_over(line)
        self._hand_over(None)

    def _hand_over(self, line: str | None) -> None:
        self._lines.put(line)
        with self._spoken_to:
            self._spoken_to.notify()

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

    def _final_status_list(self, status: str) -> str:
        """Our rules count every stone as alive."""
        if status.lower() not in ("alive", "seki", "dead"):
            raise _RefusalError("syntax error")
        if status.lower() != "alive":
            return ""
        points = go_editing.stones_of(self._session.position).nonzero()[0].tolist()
        return " ".join(go_editing.vertex_name(self._session.game, point) for point in points)

    def _time_settings(self, main: str, period: str, stones: str) -> None:
        self._session.set_time(Clock(_number(main), _number(period), _whole(stones)))

    def _time_left(self, colour: str, seconds: str, stones: str) -> None:
        self._session.clocks[_player(colour)].set_left(_number(seconds), _whole(stones))

    def _analyze(self, *words: str) -> Iterator[str]:
        """Until the next command. The cache of evaluations makes each round deeper than the last."""
        player, interval = self._analysis_options(words)
        while True:
            due = time.monotonic() + interval
            yield _info(self._session.analyse(player, seconds=min(1.0, max(0.1, interval))))
            with self._spoken_to:
                if self._spoken_to.wait_for(lambda: not self._lines.empty(), due - time.monotonic()):
                    return

    def _genmove_analyze(self, *words: str) -> Iterator[str]:
        player, _ = self._analysis_options(words)
        move = self._session.make_move(player, summaries := list[SearchSummary]())
        yield from map(_info, summaries)
        yield f"play {move}"

    def _analysis_options(self, words: tuple[str, ...]) -> tuple[int, float]:
        """An optional colour, then the interval in centiseconds. Leela Zero's other keys are ignored."""
        has_colour = bool(words) and words[0].lower() in ("b", "w", "black", "white")
        player = _player(words[0]) if has_colour else self._session.position.to_move
        rest = [word.lower() for word in (words[1:] if has_colour else words)]
        interval = rest[rest.index("interval") + 1 :][:1] if "interval" in rest else rest[:1]
        return player, max(0.05, _whole(interval[0]) / 100) if interval and interval[0].isdecimal() else 1.0


def _info(summary: SearchSummary) -> str:
    """Rates and priors are in hundredths of a percent. No bound is kept, so `lcb` repeats the rate."""
    return " ".join(
        f"info move {line.moves[0]} visits {line.visits} winrate {round(5000 * (1 + line.value))} "
        f"prior {round(10_000 * line.prior)} lcb {round(5000 * (1 + line.value))} order {order} "
        f"pv {' '.join(line.moves)}"
        for order, line in enumerate(summary.lines)
    )


def _refusing_with(message: str, action: Callable[..., Any], *arguments: Any) -> Any:
    """The protocol fixes the message, so the cause goes to standard error."""
    try:
        return action(*arguments)
    except InputError as error:
        logging.getLogger("sparring").warning("%s", error)
        raise _RefusalError(message) from None


def _player(colour: str) -> int:
    if colour.lower() not in ("b", "black", "w", "white"):
        raise _RefusalError("syntax error")
    return "bw".index(colour[0].lower())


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
