"""The `NAME:key=value,...` form in which games and players are named."""

import functools
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, TypeAdapter, ValidationError

from sparring._support.errors import InputError, quote, unknown


def board_sides(size: int | str) -> tuple[int, int]:
    """(rows, columns) of a size such as 9, or "9x7" for nine columns and seven rows."""
    columns, cross, rows = str(size).lower().partition("x")
    return int(rows if cross else columns), int(columns)


def board_size(text: str) -> int | str:
    """A square's side, or else the text of both sides."""
    rows, columns = board_sides(text)
    return columns if rows == columns else f"{columns}x{rows}"


BoardSize = Annotated[int | str, BeforeValidator(board_size)]
_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}
_KINDS |= {BoardSize: "a whole number, or columns and rows such as 9x7"}  # type: ignore[dict-item]


@functools.cache
def _adapter(kind: Any) -> TypeAdapter:
    return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False))


def parse_options(text: str, types: Mapping[str, Any], owner: str) -> dict[str, Any]:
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
            options[key] = _adapter(types[key]).validate_python(value.lower())
        except ValidationError:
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
