"""Translates a game's rules to one LLVM module."""

import ast
import contextlib
import sys
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NamedTuple

from sparring.games._compiling.model.inference import Inference
from sparring.games._compiling.model.kinds import INT
from sparring.games._compiling.model.lessons import Constants, Lessons, Place
from sparring.games._compiling.model.words import Handles
from sparring.games._compiling.translating.attributes import member_of
from sparring.games._compiling.translating.code import Code
from sparring.games._compiling.translating.flow import Frame, Unreachable, Value, static
from sparring.games._compiling.translating.primitives import Primitives
from sparring.games._compiling.translating.source import Definition

_MOST_PASSES = 60
_MOST_PLACES = 60_000
_RECURSION_LIMIT = 20_000  # each frame of the rules takes some dozens of the translator's


class TooComplexError(Exception):
    pass


class Entry(NamedTuple):
    """`function(*constants, state, a, b)` takes three words, and gives a number of the class `returns`."""

    function: Callable[..., Any]
    constants: Sequence[Any]
    returns: type
    changes_state: bool


class Program(Primitives):
    def __init__(
        self, entries: Sequence[Entry], state_size: int, lessons: Lessons, packages: set[str], wraps: bool
    ) -> None:
        self.lessons, self.packages, self.wraps = lessons, packages, wraps
        self.inference = Inference(Constants(lessons))
        self.answers, self.instances, self.scopes, self.recursive, self.cells = {}, {}, {}, set(), set()
        member_of.cache_clear()  # a notebook may have changed a class
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
        try:
            for _ in range(1, _MOST_PASSES):
                cell_count = len(self.cells)
                codes = self._translate(entries)
                if len(self.cells) > cell_count:  # the kinds of closures were wrong, and not just narrow
                    self.inference, self.instances = Inference(self.inference.constants), {}
                    self.inference.has_widened = True
                if not self.inference.has_widened or len(self.places) > _MOST_PLACES:
                    break
        finally:
            sys.setrecursionlimit(limit)
        if self.inference.has_widened:
            raise TooComplexError("its values take ever new forms")
        self.text = self._module(entries, codes, state_size)

    def _translate(self, entries: Sequence[Entry]) -> list[Code]:
        self.inference.has_widened = False
        self.handles, self.roots, self.root_count = Handles(), {}, 0
        self.places, self.sites, self.codes, self.wide_divisions = [Place("", 0, "")], [], {}, set()
        codes = [Code(f"rule{index}", 3) for index in range(len(entries))]
        for entry, self.code in zip(entries, codes, strict=True):
            self.frame = Frame(_OUTERMOST, entry.function, self.code.name, None, self.code, _OUTERMOST.node)
            with contextlib.suppress(Unreachable):
                words = [Value(INT, (word,)) for word in self.code.words]
                result = self.call(static(entry.function), [*map(static, entry.constants), *words])
                number = self.split(result, lambda x: self.convert(self.lower(x), entry.returns, 1))  # noqa: B023
                self.code.write("%out", number.words)
                self.code.do("ret i64 0")
        return [*codes, *self.codes.values()]

    def _module(self, entries: Sequence[Entry], codes: Sequence[Code], state_size: int) -> str:
        runtime = resources.files(__package__).joinpath("runtime.ll").read_text()
        common, entrance, division = runtime.split("; ---\n")
        parts = [common.replace("ROOTS", str(self.root_count + 1)).replace("PLACES", str(len(self.places)))]
        for index, entry in enumerate(entries):
            text = entrance.replace("INDEX", str(index)).replace("SIZE", str(state_size))
            parts.append(text.replace("COMPARED", str(0 if entry.changes_state else state_size)))
        parts += [division.replace("BITS", str(bits)) for bits in sorted(self.wide_divisions)]
        return "\n".join([*parts, *(line for code in codes for line in code.lines())])


_OUTERMOST = Definition(ast.parse("lambda: 0", mode="eval").body)
