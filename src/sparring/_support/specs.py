"""The `NAME:key=value,...` form in which games and players are named."""

import math
from collections.abc import Mapping
from typing import Any

from sparring._support.errors import InputError, quote, unknown

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}


def parse_options(text: str, types: Mapping[str, type], owner: str) -> dict[str, Any]:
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


def _convert(text: str, kind: type) -> Any:
    if kind is bool:
        return _TRUTHS[text]
    value = kind(text)
    if kind is float and not math.isfinite(value):
        raise ValueError(text)
    return value
