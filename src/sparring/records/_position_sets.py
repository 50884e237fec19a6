"""CSV files of positions with their acceptable moves."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparring._support.errors import InputError, quote
from sparring._support.files import read_text
from sparring.games import Game, conventions_of, split_words

MAX_MEGABYTES = 50
_START = "start"
_SEPARATORS = ",;\t|"
_MAX_TITLE_LINES = 100


class PositionSet(NamedTuple):
    states: np.ndarray  # (positions, state_size)
    best: np.ndarray  # (positions, actions), true for an acceptable move
    pasts: list[tuple[str, ...]]  # the moves that lead to each


class _Case(NamedTuple):
    line: int
    position: str
    best: str


def read_position_set(path: Path, game: Game) -> PositionSet:
    lines = read_text(path, MAX_MEGABYTES).split("\n")
    start, separator, header = _find_header(path, lines)
    rows = csv.reader(io.StringIO("\n".join(lines[start + 1 :])), delimiter=separator, skipinitialspace=True)
    cases = []
    try:
        for row in rows:
            if any(cell.strip() for cell in row) and _names(row) != header and not _is_comment(row):
                cases.append(_Case(start + 1 + rows.line_num, *_cells(header, row)))
    except (InputError, csv.Error) as error:
        _played(path, game, cases)  # an earlier line's fault comes first
        raise InputError(f"{path}, line {start + 1 + rows.line_num}: {error}") from None
    if not cases:
        raise InputError(f"{path} has a header and no positions")
    empty = [case.line for case in cases if not case.position]
    if 0 < len(empty) < len(cases):
        _played(path, game, [case for case in cases if case.line < empty[0]])
        raise InputError(f"{path}, line {empty[0]}: the position is empty; for the start, write {_START}")
    return _played(path, game, cases)


def _played(path: Path, game: Game, cases: list[_Case]) -> PositionSet:
    cases = [case._replace(position="") if case.position.lower() == _START else case for case in cases]
    found = PositionSet(
        game.start_states(len(cases)), np.zeros((len(cases), game.action_count), bool), [()] * len(cases)
    )
    for row in _play_together(game, cases, found):
        case = cases[row]
        try:
            position = game.position(case.position).ready_for(case.best)
            if position.is_chance:
                raise InputError("chance is next in this position; end it with the roll")
            found.best[row, [position.action(move) for move in _moves(game, case.best, together=False)]] = (
                True
            )
        except InputError as error:
            raise InputError(f"{path}, line {case.line}: {error}") from None
        found.states[row], found.pasts[row] = position.state, position.moves
    return found


def _play_together(game: Game, cases: list[_Case], found: PositionSet) -> list[int]:
    """Fill in the plain cases, a move of each at a time. Returns the rows left to read one by one."""
    if not (cases and conventions_of(game.rules).has_fixed_names):
        return list(range(len(cases)))
    start = game.record(game.start_states(1)[0])
    names = [game.rules.move_name(start, action) for action in range(game.action_count)]
    actions = {name.lower(): action for action, name in enumerate(names)}
    played = [[actions.get(move.lower(), -1) for move in _moves(game, case.position)] for case in cases]
    lengths = np.array(list(map(len, played)))
    is_plain = lengths <= game.rules.max_moves
    for ply in range(lengths[is_plain].max(initial=0)):
        rows = np.flatnonzero(is_plain & (lengths > ply))
        chosen = np.array([played[row][ply] for row in rows.tolist()], np.int64)
        is_legal = (chosen >= 0) & game.legal_masks(found.states[rows])[np.arange(len(rows)), chosen]
        is_plain[rows] = is_legal
        found.states[rows[is_legal]] = game.step(found.states[rows[is_legal]], chosen[is_legal])
    legal = game.legal_masks(found.states)
    for row in np.flatnonzero(is_plain).tolist():
        best = [actions.get(move.lower(), -1) for move in split_words(cases[row].best)]
        is_plain[row] = all(action >= 0 and legal[row, action] for action in best)
        if is_plain[row]:
            found.best[row, best], found.pasts[row] = True, tuple(names[action] for action in played[row])
    return np.flatnonzero(~is_plain).tolist()


def _moves(game: Game, text: str, together: bool = True) -> list[str]:
    """Best moves are separated by spaces, so that 45 is no two columns."""
    split = [game.rules.split_moves(word) for word in split_words(text)]
    if together:
        return [move for moves in split for move in moves]
    return [
        moves[0] if len(moves) == 1 else word for moves, word in zip(split, split_words(text), strict=True)
    ]


def _names(row: list[str]) -> list[str]:
    return [cell.strip().lower() for cell in row]


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's error, such as #VALUE!, begins as a comment does. It stands beside other cells."""
    first = row[0].strip()
    is_error = re.fullmatch(r"#[^\s1-9]+", first) and first == first.upper()  # capitals, in any language
    return row[0].startswith("#") and not (is_error and any(map(str.strip, row[1:])))


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line and separator. Whatever stands above it is a title."""
    for number, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for separator in _SEPARATORS:
            header = _names(next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), []))
            if {"position", "best"} <= set(header):
                if header.count("position") + header.count("best") > 2:
                    raise InputError(f"{path}, line {number + 1}: the column position or best stands twice")
                return number, separator, header
    raise InputError(f"{path} has no header row with the columns position and best")


def _cells(header: list[str], row: list[str]) -> tuple[str, str]:
    named = max(index for index, name in enumerate(header) if name) + 1
    if any(cell.strip() for cell in row[named:]):
        raise InputError(
            "the row has more cells than the header; put quotes round a cell that holds the separator"
        )
    pairs = zip(header, row, strict=False)
    cells = {name: _plain(cell) for name, cell in pairs if name in ("position", "best")}
    if not cells.get("best") or "position" not in cells:
        raise InputError("the row names no best move")
    return cells["position"], cells["best"]


def _plain(cell: str) -> str:
    """A cell without what a spreadsheet adds to keep digits as text, or to show them as a number."""
    cell = cell.strip()
    if re.fullmatch(r"\d(?:[.,]\d+)?[eE]\+\d+", cell):
        raise InputError(f"a spreadsheet has rounded these moves to {quote(cell)}; save the column as text")
    match = re.fullmatch(r"""'(\d+)|="(.*)"|(\d{1,15})[.,]0+""", cell)
    return cell if match is None else match[match.lastindex or 0]
