"""The layer of statements and patterns."""

import ast
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from sparring.games._compiling.library import sequences
from sparring.games._compiling.library.primitives import Cell
from sparring.games._compiling.model.kinds import is_tuple
from sparring.games._compiling.translating.expressions import OPERATORS, Expressions
from sparring.games._compiling.translating.flow import FALSE, NONE, UNBOUND, Merge, Value, static


class Statements(Expressions):
    def run_block(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            self.frame.node = statement
            getattr(self, f"_run_{type(statement).__name__.lower()}", self._unsupported)(statement)

    def set_variable(self, name: str, value: Value) -> None:
        value = value if self.frame.is_library else self.keep(value)
        if (cell := self.frame.variables.get(name, NONE)).cls is Cell:
            self.write_field(cell, "value", value)
        else:
            self.frame.variables = {**self.frame.variables, name: value}

    def assign(self, target: Any, value: Value) -> None:
        if not isinstance(target, ast.Tuple | ast.List):
            return self._accessors(target)[1](value)
        for each, part in zip(target.elts, self._parts_for(target.elts, value), strict=True):
            self.assign(each.value if isinstance(each, ast.Starred) else each, part)

    def _accessors(self, target: Any) -> tuple[Callable[[], Value], Callable[[Value], None]]:
        """Functions that read and write a variable, an attribute or an item."""
        if isinstance(target, ast.Name):
            return partial(self.variable, target.id), partial(self.set_variable, target.id)
        owner = self.evaluate(target.value)
        if name := getattr(target, "attr", None):
            return partial(self.attribute, owner, name), partial(self.set_attribute, owner, name)
        key = self.evaluate(target.slice)
        return partial(self.item, owner, key), partial(self.change_item, "setitem", owner, key)

    def _parts_for(self, targets: Sequence[Any], value: Value) -> list[Value]:
        stars = [n for n, each in enumerate(targets) if isinstance(each, ast.Starred | ast.MatchStar)]
        if not stars:
            return self.unpack(value, len(targets))
        counts = [static(tuple(range(stars[0]))), static(tuple(range(stars[0] + 1 - len(targets), 0)))]
        return self.call(static(sequences.unpacked_around), [value, *counts]).parts

    def _run_expr(self, node: ast.Expr) -> None:
        self.evaluate(node.value)

    def _run_pass(self, node: ast.stmt) -> None:
        pass

    _run_nonlocal = _run_pass

    def _run_assign(self, node: ast.Assign) -> None:
        value = self.evaluate(node.value)
        value = self.keep(value) if len(node.targets) > 1 else value
        for target in node.targets:
            self.assign(target, value)

    def _run_annassign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self.assign(node.target, self.evaluate(node.value))

    def _run_augassign(self, node: ast.AugAssign) -> None:
        read, write = self._accessors(node.target)
        write(self.operate(f"i{OPERATORS[type(node.op)].rstrip('_')}", read(), self.evaluate(node.value)))

    def _run_delete(self, node: ast.Delete) -> None:
        for target in node.targets:
            if isinstance(target, ast.Subscript):
                self.change_item("delitem", self.evaluate(target.value), self.evaluate(target.slice))
            elif isinstance(target, ast.Name) and self.frame.variables.get(target.id, NONE).cls is not Cell:
                self.variable(target.id)
                self.set_variable(target.id, UNBOUND)
            else:
                self._unsupported(node)

    def _run_return(self, node: ast.Return) -> None:
        if node.value and self.frame.definition.is_generator:
            self._unsupported(node)
        self.escape(self.frame.returns, self.evaluate(node.value) if node.value else NONE, {})

    def _run_if(self, node: ast.If) -> None:
        test = self.evaluate(node.test, True)
        self.choose(test, lambda: self.run_branch(node.body), lambda: self.run_branch(node.orelse))

    def _run_while(self, node: ast.While) -> None:
        self.run_while(node, lambda: self.evaluate(node.test, True))

    def _run_for(self, node: ast.For) -> None:
        source: Any = node.iter
        is_library_call = self.frame.is_library and isinstance(source, ast.Call)
        is_unrolled = is_library_call and ast.unparse(source.func) in ("unrolled", "primitives.unrolled")
        iterable = self.iterable(source.args[0] if is_unrolled else source)
        if is_unrolled:
            fixed = static(tuple(iterable.kind.value)) if iterable.cls is range else iterable
            if is_tuple(fixed.kind):
                return self.run_unrolled(node, fixed.parts)
        return self.run_for(node, iterable, partial(self.run_body, node))

    def _run_break(self, node: ast.Break) -> None:
        self.escape(self.frame.loops[-1][0])

    def _run_continue(self, node: ast.Continue) -> None:
        self.escape(self.frame.loops[-1][1])

    def _run_raise(self, node: ast.Raise) -> None:
        """A handler is jumped to if it is near. Otherwise Python runs the whole rule, and handles it."""
        named = node.exc.func if isinstance(node.exc, ast.Call) else node.exc
        frames = [*itertools.takewhile(lambda frame: frame.code is self.code, self.frame.chain())]
        error = self.evaluate(named) if named and any(frame.handlers for frame in frames) else NONE
        for frame in frames if error.is_static and isinstance(error.kind.value, type) else ():
            for classes, merge in reversed(frame.handlers):
                if issubclass(error.kind.value, classes):
                    if merge is None or error.kind.value is NotImplementedError:
                        self.stop()
                    self.escape(merge, NONE, frame.variables)
            if frame.definition.is_generator:
                break
        self.stop()

    def _run_assert(self, node: ast.Assert) -> None:
        if __debug__:
            self.choose(self.evaluate(node.test, True), lambda: None, self.stop)

    def _run_try(self, node: ast.Try) -> None:
        classes = [self.evaluate(each.type) if each.type else static(BaseException) for each in node.handlers]
        if node.finalbody or not all(each.is_static for each in classes):
            self.refuse("`finally` is not compiled", "do without it")
        frame, outer, after = self.frame, self.frame.handlers, Merge()
        merges = [None if handler.name else Merge() for handler in node.handlers]
        caught = [each.kind.value for each in classes]
        frame.handlers = [*outer, *zip(caught[::-1], merges[::-1], strict=True)]
        self.attempt(unharmed := Merge(), self.run_block, node.body)
        frame.handlers = outer
        self.attempt(after, self.follow, unharmed, node.orelse)
        for merge, handler in zip(merges, node.handlers, strict=True):
            self.attempt(after, self.follow, merge or [], handler.body)
        self.land(after)

    def _run_functiondef(self, node: ast.FunctionDef) -> None:
        decorators = [self.evaluate(decorator) for decorator in node.decorator_list]
        function = self._evaluate_lambda(node)
        for decorator in reversed(decorators):
            function = self.call(decorator, [function])
        self.set_variable(node.name, function)

    def _run_import(self, node: ast.Import | ast.ImportFrom) -> None:
        space: dict[str, Any] = {}
        code = compile(ast.Module([node], []), self.frame.function.__code__.co_filename, "exec")
        try:
            exec(code, self.frame.function.__globals__, space)
        except ImportError:
            self.stop()
        for name, value in space.items():
            self.set_variable(name, self.constant(value))

    _run_importfrom = _run_import

    def _run_match(self, node: ast.Match, index: int = 0, subject: Value | None = None) -> None:
        subject = subject or self.keep(self.evaluate(node.subject))
        if index < len(node.cases):
            case, rest = node.cases[index], partial(self._run_match, node, index + 1, subject)
            self.choose(self._all(self._tests(case, subject)), lambda: self.run_branch(case.body), rest)

    def _all(self, tests: Iterator[Value]) -> Value:
        """Each test is translated only where those before it hold."""
        test = next(tests, None)
        return self.choose(test, lambda: self._all(tests), lambda: FALSE) if test else static(True)

    def _tests(self, pattern: Any, subject: Value) -> Iterator[Value]:
        """What must hold for a case or a pattern to match. It also binds the pattern's names."""
        match pattern:
            case ast.match_case(inner, guard):
                yield from self._tests(inner, subject)
                if guard:
                    yield self.evaluate(guard, True)
            case ast.MatchValue(value):
                yield self.truth(self.operate("eq", subject, self.evaluate(value)))
            case ast.MatchSingleton(value):
                yield self.identical(subject, static(value))
            case ast.MatchOr(patterns):
                misses = (self.negated(self._all(self._tests(each, subject))) for each in patterns)
                yield self.negated(self._all(misses))
            case ast.MatchAs(name=name) | ast.MatchStar(name=name):
                if aliased := getattr(pattern, "pattern", None):
                    yield from self._tests(aliased, subject)
                if name:
                    self.set_variable(name, subject)
            case ast.MatchSequence(patterns):
                count = sum(not isinstance(each, ast.MatchStar) for each in patterns)
                relation = "ge" if count < len(patterns) else "eq"
                yield self.call(static(isinstance), [subject, static(Sequence)])
                yield self.negated(self.call(static(isinstance), [subject, static((str, bytes))]))
                yield self.operate(relation, self.length(subject), static(count))
                for pair in zip(patterns, self._parts_for(patterns, subject), strict=True):
                    yield from self._tests(*pair)
            case ast.MatchClass(named, patterns, keywords) if (cls := self.evaluate(named)).is_static:
                yield self.call(static(isinstance), [subject, cls])
                names = [*getattr(cls.kind.value, "__match_args__", [None])[: len(patterns)], *keywords]
                values = [self.attribute(subject, each) if each else subject for each in names]
                for pair in zip([*patterns, *pattern.kwd_patterns], values, strict=True):
                    yield from self._tests(*pair)
            case _:
                self.refuse("this pattern is not compiled", "write it with `if`")
