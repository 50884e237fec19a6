"""The layer of expressions."""

import ast
import builtins
import contextlib
import functools
import inspect
import types
from collections.abc import Hashable
from typing import Any

from sparring.games._compiling.library import objects, sequences
from sparring.games._compiling.library.primitives import STAND_INS, Cell, Closure, Method, Pending, Spread
from sparring.games._compiling.model.kinds import INT, OBJECT, is_tuple, members_of
from sparring.games._compiling.translating import source
from sparring.games._compiling.translating.flow import NONE, UNBOUND, Value, record, static
from sparring.games._compiling.translating.loops import Loops

OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv",
    ast.Mod: "mod", ast.Pow: "pow", ast.LShift: "lshift", ast.RShift: "rshift", ast.MatMult: "matmul",
    ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor", ast.USub: "neg", ast.UAdd: "pos",
    ast.Invert: "invert", ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt",
    ast.GtE: "ge",
}  # fmt: skip
_COLLECTORS = {ast.ListComp: list, ast.SetComp: set, ast.DictComp: dict}


class Expressions(Loops):
    def evaluate(self, node: ast.expr, is_test: bool = False) -> Value:
        frame = self.frame
        outer_node, outer_expression = frame.node, frame.expression
        frame.node, frame.expression = node, frame.expression or node
        try:
            if not frame.is_library and (reason := self.lessons.reasons.get(("expression", node))):
                value = self._in_python(node, reason)
            elif isinstance(node, ast.BoolOp):
                return self._either(node, is_test)
            else:
                value = getattr(self, f"_evaluate_{type(node).__name__.lower()}", self._unsupported)(node)
            return self.truth(value) if is_test else value
        finally:
            frame.node, frame.expression = outer_node, outer_expression

    def _unsupported(self, node: Any) -> Value:
        self.refuse(f"`{ast.unparse(node).split()[0]}` is not compiled", "do without it")

    def _in_python(self, node: ast.expr, reason: Any) -> Value:
        inner, function = list(ast.walk(node)), self.frame.function
        if any(isinstance(each, ast.NamedExpr | ast.Yield | ast.YieldFrom) for each in inner):
            self.refuse(reason.cause, reason.mend)
        used = {each.id for each in inner if isinstance(each, ast.Name)}
        names = sorted(used & {*self.frame.variables, *function.__code__.co_freevars})
        file = function.__code__.co_filename
        made = source.function_from(source.arguments_named(names), node, file, function.__globals__)
        made = self.answers.setdefault((node, function, tuple(names)), made)
        return self.ask(made, [self.variable(name) for name in names], why=reason)

    def branch(self, node: ast.expr, is_test: bool = False) -> Value:
        self.mark_branch()
        return self.evaluate(node, is_test)

    def _either(self, node: ast.BoolOp, is_test: bool) -> Value:
        value, is_or = self.evaluate(node.values[0], is_test), isinstance(node.op, ast.Or)
        if len(node.values) == 1:
            return value
        rest = ast.copy_location(ast.BoolOp(node.op, node.values[1:]), node)
        cases = [lambda: static(is_or) if is_test else value, lambda: self.branch(rest, is_test)]
        return self.choose(self.truth(value), *(cases if is_or else cases[::-1]))

    def _evaluate_constant(self, node: ast.Constant) -> Value:
        return static(node.value)

    def _evaluate_name(self, node: ast.Name) -> Value:
        return self.variable(node.id)

    def variable(self, name: str) -> Value:
        frame = self.frame
        if (value := frame.variables.get(name)) is not None:
            if value.cls is Cell:
                is_set = self.has_field(value, "value")
                return self.choose(is_set, lambda: self.read_field(value, "value"), self.stop)
            if UNBOUND.kind in members_of(value.kind):
                return self.split(value, lambda member: self.stop() if member == UNBOUND else member)
            return value
        if name in frame.definition.locals:
            self.inference.widen(("unbound", frame.definition, name), INT)
            self.stop()
        code, space = frame.function.__code__, frame.function.__globals__
        if name in code.co_freevars:
            space, name = frame.function.__closure__[code.co_freevars.index(name)], "cell_contents"
        is_global = isinstance(space, dict)
        if not frame.is_library and not self.inference.constants.freeze(space, name):
            live = Value(OBJECT, (self.handles.number(space),))
            return self.item(live, static(name)) if is_global else self.attribute(live, name)
        if is_global and name in space:
            return self.constant(space[name])
        with contextlib.suppress(AttributeError, ValueError):
            return self.constant(getattr(builtins if is_global else space, name))
        self.stop()

    def _evaluate_attribute(self, node: ast.Attribute) -> Value:
        return self.attribute(self.evaluate(node.value), node.attr)

    def _evaluate_subscript(self, node: ast.Subscript) -> Value:
        return self.item(self.evaluate(node.value), self.evaluate(node.slice))

    def _evaluate_slice(self, node: ast.Slice) -> Value:
        bounds = [self.evaluate(part) if part else NONE for part in (node.lower, node.upper, node.step)]
        return self.call(static(slice), bounds)

    def _evaluate_binop(self, node: ast.BinOp) -> Value:
        return self.operate(OPERATORS[type(node.op)], self.evaluate(node.left), self.evaluate(node.right))

    def _evaluate_unaryop(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not):
            return self.negated(self.evaluate(node.operand, is_test=True))
        return self.operate(OPERATORS[type(node.op)], self.evaluate(node.operand))

    def _evaluate_compare(self, node: ast.Compare, index: int = 0, left: Value | None = None) -> Value:
        left, relation, operand = left or self.evaluate(node.left), node.ops[index], node.comparators[index]
        is_search = isinstance(relation, ast.In | ast.NotIn)
        right = self.iterable(operand) if is_search else self.evaluate(operand)
        if type(relation) in OPERATORS:
            result = self.operate(OPERATORS[type(relation)], left, right)
        else:
            result = self.contains(right, left) if is_search else self.identical(left, right)
            result = self.negated(result) if isinstance(relation, ast.NotIn | ast.IsNot) else result
        if index + 1 == len(node.ops):
            return result
        rest = functools.partial(self._evaluate_compare, node, index + 1, right)
        return self.choose(self.truth(result), rest, lambda: result)

    def _evaluate_ifexp(self, node: ast.IfExp) -> Value:
        test = self.evaluate(node.test, True)
        return self.choose(test, lambda: self.branch(node.body), lambda: self.branch(node.orelse))

    def _evaluate_namedexpr(self, node: ast.NamedExpr) -> Value:
        self.assign(node.target, value := self.keep(self.evaluate(node.value)))
        return value

    def _evaluate_joinedstr(self, node: ast.JoinedStr) -> Value:
        parts = [self.evaluate(part) for part in node.values]
        return functools.reduce(functools.partial(self.operate, "add"), parts, static(""))

    def _evaluate_formattedvalue(self, node: ast.FormattedValue) -> Value:
        value = self.evaluate(node.value)
        if node.conversion >= 0:
            value = self.call(static({"s": str, "r": repr, "a": ascii}[chr(node.conversion)]), [value])
        form = self.evaluate(node.format_spec) if node.format_spec else static("")
        return self.call(static(format), [value, form])

    def iterable(self, node: ast.expr) -> Value:
        """A display that is only searched or looped over needs no memory. Python knows that too."""
        if isinstance(node, ast.List):
            return self._evaluate_tuple(node)
        return self._constant_set(node) or self.evaluate(node)

    def _constant_set(self, node: ast.expr) -> Value | None:
        """Python builds a display of constants from a frozen set, whose order it inherits."""
        with contextlib.suppress(ValueError, TypeError):
            wanted = sorted(map(repr, ast.literal_eval(node))) if isinstance(node, ast.Set) else None
            for code in source.code_objects(self.frame.function.__code__) if wanted else ():
                for constant in code.co_consts:
                    if isinstance(constant, frozenset) and sorted(map(repr, constant)) == wanted:
                        return static(constant)
        return None

    def _evaluate_tuple(self, node: Any) -> Value:
        result, keep = static(()), (lambda value: value) if self.frame.is_library else self.keep
        for element in node.elts:
            if isinstance(element, ast.Starred):
                more = self.call(static(tuple), [self.evaluate(element.value)])
            else:
                more = record(tuple, [keep(self.evaluate(element))])
            if is_tuple(result.kind) and is_tuple(more.kind):
                result = record(tuple, [*result.parts, *more.parts])
            else:
                result = self.operate("add", result, more)
        return result

    def _evaluate_list(self, node: ast.List) -> Value:
        return self.call(static(list), [self._evaluate_tuple(node)])

    def _evaluate_set(self, node: ast.Set) -> Value:
        if len(node.elts) > 2 and (constants := self._constant_set(node)):
            return self.call(static(set), [constants])
        made = self.call(static(set))
        for element in node.elts:
            is_starred = isinstance(element, ast.Starred)
            value = self.evaluate(element.value if is_starred else element)  # type: ignore[attr-defined]
            self.call(self.attribute(made, "update" if is_starred else "add"), [value])
        return made

    def _evaluate_dict(self, node: ast.Dict) -> Value:
        made = self.call(static(dict))
        for key, value in zip(node.keys, node.values, strict=True):
            if key is None:
                self.call(self.attribute(made, "update"), [self.evaluate(value)])
            else:
                self.change_item("setitem", made, self.evaluate(key), self.evaluate(value))
        return made

    def _evaluate_generatorexp(self, node: Any) -> Value:
        definition, first = self.frame.definition.inner[node], node.generators[0]
        pending = self.inner_function(Pending, definition, self.iterate(self.iterable(first.iter)))
        return self.call(static(_COLLECTORS[type(node)]), [pending]) if type(node) in _COLLECTORS else pending

    _evaluate_listcomp = _evaluate_setcomp = _evaluate_dictcomp = _evaluate_generatorexp

    def _evaluate_lambda(self, node: Any) -> Value:
        definition = self.frame.definition.inner[node]
        defaults = record(tuple, [self.keep(self.evaluate(default)) for default in definition.defaults])
        return self.inner_function(Closure, definition, defaults)

    def _evaluate_yield(self, node: ast.Yield) -> Value:
        assert self.frame.on_yield
        self.frame.on_yield(self.evaluate(node.value) if node.value else NONE)
        return NONE

    def _evaluate_yieldfrom(self, node: ast.YieldFrom) -> Value:
        assert self.frame.on_yield
        self.run_for(node, self.evaluate(node.value), self.frame.on_yield)
        return NONE

    def _evaluate_call(self, node: ast.Call) -> Value:
        callee, arguments = self.evaluate(node.func), []
        for index, argument in enumerate(node.args):
            if not isinstance(argument, ast.Starred):
                arguments.append(self.evaluate(argument))
            elif is_tuple((spread := self.evaluate(argument.value)).kind):
                arguments += spread.parts
            else:
                later, (count, takes_more) = node.args[index + 1 :], _arity(callee)
                if takes_more and count == len(arguments) and not later:
                    arguments.append(record(Spread, [self.call(static(tuple), [spread])]))
                elif takes_more or any(isinstance(each, ast.Starred) for each in later):
                    arguments += self.spread(spread, -1)
                else:
                    arguments += self.spread(spread, count - len(arguments) - len(later) - len(node.keywords))
        if any(keyword.arg is None for keyword in node.keywords):
            self.give_up("`**` in a call is not compiled", "name the arguments")
        keywords = {str(each.arg): self.evaluate(each.value) for each in node.keywords}
        return self.call(callee, arguments, keywords)

    def spread(self, value: Value, count: int) -> list[Value]:
        """Where the function does not tell the count, a run does."""
        if count < 0:
            value = self.call(static(tuple), [value])
            seen = self.ask(objects.tuple_of_length, [self.length(value)], reads=True, guesses=False)
            if not is_tuple(seen.kind):
                self.give_up("`*` spreads a changing number of arguments", "pass a list")
            count = len(seen.parts)
        return self.unpack(value, count)

    def unpack(self, value: Value, count: int) -> list[Value]:
        if is_tuple(value.kind):
            return value.parts if len(value.parts) == count else self.stop()
        return self.call(static(sequences.unpacked), [value, static(tuple(range(count)))]).parts


def _arity(callee: Value) -> tuple[int, bool]:
    """How many arguments it needs, or -1 if that is open, and whether it has `*arguments`."""
    function: Any = callee.kind.value if callee.is_static else None
    bound = callee.cls in (Method, types.MethodType)
    if bound:
        function = function.__func__ if function else callee.parts[1].kind.value
    if isinstance(function, type) and hasattr(function, "_fields"):
        return -1 if function._field_defaults else len(function._fields), False  # type: ignore[attr-defined]
    if hasattr(function, "cache_info"):
        function = getattr(function, "__wrapped__", function)
    function = STAND_INS.get(function, function) if isinstance(function, Hashable) else None
    definition = source.definition_of(function) if inspect.isfunction(function) else None
    definition = callee.parts[0].kind.value if callee.cls is Closure else definition
    if not definition or definition.arguments.defaults:
        return -1, False
    given = definition.arguments
    return len(given.posonlyargs) + len(given.args) - bound, given.vararg is not None
