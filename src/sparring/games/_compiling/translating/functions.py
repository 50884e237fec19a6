"""The layer of functions. A user's is compiled for each kind of arguments. The library's is copied in."""

import contextlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from inspect import Signature
from typing import Any

from sparring.games._compiling.library.primitives import Cell, Closure, Pending, Resumable, Spread
from sparring.games._compiling.model.kinds import INT, NEVER, Kind, Record, Union, members_of
from sparring.games._compiling.translating import flow
from sparring.games._compiling.translating.code import FAILED, FINISHED, Block, Code
from sparring.games._compiling.translating.flow import Keywords, Value, Values, record, static
from sparring.games._compiling.translating.outside import Outside
from sparring.games._compiling.translating.source import Definition

_DEPTH = 5  # the word of the context that counts recursion
_MOST_COPIED_DEPTH = 40
_MOST_RECURSION = 900  # Python's own limit is a little higher


@dataclass(eq=False)
class Instance:
    """A function for some kinds of its parameters and captured variables."""

    definition: Definition
    function: Any
    kinds: tuple[Kind, ...]


class Functions(Outside):
    instances: dict[Hashable, Instance]  # these four last through all passes
    scopes: dict[Hashable, object]
    recursive: set[Definition]
    cells: set[tuple[Definition, str]]
    codes: dict[Instance, Code]

    def bind(self, signature: Signature, arguments: Values, keywords: Keywords, default: Any) -> list[Value]:
        """`default` gives the value for a default of the signature."""
        try:
            given = signature.bind(*arguments, **keywords).arguments
        except TypeError:
            self.stop()
        values = []
        for name, parameter in signature.parameters.items():
            if parameter.kind is parameter.VAR_POSITIONAL:
                rest = given.get(name, ())
                values.append(rest[0].parts[0] if rest and rest[0].cls is Spread else record(tuple, rest))
            elif parameter.kind is parameter.VAR_KEYWORD:
                pairs = [record(tuple, [static(key), value]) for key, value in given.get(name, {}).items()]
                values.append(self.call(static(dict), [record(tuple, pairs)]))
            else:
                values.append(given[name] if name in given else default(parameter.default))
        return values

    def enter(self, definition: Definition, function: Any, values: Values, fallback: Any = None) -> Value:
        """`values` are those of the parameters, and then of the captured variables."""
        if not (is_library := flow.is_library(function)):
            count = len(definition.parameters)
            values = [*map(self.keep, values[:count]), *values[count:]]

        def run(*members: Value) -> Value:
            if definition.is_generator:
                return record(Pending, [static(definition), static(function), *members])
            if is_library and (definition.outer or not hasattr(function, "is_outlined")):
                return self.copy_in(definition, function, members, fallback=fallback)
            return self._invoke(*self._instance(definition, function, members))[1]()

        return self.split_all(values, run) if is_library else run(*values)

    def copy_in(self, definition: Definition, function: Any, values: Values, **hooks: Any) -> Value:
        if sum(frame.code is self.code for frame in self.frame.chain()) > _MOST_COPIED_DEPTH:
            self.give_up("this data is nested too deeply", "use a flat table")
        key = self.frame.scope, self.frame.node, definition, tuple(value.kind for value in values)
        with self._frame(definition, function, self.scopes.setdefault(key, object()), self.code):
            self.frame.fallback, self.frame.on_yield = hooks.get("fallback"), hooks.get("on_yield")
            return self._run(values)

    @contextlib.contextmanager
    def _frame(self, definition: Definition, function: Any, scope: object, code: Code) -> Iterator[None]:
        caller, outer_code = self.frame, self.code
        self.frame, self.code = flow.Frame(definition, function, scope, caller, code, definition.node), code
        try:
            yield
        finally:
            self.frame, self.code = caller, outer_code

    def _run(self, values: Values) -> Value:
        frame, definition = self.frame, self.frame.definition
        variables = dict(zip([*definition.parameters, *definition.captured], values, strict=True))
        with contextlib.suppress(flow.Unreachable):
            for name in sorted(definition.locals):
                if name in definition.shared or (definition, name) in self.cells:
                    cell = self.new_object(self.inference.node((frame.scope, name), Cell))
                    if name in variables:
                        self.write_field(cell, "value", variables[name])
                    variables[name] = cell
            frame.variables = variables
            self.mark_branch()
            if definition.has_global:
                self.refuse("this changes a global variable", "keep it in the state")
            self.run_block(definition.body)
            self.leave(frame.returns, variables={})
        return self.land(frame.returns)

    def _instance(self, definition: Definition, function: Any, values: Values) -> tuple[Instance, list[Any]]:
        """With the words of its arguments."""
        if not flow.is_library(function):
            if self.is_running(definition) and definition not in self.recursive:
                self.recursive.add(definition)
                self.inference.has_widened = True
            values = [x if x.cls is str else self.loosen(x) for x in values]
        if definition in self.recursive:
            kinds = [self.inference.widen((definition, n), x.kind) for n, x in enumerate(values)]
            values = [self.coerce(*pair) for pair in zip(values, kinds, strict=True)]
        key = definition, function, tuple(value.kind for value in values)
        return self.instances.setdefault(key, Instance(*key)), [word for x in values for word in x.words]

    def is_running(self, definition: Definition) -> bool:
        return any(frame.definition is definition for frame in self.frame.chain())

    def code_of(self, instance: Instance) -> Code:
        if instance in self.codes:
            return self.codes[instance]
        definition, size = instance.definition, sum(kind.size for kind in instance.kinds)
        is_resumable = definition.is_generator
        scope = definition if definition in self.recursive else instance
        code = self.codes[instance] = Code(f"f{len(self.codes)}", 1 if is_resumable else size, is_resumable)
        with self._frame(definition, instance.function, scope, code), contextlib.suppress(flow.Unreachable):
            if is_resumable:
                self._run_resumably(instance, size)
            else:
                self._give(instance, self._run(Value(Record(tuple, instance.kinds), tuple(code.words)).parts))
        return code

    def _give(self, instance: Instance, value: Value) -> None:
        is_in_use = instance.definition.is_generator or self.inference.remembered((instance, "used")) != NEVER
        kind = self.inference.widen(instance, value.kind, is_new=not is_in_use)
        self.code.write("%out", self.coerce(value, kind).words)
        self.code.do("ret i64 0")

    def _run_resumably(self, instance: Instance, size: int) -> None:
        """Its first slot says where it goes on, and the next ones hold its arguments."""
        code, entry = self.code, self.code.block
        point, *slots = (code.slot() for _ in range(1 + size))
        blocks: list[Block] = [code.new_block(), finished := code.new_block()]

        def on_yield(value: Value) -> None:
            code.do("store i64 {0}, ptr {1}", len(blocks), point)
            self._give(instance, self.keep(value))
            blocks.append(code.new_block())
            code.block = blocks[-1]

        self.frame.on_yield, code.block = on_yield, blocks[0]
        with contextlib.suppress(flow.Unreachable):
            self._run(self.fetch({"": Value(Record(tuple, instance.kinds), tuple(slots))})[""].parts)
            code.jump(finished)
        code.block = finished
        code.do(f"store i64 1, ptr {point}; ret i64 {FINISHED}")
        code.block = entry
        code.switch(code.emit("load i64, ptr {0}", point), blocks)

    def _invoke(self, instance: Instance, words: Sequence[Any]) -> tuple[Any, Callable[[], Value]]:
        """Its status, and a function that reads its result."""
        if any(frame.code is self.codes.get(instance) for frame in self.frame.chain()):
            self.inference.widen((instance, "used"), INT)  # before its result is known
        name, kind = self.code_of(instance).name, self.inference.remembered(instance)
        out, is_counted = self.code.scratch(kind.size), instance.definition in self.recursive
        depth = self.code.read("%context", int(is_counted), _DEPTH)
        if is_counted:
            self.stop_if("icmp sge i64 {0}, {1}", *depth, _MOST_RECURSION)
            self.code.write("%context", [self.code.emit("add i64 {0}, 1", *depth)], _DEPTH)
        operands = "".join(f", i64 {{{index}}}" for index in range(len(words)))
        status = self.code.emit(f"call i64 @{name}(ptr %context, ptr {out}{operands})", *words)
        self.code.fail(None, self.code.emit("icmp eq i64 {0}, {1}", status, FAILED))
        self.code.write("%context", depth, _DEPTH)
        return status, lambda: self.stop() if kind == NEVER else Value(kind, self.code.read(out, kind.size))

    def advance(self, generator: Value) -> Value:
        """Whether it is still running, and its next item."""
        instance, frame = generator.parts
        status, result = self._invoke(instance.kind.value, frame.words)
        kind = self.inference.remembered(instance.kind.value)
        ended = Value(Record(tuple, (static(False).kind, kind)), (0,) * kind.size)
        return self.switch(status, [lambda: record(tuple, [static(True), result()]), lambda: ended])

    def keep(self, value: Value) -> Value:
        """A value that may be used later or twice. So a generator needs memory, and captures must be live."""
        if isinstance(value.kind, Union):
            is_lazy = any(member.cls in (Pending, Closure) for member in value.kind.members)
            return self.split(value, self.keep) if is_lazy else value
        if value.cls in (Pending, Closure):
            self.share(value.kind)
        return self.resumable(value) if value.cls is Pending else value

    def resumable(self, pending: Value) -> Value:
        definition, function, *values = pending.parts
        instance, words = self._instance(definition.kind.value, function.kind.value, values)
        size = self.code.emit("$n = load i64, ptr @{0}.slots; mul i64 $n, 8", self.code_of(instance).name)
        address = self.allocate(size)
        self.code.write(self.pointer(address), [0, *words])
        return record(Resumable, [static(instance), Value(INT, (address,))])

    def share(self, kind: Kind, only: Any = None) -> None:
        """Functions capture by value. Variables that could change before they run move into cells."""
        for member in members_of(kind):
            parts: Any = getattr(member, "parts", ())
            for part in parts:
                self.share(part, only)
            names = parts[0].value.captured if member.cls in (Pending, Closure) else []
            for name, captured in zip(names[::-1], parts[::-1], strict=False):
                owner = parts[0].value.outer
                while name not in owner.locals:
                    owner = owner.outer
                may_change = name in owner.rebound or flow.UNBOUND.kind in members_of(captured)
                if may_change and (only is None or name in only):
                    self.cells.add((owner, name))

    def inner_function(self, cls: type, definition: Definition, given: Value) -> Value:
        """A `Closure` with its defaults, or a `Pending` comprehension with its iterable."""
        for name in definition.captured:
            if name not in self.frame.variables:
                self.inference.widen(("unbound", self.frame.definition, name), INT)
        captured = [self.frame.variables.get(name, flow.UNBOUND) for name in definition.captured]
        return record(cls, [static(definition), static(self.frame.function), given, *captured])
