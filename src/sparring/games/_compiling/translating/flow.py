"""The translator's first layer: values, the paths through a function, and the places where paths meet.

Whatever goes wrong, compiled code only stops and names the place. Python then runs the whole rule again,
and so gives the result or the error that is right by definition.
"""

import ast
import contextlib
import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from sparring.games._compiling.model.inference import Inference
from sparring.games._compiling.model.kinds import BOOL, NEVER, Kind, Number, Record, Static, Union, parts_of
from sparring.games._compiling.model.lessons import Lessons, Place
from sparring.games._compiling.translating.code import Block, Code, Operand
from sparring.games._compiling.translating.source import Definition

FAILS = "an error is raised here"
FIRST_VISIT = "this branch is taken for the first time"


def is_library(function: Any) -> bool:
    return function.__globals__.get("__name__", "").startswith("sparring.games._compiling.library.")


class Value(NamedTuple):
    kind: Any
    words: tuple[Operand, ...] = ()

    @property
    def is_static(self) -> bool:
        return isinstance(self.kind, Static)

    @property
    def cls(self) -> Any:
        return self.kind.cls

    @property
    def parts(self) -> list["Value"]:
        """Of a record, or of a static tuple."""
        values, start = [], 0
        for kind in parts_of(self.kind):
            values.append(Value(kind, self.words[start : start + kind.size]))
            start += kind.size
        return values


def static(value: Any) -> Value:
    return Value(Static(value))


def record(cls: type, parts: Sequence[Value]) -> Value:
    if cls is tuple and all(part.is_static for part in parts):
        return static(tuple(part.kind.value for part in parts))
    words = tuple(word for part in parts for word in part.words)
    return Value(Record(cls, tuple(part.kind for part in parts)), words)


NONE, TRUE, FALSE, UNBOUND = static(None), static(True), static(False), static(type("Unbound", (), {}))
Values = Sequence[Value]
Keywords = Mapping[str, Value]
Variables = Mapping[str, Value]  # it is replaced, and never changed, so that paths can share it
Merge = list[tuple[Block, Variables, Value]]  # the paths that lead to one place


class Unreachable(Exception):
    """No path goes on from here."""


@dataclass
class Frame:
    """One run of a function. Most are copied into the LLVM function of the frame that calls them."""

    definition: Definition
    function: Any  # the outermost one, which has the globals
    scope: object  # the same in each pass, for remembering kinds
    caller: "Frame | None"
    code: Code
    node: Any
    variables: Variables = field(default_factory=dict)
    expression: ast.expr | None = None  # the outermost one that is being translated
    returns: Merge = field(default_factory=list)
    loops: list[tuple[Merge, Merge]] = field(default_factory=list)  # for `break` and `continue`
    handlers: Sequence[tuple[Any, Merge | None]] = ()  # with the classes that each one catches
    on_yield: Callable[[Value], None] | None = None
    fallback: Callable[[], Value] | None = None  # lets Python do what a library function declines

    @functools.cached_property
    def is_library(self) -> bool:
        return is_library(self.function)

    def chain(self) -> Iterator["Frame"]:
        frame: Frame | None = self
        while frame is not None:
            yield frame
            frame = frame.caller


class Flow:
    frame: Frame
    code: Code
    inference: Inference
    lessons: Lessons
    places: list[Place]

    # The later layers give these.
    coerce: Callable[[Value, Kind], Value]
    call: Callable[..., Value]
    run_block: Callable[[Sequence[ast.stmt]], None]
    keep: Callable[[Value], Value]
    attribute: Callable[[Value, str], Value]
    assign: Callable[[ast.expr, Value], None]

    @property
    def users_frame(self) -> Frame:
        return next((frame for frame in self.frame.chain() if not frame.is_library), self.frame)

    @property
    def site(self) -> Hashable:
        """A place in the source that the next build will know again."""
        user, nodes = self.users_frame, []
        for frame in self.frame.chain():
            nodes.append(frame.node)
            if frame is user or frame.code is not self.code:
                break
        return tuple(nodes)

    def place(self, cause: str = FAILS, mend: str = "", lesson: Hashable = None) -> int:
        frame = self.users_frame
        catcher = next((each for each in self.frame.chain() if each.handlers), None)
        if cause is FAILS and catcher:
            cause, mend = "an error is raised and caught", "test first, so that there is none"
            lesson = "function", catcher.function.__code__
        place = Place(frame.function.__code__.co_filename, frame.node.lineno, cause, mend, lesson)
        if cause is FIRST_VISIT or place != self.places[-1]:
            self.places.append(place)
        return len(self.places) - 1

    def stop(self, *place: Any) -> NoReturn:
        self.code.fail(self.place(*place))
        raise Unreachable

    def stop_if(self, template: str, *operands: Operand, place: Sequence[Any] = ()) -> None:
        self.code.fail(self.place(*place), self.code.emit(template, *operands))

    def escalation(self, whole_function: bool = False) -> Hashable:
        """The lesson that leaves the present expression to Python, or else the function."""
        frame = self.users_frame
        if whole_function or not frame.expression or self.lessons.facts["expression", frame.expression]:
            return "function", frame.function.__code__
        return "expression", frame.expression

    def give_up(self, cause: str, mend: str) -> NoReturn:
        self.stop(cause, mend, self.escalation())

    def refuse(self, cause: str, mend: str) -> NoReturn:
        """Leave the user's whole function to Python."""
        self.stop(cause, mend, self.escalation(whole_function=True))

    def mark_branch(self) -> None:
        """The first time that a user's branch is taken, the rule is held against Python."""
        if not self.frame.is_library:
            place = self.place(FIRST_VISIT)
            read = "$p = getelementptr i8, ptr @visited, i64 {0}; $v = load i8, ptr $p, !tbaa !5"
            self.code.fail(place, self.code.emit(f"{read}; icmp eq i8 $v, 0", place))

    def run_branch(self, statements: Sequence[ast.stmt]) -> None:
        self.mark_branch()
        self.run_block(statements)

    def leave(self, merge: Merge, value: Value = NONE, variables: Variables | None = None) -> None:
        merge.append((self.code.block, self.frame.variables if variables is None else variables, value))

    def attempt(self, merge: Merge, work: Callable[..., Value | None], *arguments: Any) -> None:
        with contextlib.suppress(Unreachable):
            self.leave(merge, work(*arguments) or NONE)

    def follow(self, merge: Merge, statements: Sequence[ast.stmt]) -> None:
        self.land(merge)
        self.run_branch(statements)

    def escape(self, merge: Merge, value: Value = NONE, variables: Variables | None = None) -> NoReturn:
        self.leave(merge, value, variables)
        raise Unreachable

    def land(self, merge: Merge) -> Value:
        """Go on where the paths meet, with their variables, and return the value that they bring."""
        if not merge:
            raise Unreachable
        if len(merge) == 1:
            self.code.block, self.frame.variables, value = merge[0]
            return value
        paths = [{**variables, "": value} for _, variables, value in merge]
        merged, varying = {}, {}
        for name in dict.fromkeys(name for path in paths for name in path):
            values = [path.get(name, UNBOUND) for path in paths]
            if all(value is values[0] or value == values[0] for value in values):
                merged[name] = values[0]
            elif all(name in path for path in paths) or self.may_be_unbound(name):
                kind = functools.reduce(self.inference.join, [value.kind for value in values])
                varying[name] = self.slots_for(kind)
        after = self.code.new_block(frozenset.intersection(*(block.seen for block, _, _ in merge)))
        for (self.code.block, _, _), path in zip(merge, paths, strict=True):
            self.fill(varying, path)
            self.code.jump(after)
        self.code.block = after
        merged |= self.fetch(varying)
        value = merged.pop("")
        self.frame.variables = merged
        return value

    def may_be_unbound(self, name: str) -> bool:
        """A variable that only some paths set is forgotten where they meet, unless it is read later."""
        return self.inference.remembered(("unbound", self.frame.definition, name)) != NEVER

    def slots_for(self, kind: Kind) -> Value:
        return Value(kind, tuple(self.code.slot() for _ in range(kind.size)))

    def fill(self, slots: Variables, variables: Variables) -> None:
        for name, (kind, addresses) in slots.items():
            words = self.coerce(variables.get(name, UNBOUND), kind).words
            for word, address in zip(words, addresses, strict=True):
                self.code.do("store i64 {0}, ptr {1}", word, address)

    def fetch(self, slots: Variables) -> dict[str, Value]:
        return {
            name: Value(kind, tuple(self.code.emit("load i64, ptr {0}", address) for address in addresses))
            for name, (kind, addresses) in slots.items()
        }

    def switch(self, word: Operand, cases: Sequence[Callable[[], Value | None]]) -> Value:
        """Do the case of that number, or the last."""
        blocks = [self.code.new_block(self.code.block.seen) for _ in cases]
        self.code.switch(word, blocks)
        variables, merge = self.frame.variables, Merge()
        for self.code.block, case in zip(blocks, cases, strict=True):
            self.frame.variables = variables
            self.attempt(merge, case)
        return self.land(merge)

    def choose(self, condition: Value, yes: Callable[[], Any], no: Callable[[], Any]) -> Value:
        if condition.is_static:
            return (yes if condition.kind.value else no)()
        return self.switch(condition.words[0], [no, yes])

    def split(self, value: Value, work: Callable[[Value], Value | None]) -> Value:
        """Do the work for the member of a union that the value holds."""
        if not isinstance(value.kind, Union):
            return work(value) or NONE
        if not value.kind.members:
            self.stop()
        members = [Value(member, value.words[1 : 1 + member.size]) for member in value.kind.members]
        return self.switch(value.words[0], [functools.partial(work, member) for member in members])

    def split_all(self, values: Sequence[Value], work: Callable[..., Value | None]) -> Value:
        index = next((n for n, value in enumerate(values) if isinstance(value.kind, Union)), None)
        if index is None:
            return work(*values) or NONE
        before, after = values[:index], values[index + 1 :]
        return self.split(values[index], lambda member: self.split_all([*before, member, *after], work))

    def boolean(self, template: str, *operands: Operand, cls: type = bool) -> Value:
        """The template ends with an i1 named `$c`."""
        return Value(Number(cls), (self.code.emit(f"{template}; zext i1 $c to i64", *operands),))

    def negated(self, condition: Value) -> Value:
        if condition.is_static:
            return static(not condition.kind.value)
        return Value(BOOL, (self.code.emit("xor i64 {0}, 1", condition.words[0]),))
