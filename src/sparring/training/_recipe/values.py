"""Reads the recipe's values: its files, and a method's constants."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparring._support.errors import unknown
from sparring.methods import Method
from sparring.settings import Layer, flatten

Traits = dict[str, bool]


def file_values(name: str, traits: Traits) -> Layer:
    return _values(tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text("utf-8")), traits)


def method_values(method: type[Method], traits: Traits) -> Layer:
    layers = [_values(vars(parent).get("recipe", {}), traits) for parent in reversed(method.__mro__)]
    return {key: value for layer in layers for key, value in layer.items()}


def _values(table: Mapping[str, Any], traits: Traits) -> Layer:
    layer = flatten({key: value for key, value in table.items() if key != "when"})
    for condition, values in table.get("when", {}).items():
        if all(_holds(term.strip(), traits) for term in condition.split(",")):
            layer |= flatten(values)
    return layer


def _holds(term: str, traits: Traits) -> bool:
    name = term.removeprefix("not ")
    if name not in traits:
        raise unknown("trait in a recipe", name, traits)
    return traits[name] == (name == term)
