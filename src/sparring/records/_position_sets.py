"""CSV files of positions with their acceptable moves."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparring._support.errors import InputError, quote
from sparring._support.files import read_text
from sparring.games import Game, Position, split_words

MAX_MEGABYTES = 50
_SEPARATORS = ",;\t|"
_MAX_TITLE_LINES = 100


class PositionSet(NamedTuple):
    states: np.ndarray  # (positions, state_size)
    best: np.ndarray  # (positions, actions), true for an acceptable move
    pasts: list[tuple[str, ...]]  # the moves that lead to each


def read_position_set(path: Path, game: Game) -> PositionSet:
    lines = read_text(path, MAX_MEGABYTES).split("\n")
    start, separator, header = _find_header(path, lines)
    rows = csv.reader(io.StringIO("\n".join(lines[start + 1 :])), delimiter=separator, skipinitialspace=True)
    states, best, pasts = [], [], []
    try:
        for row in rows:
            if not any(cell.strip() for cell in row) or _names(row) == header or _is_comment(row):
                continue
            position, actions = _read_row(game, header, row)
            states.append(position.state)
            pasts.append(position.moves)
            best.append(np.isin(np.arange(game.action_count), actions))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {start + 1 + rows.line_num}: {error}") from None
    if not states:
        raise InputError(f"{path} has a header and no positions")
    return PositionSet(np.stack(states), np.stack(best), pasts)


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


def _read_row(game: Game, header: list[str], row: list[str]) -> tuple[Position, list[int]]:
    named = max(index for index, name in enumerate(header) if name) + 1
    if any(cell.strip() for cell in row[named:]):
        raise InputError(
            "the row has more cells than the header; put quotes round a cell that holds the separator"
        )
    pairs = zip(header, row, strict=False)
    cells = {name: _plain(cell) for name, cell in pairs if name in ("position", "best")}
    if not cells.get("best") or "position" not in cells:
        raise InputError("the row names no best move")
    position = game.position(cells["position"])._ready_for(cells["best"])
    if position.is_chance:
        raise InputError("chance is next in this position; end it with the roll")
    return position, [position.action(move) for move in split_words(cells["best"])]


def _plain(cell: str) -> str:
    """A cell without what a spreadsheet adds to keep digits as text, or to show them as a number."""
    cell = cell.strip()
    if re.fullmatch(r"\d(?:[.,]\d+)?[eE]\+\d+", cell):
        raise InputError(f"a spreadsheet has rounded these moves to {quote(cell)}; save the column as text")
    match = re.fullmatch(r"""'(\d+)|="(.*)"|(\d{1,15})\.0+""", cell)
    return cell if match is None else match[match.lastindex or 0]
