"""The `NAME:key=value,...` form in which games and players are named."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from sparring._support.errors import InputError, quote, unknown

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}

OptionType = Callable[[str], Any]


def board_sides(size: int | str) -> tuple[int, int]:
    """(rows, columns) of a size such as 9, or "9x7" for nine columns and seven rows."""
    columns, cross, rows = str(size).lower().partition("x")
    return int(rows if cross else columns), int(columns)


def board_size(text: str) -> int | str:
    """An option's type: a square's side, or else the text of both sides."""
    rows, columns = board_sides(text)
    return columns if rows == columns else f"{columns}x{rows}"


_KINDS: dict[OptionType, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    board_size: "a whole number, or columns and rows such as 9x7",
}


def parse_options(text: str, types: Mapping[str, OptionType], owner: str) -> dict[str, Any]:
    """`key=value,...` as a dictionary, each value converted to the type that its key has in `types`."""
    spellings = {name.lower(): name for name in types}
    options: dict[str, Any] = {}
    for pair in filter(str.strip, text.split(",")):
        written, equals, value = (part.strip() for part in pair.partition("="))
        key = spellings.get(written.lower().replace("-", "_"))
        if not equals:
            raise InputError(f"{owner} takes options as key=value, not {quote(pair)}")
        if key is None:
            raise unknown(f"{owner} option", written, types)
        if key in options:
            raise InputError(f"{owner} option {key} is given twice")
        try:
            options[key] = _convert(value.lower(), types[key])
        except (KeyError, ValueError):
            raise InputError(
                f"{owner} option {key} must be {_KINDS[types[key]]}, not {quote(value)}"
            ) from None
    return options


def format_spec(name: str, options: Mapping[str, Any]) -> str:
    pairs = ",".join(f"{key}={str(value).lower()}" for key, value in options.items())
    return f"{name}:{pairs}" if pairs else name


def require_range(what: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{what} must be from {lowest:,} to {highest:,}, not {value}")


def _convert(text: str, kind: OptionType) -> Any:
    if kind is bool:
        return _TRUTHS[text]
    value = kind(text)
    if kind is float and not math.isfinite(value):
        raise ValueError(text)
    return value
