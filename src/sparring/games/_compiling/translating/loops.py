"""The layer of loops. A `for` copies its generator in, and each `yield` there leads to the body."""

import ast
import contextlib
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from sparring.games._compiling.library.primitives import Resumable
from sparring.games._compiling.translating.code import Block
from sparring.games._compiling.translating.flow import UNBOUND, Merge, Unreachable, Value, is_library
from sparring.games._compiling.translating.operations import Operations
from sparring.games._compiling.translating.source import names_bound_in


class Loops(Operations):
    def _carry(self, node: Any, names: Iterable[str]) -> dict[str, Value]:
        """Move the variables that a loop changes into slots."""
        frame, slots = self.frame, {}
        for name in sorted(set(names)):
            if name in frame.variables or self.may_be_unbound(name):
                kind = self.inference.loosened(frame.variables.get(name, UNBOUND).kind)
                kind = self.inference.widen((frame.scope, node, name), kind, is_new=True)
                slots[name] = self.slots_for(kind)
        self.fill(slots, frame.variables)
        return slots

    def _carry_back(self, node: Any, slots: dict[str, Value]) -> None:
        scope, now = self.frame.scope, self.frame.variables
        kinds = [self.inference.widen((scope, node, name), now.get(name, UNBOUND).kind) for name in slots]
        if kinds == [slot.kind for slot in slots.values()]:
            self.fill(slots, now)
        else:
            self.inference.has_widened = True

    def _round(self, body: Callable[[], None], breaks: Merge) -> None:
        self.frame.loops.append((breaks, continues := Merge()))
        self.attempt(continues, body)
        self.frame.loops.pop()
        self.land(continues)

    def run_while(self, node: ast.While, test: Callable[[], Value]) -> None:
        slots, ends, breaks = self._carry(node, names_bound_in(node)), Merge(), Merge()
        self.code.jump(header := self.code.new_block())
        self.code.block = header
        self.frame.variables = {**self.frame.variables, **self.fetch(slots)}

        def body() -> None:
            self.choose(test(), self.mark_branch, lambda: self.escape(ends))
            self.run_block(node.body)

        with contextlib.suppress(Unreachable):
            self._round(body, breaks)
            self._carry_back(node, slots)
            self.code.jump(header)
        self._finish(ends, node.orelse, breaks)

    def _finish(self, ends: Merge, otherwise: Sequence[ast.stmt], breaks: Merge) -> None:
        if otherwise:
            self.attempt(breaks, self.follow, ends, otherwise)
        self.land(breaks if otherwise else [*ends, *breaks])

    def run_body(self, node: ast.For, item: Value) -> None:
        self.mark_branch()
        self.assign(node.target, item)
        self.run_block(node.body)

    def run_unrolled(self, node: ast.For, items: Sequence[Value]) -> None:
        ends, breaks = Merge(), Merge()
        with contextlib.suppress(Unreachable):
            for item in items:
                self._round(functools.partial(self.run_body, node, item), breaks)
            self.leave(ends)
        self._finish(ends, node.orelse, breaks)

    def run_for(self, node: Any, iterable: Value, body: Callable[[Value], None]) -> None:
        names = names_bound_in(node)
        generators, code = self.iterate(iterable), self.code
        if not self.frame.is_library:
            self.share(generators.kind, only=names)
        slots, before, point = self._carry(node, names), self.frame.variables, code.slot()
        yields, ends, breaks = Merge(), Merge(), Merge()
        resumptions: list[Block] = []

        def on_yield(item: Value) -> None:
            item = self.keep(item)
            code.do("store i64 {0}, ptr {1}", len(resumptions), point)
            self.leave(yields, item, {})
            resumptions.append(code.new_block())
            code.block = resumptions[-1]

        with contextlib.suppress(Unreachable):
            self.split(generators, lambda generator: self._run_generator(generator, on_yield))
            self.leave(ends, variables={**before, **self.fetch(slots)})
        with contextlib.suppress(Unreachable):
            item = self.land(yields)
            self.frame.variables, self.frame.node = {**before, **self.fetch(slots)}, node
            self._round(lambda: body(item), breaks)
            self._carry_back(node, slots)
            code.switch(code.emit("load i64, ptr {0}", point), resumptions)
        self._finish(ends, getattr(node, "orelse", ()), breaks)

    def _run_generator(self, generator: Value, on_yield: Callable[[Value], None]) -> None:
        if generator.cls is not Resumable and not is_library(generator.parts[1].kind.value):
            definition = generator.parts[0].kind.value
            if definition in self.recursive or self.is_running(definition):
                generator = self.resumable(generator)
        if generator.cls is Resumable:
            generator = self.call(self.attribute(generator, "__iter__"))
        definition, function, *values = generator.parts
        self.copy_in(definition.kind.value, function.kind.value, values, on_yield=on_yield)
