"""The layer of statements and patterns."""

import ast
import collections.abc
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from sparring.games._compiling.library import sequences
from sparring.games._compiling.library.primitives import Cell
from sparring.games._compiling.model.kinds import is_tuple
from sparring.games._compiling.translating.expressions import OPERATORS, Expressions
from sparring.games._compiling.translating.flow import (
    FALSE,
    NONE,
    TRUE,
    UNBOUND,
    Merge,
    Unreachable,
    Value,
    static,
)


class Statements(Expressions):
    def run_block(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            self.frame.node = statement
            getattr(self, f"_run_{type(statement).__name__.lower()}", self._unsupported)(statement)

    def _run_branch(self, statements: Sequence[ast.stmt]) -> None:
        self.mark_branch()
        self.run_block(statements)

    def set_variable(self, name: str, value: Value) -> None:
        value = value if self.frame.is_library else self.keep(value)
        if (cell := self.frame.variables.get(name, NONE)).cls is Cell:
            self.write_field(cell, "value", value)
        else:
            self.frame.variables = {**self.frame.variables, name: value}

    def assign(self, target: Any, value: Value) -> None:
        if isinstance(target, ast.Name):
            self.set_variable(target.id, value)
        elif isinstance(target, ast.Attribute):
            self.set_attribute(self.evaluate(target.value), target.attr, value)
        elif isinstance(target, ast.Subscript):
            self.change_item("setitem", self.evaluate(target.value), self.evaluate(target.slice), value)
        else:
            for each, part in zip(target.elts, self._parts_for(target.elts, value), strict=True):
                self.assign(each.value if isinstance(each, ast.Starred) else each, part)

    def _parts_for(self, targets: Sequence[Any], value: Value) -> list[Value]:
        star = next(
            (n for n, each in enumerate(targets) if isinstance(each, ast.Starred | ast.MatchStar)), None
        )
        if star is None:
            return self.unpack(value, len(targets))
        counts = [static(tuple(range(star))), static(tuple(range(star + 1 - len(targets), 0)))]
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
        target, name = node.target, f"i{OPERATORS[type(node.op)].rstrip('_')}"
        if isinstance(target, ast.Name):
            self.assign(target, self.operate(name, self.variable(target.id), self.evaluate(node.value)))
            return
        owner = self.evaluate(target.value)
        if isinstance(target, ast.Attribute):
            result = self.operate(name, self.attribute(owner, target.attr), self.evaluate(node.value))
            self.set_attribute(owner, target.attr, result)
        else:
            key = self.evaluate(target.slice)
            self.change_item(
                "setitem", owner, key, self.operate(name, self.item(owner, key), self.evaluate(node.value))
            )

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
        self.leave(self.frame.returns, self.evaluate(node.value) if node.value else NONE, {})
        raise Unreachable

    def _run_if(self, node: ast.If) -> None:
        self.choose(
            self.evaluate(node.test, True),
            lambda: self._run_branch(node.body),
            lambda: self._run_branch(node.orelse),
        )

    def _run_while(self, node: ast.While) -> None:
        self.run_while(node, lambda: self.evaluate(node.test, True))

    def _run_for(self, node: ast.For) -> None:
        source: Any = node.iter
        is_unrolled = self.frame.is_library and getattr(getattr(source, "func", None), "id", "") == "unrolled"
        iterable = self.iterable(source.args[0] if is_unrolled else source)
        if is_unrolled:
            fixed = static(tuple(iterable.kind.value)) if iterable.cls is range else iterable
            if is_tuple(fixed.kind):
                return self.run_unrolled(node, fixed.parts)
        return self.run_for(
            node,
            iterable,
            functools.partial(self.run_body, node),
            node.orelse,
        )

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
                    self.leave(merge, NONE, frame.variables)
                    raise Unreachable
            if frame.definition.is_generator:
                break
        self.stop()

    def _run_assert(self, node: ast.Assert) -> None:
        if __debug__:
            self.choose(self.evaluate(node.test, True), lambda: None, self.stop)

    def _run_try(self, node: ast.Try) -> None:
        classes = [self.evaluate(each.type) if each.type else static(BaseException) for each in node.handlers]
        if node.finalbody or not all(each.is_static for each in classes):
            self.give_up("`finally` is not compiled", "do without it", whole_function=True)
        frame, outer, after = self.frame, self.frame.handlers, Merge()
        merges = [None if handler.name else Merge() for handler in node.handlers]
        frame.handlers = [
            *outer,
            *zip((each.kind.value for each in classes[::-1]), merges[::-1], strict=True),
        ]
        self.attempt(unharmed := Merge(), self.run_block, node.body)
        frame.handlers = outer
        for merge, body in zip(
            [unharmed, *merges], [node.orelse, *(each.body for each in node.handlers)], strict=True
        ):
            self.attempt(after, self.follow, merge or [], body)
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
            case = node.cases[index]
            tests = [
                lambda: self._matches(case.pattern, subject),
                lambda: self.evaluate(case.guard, True) if case.guard else TRUE,
            ]
            self.choose(
                self._all(tests),
                lambda: self._run_branch(case.body),
                lambda: self._run_match(node, index + 1, subject),
            )

    def _all(self, tests: Sequence[Callable[[], Value]]) -> Value:
        return self.choose(tests[0](), lambda: self._all(tests[1:]), lambda: FALSE) if tests else TRUE

    def _capture(self, name: str, subject: Value) -> Value:
        self.set_variable(name, subject)
        return TRUE

    def _all_match(self, patterns: Sequence[Any], values: Sequence[Value]) -> Value:
        return self._all(
            [functools.partial(self._matches, *pair) for pair in zip(patterns, values, strict=True)]
        )

    def _matches(self, pattern: Any, subject: Value) -> Value:
        def is_instance(cls: Any) -> Value:
            return self.call(static(isinstance), [subject, static(cls)])

        match pattern:
            case ast.MatchValue(value):
                return self.truth(self.operate("eq", subject, self.evaluate(value)))
            case ast.MatchSingleton(value):
                return self.identical(subject, static(value))
            case ast.MatchOr(patterns):
                misses = [lambda each=each: self.negated(self._matches(each, subject)) for each in patterns]
                return self.negated(self._all(misses))
            case ast.MatchAs(name=name) | ast.MatchStar(name=name):
                inner = getattr(pattern, "pattern", None)
                tests = [functools.partial(self._matches, inner, subject)] if inner else []
                return self._all(
                    [*tests, *([functools.partial(self._capture, name, subject)] if name else [])]
                )
            case ast.MatchSequence(patterns):
                stars = sum(isinstance(each, ast.MatchStar) for each in patterns)
                return self._all(
                    [
                        lambda: is_instance(collections.abc.Sequence),
                        lambda: self.negated(is_instance((str, bytes))),
                        lambda: self.operate(
                            "ge" if stars else "eq", self.length(subject), static(len(patterns) - stars)
                        ),
                        lambda: self._all_match(patterns, self._parts_for(patterns, subject)),
                    ]
                )
            case ast.MatchClass(name, patterns, keywords, keyword_patterns) if (
                cls := self.evaluate(name)
            ).is_static:
                names = [*getattr(cls.kind.value, "__match_args__", [None])[: len(patterns)], *keywords]
                values = lambda: [self.attribute(subject, each) if each else subject for each in names]  # noqa: E731
                return self._all(
                    [
                        lambda: is_instance(cls.kind.value),
                        lambda: self._all_match([*patterns, *keyword_patterns], values()),
                    ]
                )
        self.give_up("this pattern is not compiled", "write it with `if`", whole_function=True)
