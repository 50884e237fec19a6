"""What users may rely on: the names that the manual shows, commands with their flags, and settings.

`released_surface.txt` lists it. A line may go only with an upgrade step in the changelog.
"""

import dataclasses
import importlib
import inspect
import pkgutil
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import pydantic
import typer

import sparring
from sparring.apps._cli import app
from sparring.arena._loading import AGENT_OPTIONS
from sparring.games._loading import GAMES, default_options
from sparring.methods._method import METHODS
from sparring.networks._models.kinds import NETWORKS
from sparring.search import SEARCHES
from sparring.settings._layers import PRESETS, all_fields
from sparring.training._selfplay.starts.schemes import STARTS

LISTED = Path(__file__).with_name("released_surface.txt")


def parameters(name, function):
    """A line for each, so that a new optional one removes no line."""
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name.startswith("_") or parameter.name == "self":
            continue
        where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place
        need = "required" if parameter.default is parameter.empty else "optional"
        yield f"{name}({parameter.name}) {where} {need}"


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sparring")]
    names = {member for base in ours for member in (*vars(base), *inspect.get_annotations(base))}
    if issubclass(kind, pydantic.BaseModel):
        return  # its fields are the settings
    has_constructor = dataclasses.is_dataclass(kind) or names & {"__init__", "__new__"}
    if has_constructor:
        yield from parameters(name, kind)
    for member in names:
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            if inspect.isfunction(value) or inspect.ismethod(value):
                yield from parameters(f"{name}.{member}", value)
            else:
                yield f"{name}.{member}"


def python_names():
    packages = [module.name for module in pkgutil.iter_modules(sparring.__path__) if module.name[0] != "_"]
    yield from (f"sparring.{name}" for name in sparring.__all__)
    for package in packages:
        module = importlib.import_module(f"sparring.{package}")
        for short in getattr(module, "__all__", ()):
            name, value = f"sparring.{package}.{short}", getattr(module, short)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            elif inspect.isfunction(value):
                yield from parameters(name, value)


def commands():
    top = typer.main.get_command(app)
    for name, command in {"": top, **top.commands}.items():
        yield f"command {name}".strip()
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield " ".join(filter(None, ["command", name, flag]))


def settings():
    for key, field in all_fields():
        yield f"setting {key} = {field.default!r}"  # a stored file means the same only while defaults stay
        if get_origin(field.annotation) is Literal:
            yield from (f"setting {key} takes {choice}" for choice in get_args(field.annotation))


def choices():
    yield from (f"method {name}" for name in METHODS.built_in)
    yield from (f"network {name}" for name in NETWORKS.built_in)
    yield from (f"search {name}" for name in SEARCHES.built_in)
    yield from (f"start scheme {name}" for name in STARTS.built_in)
    yield from (f"preset {path.stem}" for path in PRESETS.glob("*.toml"))
    yield from (f"agent option {name}" for name in AGENT_OPTIONS)
    for name in GAMES.built_in:
        yield f"game {name}"
        yield from (f"game {name}:{key}={value}" for key, value in default_options(GAMES[name]).items())


def surface():
    return {*python_names(), *commands(), *settings(), *choices()}


def test_nothing_that_was_released_has_gone():
    assert sorted(set(LISTED.read_text().splitlines()) - surface()) == []


def test_all_that_the_manual_shows_is_listed():
    root = LISTED.parent.parent
    text = "".join(
        file.read_text()
        for file in [root / "README.md", *root.glob("docs/*.md"), *root.glob("examples/*.py")]
    )
    named = {*re.findall(r"sparring(?:\.\w+)+", text)}
    for package, names in re.findall(r"from (sparring[.\w]*) import ([\w, ]+)", text):
        named |= {f"{package}.{name.strip()}" for name in names.split(",")}
    shown = (named & {*python_names()}) | {*commands(), *settings(), *choices()}
    assert len(named) > 20 and sorted(shown - set(LISTED.read_text().splitlines())) == []
