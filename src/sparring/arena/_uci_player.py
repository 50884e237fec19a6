"""An outside UCI engine as a player of the chess-like games, and as a judge of their positions."""

import itertools
import math
import re
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparring._support.errors import EngineError, InputError, quote, unknown
from sparring._support.specs import parse_options, require_range
from sparring.arena._engine_player import TIMEOUT_SECONDS, EnginePlayer
from sparring.arena._player import Analysis, MoveAnalysis
from sparring.games import Game, Position, Uci, conventions_of

DEFAULT_NODES = 20_000
_OPTIONS = {"nodes": int, "depth": int, "seconds": float, "timeout": float}
_RANGES = {"nodes": (1, 10**12), "depth": (1, 200), "seconds": (0.001, 86_400), "timeout": (0.01, 86_400)}
_CENTIPAWN_SCALE = 300  # a value is tanh(centipawns / this), so 0.6 of a pawn is the last to be within 0.2


class SearchReport(NamedTuple):
    """What the engine said of one search. Each field is from the last `info` line that gave it."""

    nodes: int = 0
    seconds: float = 0.0
    value: float | None = None  # for the player to move, in -1..1


class UciPlayer(EnginePlayer):
    """It searches each move afresh, and only among the moves that our rules allow."""

    _protocol = "uci"
    _search_refusal = "a UCI engine cannot analyse here; use sparring analyze"

    def __init__(self, name: str, text: str, game: Game) -> None:
        options, self._engine_options, command = _split_options(text)
        self._limits = _limits(options)
        self._transcripts = _Transcripts(game)
        self.last_search = SearchReport()
        timeout = options.get("timeout", TIMEOUT_SECONDS) + options.get("seconds", 0)
        super().__init__(name, game, command, timeout)

    def analyze(self, positions: Sequence[Position]) -> list[Analysis]:
        """One search chooses the move, and each other move gets a search of its own for its value."""
        if not positions:
            return []
        self._states(positions)  # refuses a finished game, or another game's position
        with self._running():
            return [self._analysis(position) for position in positions]

    def _analysis(self, position: Position) -> Analysis:
        actions = _actions_by_engine_move(position)
        best = self._go(position, position.moves, list(actions))
        if best not in actions:
            raise EngineError(f"the engine {self._engine.name} plays the illegal move {quote(best)}")
        chosen = MoveAnalysis(position.move_name(actions.pop(best)), 1.0, self._last_value())
        others = []
        for move, action in actions.items():
            self._go(position, position.moves, [move])
            others.append(MoveAnalysis(position.move_name(action), 0.0, self._last_value()))
        return Analysis(chosen.value, [chosen, *sorted(others, key=lambda other: -other.value)])

    def _set_up(self) -> None:
        variant, options = _uci(self.game).variant, dict[str, list[str]]()
        for words in self._ask("uci", until="uciok"):
            if words[:2] == ["option", "name"] and "type" in words:
                options[" ".join(words[2 : words.index("type")]).lower()] = words[words.index("type") + 1 :]
        if variant not in options.get("uci_variant", ()):
            raise InputError(
                f"the engine {self._engine.name} cannot play {self.game.name}: "
                f"it has no UCI_Variant {variant}, as Fairy-Stockfish has"
            )
        self._engine.send(f"setoption name UCI_Variant value {variant}")
        for name, value in self._engine_options.items():
            _require_setting(name, value, options)
            self._engine.send(f"setoption name {name} value {value}")
        self._wait_until_ready()

    def act(
        self,
        states: np.ndarray,
        rng: np.random.Generator,
        pasts: Callable[[int], Sequence[str]],
        alone: bool = False,
    ) -> np.ndarray:
        self._transcripts.capacity = max(self._transcripts.capacity, 2 * len(states))
        return super().act(states, rng, pasts, alone)

    def _move(self, position: Position, past: Sequence[str]) -> int:
        actions = _actions_by_engine_move(position)
        move = self._go(position, past, list(actions))
        return actions[move] if move in actions else self._illegal(move)

    def values(
        self, states: np.ndarray, rng: np.random.Generator, pasts: Callable[[int], Sequence[str]]
    ) -> np.ndarray:
        values = np.empty(len(states))
        with self._running():
            for row, state in enumerate(states):
                position = Position(self.game, state)
                self._go(position, pasts(row), list(_actions_by_engine_move(position)))
                values[row] = self._last_value()
        return values

    def _last_value(self) -> float:
        if self.last_search.value is None:
            self.close()
            raise EngineError(f"the engine {self._engine.name} gives no score, so it cannot judge or analyse")
        return self.last_search.value

    def _go(self, position: Position, past: Sequence[str], allowed: list[str]) -> str:
        """The engine's best move, as it writes it."""
        described = self._described(position, past)
        self.last_search = SearchReport()
        with self._engine.closed_on_error():
            self._engine.send("ucinewgame")  # the games of a batch take turns, and must not share a table
            self._wait_until_ready()
            self._engine.send(f"position {described}")
            # An engine's rules may allow more than ours do. Such a move should not cost it the game.
            for words in self._ask(f"go {self._limits} searchmoves {' '.join(allowed)}", until="bestmove"):
                if words[0] == "info":
                    self.last_search = _updated(self.last_search, " ".join(words))
        return words[1] if len(words) > 1 else ""

    def _described(self, position: Position, past: Sequence[str]) -> str:
        """A position is given by its moves, which tell of repetitions, or else by its diagram."""
        moves = self._transcripts.of(position, past)
        if moves is None:
            if (write_fen := _uci(self.game).write_fen) is None:
                raise InputError("a UCI engine needs the moves that lead to a position")
            return f"fen {write_fen(position.record())}"
        return " ".join(["startpos moves", *moves]) if moves else "startpos"

    def _wait_until_ready(self) -> None:
        for _ in self._ask("isready", until="readyok"):
            pass

    def _ask(self, command: str, until: str) -> Iterator[list[str]]:
        """The words of each line, up to and with the one that begins with `until`."""
        for line in self._engine.replies(command, progress="info "):
            if words := line.split():
                yield words
                if words[0] == until:
                    return


class _Transcripts:
    """The moves of recent games as the engine writes them, so that a move is translated only once."""

    def __init__(self, game: Game) -> None:
        self.capacity = 64  # it must hold two moves of each game of a batch
        self._start = game.position()
        self._recent: OrderedDict[tuple[str, ...], tuple[Position, tuple[str, ...]]] = OrderedDict()

    def of(self, position: Position, past: Sequence[str]) -> tuple[str, ...] | None:
        """The moves as the engine writes them, or None if they do not lead to the position."""
        past = tuple(past)
        # Since the engine last saw this game, it has moved, and so has its opponent unless it plays both.
        known = self._recent.get(past[:-1]) or self._recent.get(past[:-2])
        reached, written = known or (self._start, ())
        for move in past[len(written) :]:
            if move not in reached.legal_moves():
                return None
            written += (_uci(reached.game).write_move(reached, reached.action(move)),)
            reached = reached.play(move)
        if reached != position:
            return None
        self._recent[past] = reached, written
        self._recent.move_to_end(past)
        if len(self._recent) > self.capacity:
            self._recent.popitem(last=False)
        return written


def _updated(report: SearchReport, info: str) -> SearchReport:
    """The report after one more `info` line."""
    info = info.partition(" string")[0]  # free text follows
    if nodes := re.search(r" nodes (\d{1,18})", info):
        report = report._replace(nodes=int(nodes[1]))
    if milliseconds := re.search(r" time (\d{1,18})", info):
        report = report._replace(seconds=int(milliseconds[1]) / 1000)
    score = re.search(r" score (cp|mate) ([-+]?\d{1,9})", info)
    if score is None or re.search(r" multipv (?!1\b)", info):
        return report
    if "bound" in info and report.value is not None:  # an earlier exact score says more
        return report
    if score[1] == "cp":
        return report._replace(value=math.tanh(int(score[2]) / _CENTIPAWN_SCALE))
    return report._replace(value=1.0 if int(score[2]) > 0 else -1.0)


def _actions_by_engine_move(position: Position) -> dict[str, int]:
    return {_uci(position.game).write_move(position, action): action for action in position.move_names}


def _uci(game: Game) -> Uci:
    uci = conventions_of(game.rules).uci
    assert uci
    return uci


def _split_options(text: str) -> tuple[dict[str, Any], dict[str, str], str]:
    """Our options, the engine's own, and the command, which may hold commas itself."""
    given = re.match(r"(?i)(?:\s*(?:option\.[^=,]+|[\w-]+)\s*=[^,]*(?:,|$))*", text)
    assert given
    pair = r"(?i)(?<![^,])\s*option\.([^=,]+)=([^,]*)"
    theirs = {" ".join(name.split()): " ".join(value.split()) for name, value in re.findall(pair, given[0])}
    options, command = parse_options(re.sub(pair, "", given[0]), _OPTIONS, "uci"), text[given.end() :].strip()
    for name, value in options.items():
        require_range(f"the engine's {name}", value, *_RANGES[name])
    if not command or re.match(rf"(?i)\S*,\s*({'|'.join(_OPTIONS)})=", command):
        raise InputError(
            f"give the options and then the command, as in uci:nodes=1000,fairy-stockfish, not {quote(text)}"
        )
    return options, theirs, command


def _require_setting(name: str, value: str, offered: dict[str, list[str]]) -> None:
    """An engine ignores a wrong name or value without a word."""
    if name.lower() not in offered:
        raise unknown("option of the engine", name, offered)
    kind, *words = offered[name.lower()]
    following = [(word, after) for word, after in itertools.pairwise(words)]
    if kind == "spin":
        lowest, highest = (float(dict(following)[end]) for end in ("min", "max"))
        if not (re.fullmatch(r"-?\d+", value) and lowest <= int(value) <= highest):
            raise InputError(
                f"the engine's {name} is a whole number from {lowest:g} to {highest:g}, not {quote(value)}"
            )
    choices = ["true", "false"] if kind == "check" else [after for word, after in following if word == "var"]
    if choices and value.partition(" ")[0] not in choices:
        raise unknown(f"value of the engine's {name}", value, choices)


def _limits(options: dict[str, Any]) -> str:
    """The words of `go`. Given several limits, an engine stops at the first that it reaches."""
    limits = [f"{name} {options[name]}" for name in ("nodes", "depth") if name in options]
    if "seconds" in options:
        limits.append(f"movetime {round(1000 * options['seconds'])}")
    return " ".join(limits) or f"nodes {DEFAULT_NODES}"
