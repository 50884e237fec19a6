"""The words of Leela Zero's `lz-analyze` and KataGo's `kata-analyze`: what is asked, and what is answered."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sparring._support.errors import InputError
from sparring.arena import SearchSummary

COLOURS = {"b": 0, "black": 0, "w": 1, "white": 1}


@dataclass
class AnalysisRequest:
    player: int
    interval: float = 1.0
    allowed: set[str] | None = None  # in capitals
    avoided: set[str] = field(default_factory=set)
    most_moves: int | None = None
    wants_ownership: bool = False

    def permitted(self, moves: Sequence[str]) -> list[str] | None:
        """The moves that may be searched, or None if all may. If none may, a pass is left."""
        kept = [move for move in moves if move.upper() not in self.avoided]
        kept = [move for move in kept if self.allowed is None or move.upper() in self.allowed]
        return None if len(kept) == len(moves) else kept or ["pass"]


def read_request(words: Sequence[str], to_move: int) -> AnalysisRequest:
    """An optional colour, an optional interval in centiseconds, and then keys with their values."""
    rest = [word.lower() for word in words]
    request = AnalysisRequest(COLOURS[rest.pop(0)] if rest and rest[0] in COLOURS else to_move)
    while rest:
        key = "interval" if rest[0].isdecimal() else rest.pop(0)
        count = 3 if key in ("allow", "avoid") else 1
        values, rest = rest[:count], rest[count:]
        if key in ("allow", "avoid"):
            _restrict(request, key, values)
        elif key == "interval":
            request.interval = max(0.05, _count(values) / 100)
        elif key == "maxmoves":
            request.most_moves = max(1, _count(values))
        elif key == "ownership":
            request.wants_ownership = values == ["true"]
    return request


def _count(values: Sequence[str]) -> int:
    if not (values and re.fullmatch(r"[0-9]{1,10}", values[0])):
        raise InputError("syntax error")
    return int(values[0])


def _restrict(request: AnalysisRequest, key: str, values: Sequence[str]) -> None:
    """The values are a colour, vertices, and for how many moves it holds. We hold it for the first."""
    if _count(values[2:]) < 1 or values[0] not in COLOURS:
        raise InputError("syntax error")
    vertices = {vertex for part in values[1].upper().split(",") for vertex in _rectangle(part)}
    if COLOURS[values[0]] == request.player and key == "avoid":
        request.avoided |= vertices
    elif COLOURS[values[0]] == request.player:
        request.allowed = (request.allowed or set()) | vertices


def _rectangle(text: str) -> list[str]:
    """A vertex, or those from one corner to another, as in A1:C3."""
    if not (found := re.fullmatch(r"([A-Z])([0-9]{1,2}):([A-Z])([0-9]{1,2})", text)):
        return [text]
    (left, right), (low, high) = sorted(map(ord, found.group(1, 3))), sorted(map(int, found.group(2, 4)))
    return [f"{chr(column)}{row}" for column in range(left, right + 1) for row in range(low, high + 1)]


def leela_line(summary: SearchSummary) -> str:
    """Rates and priors are in hundredths of a percent. No bound is kept, so `lcb` repeats the rate."""
    return " ".join(
        f"info move {line.moves[0]} visits {line.visits} winrate {round(5000 * (1 + line.value))} "
        f"prior {round(10_000 * line.prior)} lcb {round(5000 * (1 + line.value))} order {order} "
        f"pv {' '.join(line.moves)}"
        for order, line in enumerate(summary.lines)
    )


def katago_line(summary: SearchSummary, leads: Sequence[float], ownership: np.ndarray | None) -> str:
    """`leads` has the mover's points ahead after each line's move. No spread of them is known."""
    parts = [
        f"info move {line.moves[0]} visits {line.visits} utility {line.value:.4f} "
        f"winrate {(1 + line.value) / 2:.4f} scoreMean {lead:.2f} scoreStdev 0 scoreLead {lead:.2f} "
        f"prior {line.prior:.4f} lcb {(1 + line.value) / 2:.4f} order {order} pv {' '.join(line.moves)}"
        for order, (line, lead) in enumerate(zip(summary.lines, leads, strict=True))
    ]
    if ownership is not None:
        parts += ["ownership", *(f"{owner:.3f}" for owner in ownership.tolist())]
    return " ".join(parts)
