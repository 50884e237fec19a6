"""Step 3: rewrites the built-in functions and methods that Numba lacks, mostly as comprehensions."""

import ast
import collections
import copy
import dataclasses
import enum
import inspect
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from sparring.games._compiling.calls import CHANCE_HEADER
from sparring.games._compiling.ordinary import conversions, library
from sparring.games._compiling.ordinary.matching import as_if_chain
from sparring.games._compiling.ordinary.operators import OPERATORS, Operator
from sparring.games._compiling.ordinary.syntax import Context, Known, at, call, expression, is_known, load
from sparring.games._compiling.ordinary.syntax import statements as filled
from sparring.games._compiling.ordinary.table_encoding import tuple_class

_NUMPY_TYPES = {bool: np.bool_, int: np.int64, float: np.float64}
_NEVER_LISTS = (ast.Constant, ast.Starred, ast.Compare, ast.Attribute)
_TAKE_A_TUPLE = (np.zeros, np.ones, np.empty, np.full, np.stack, np.concatenate, np.vstack, np.hstack)


def rewrite_idioms(
    definition: ast.FunctionDef,
    names: Iterable[Any],
    with_operators: Iterable[Any],
    state: np.dtype,
    context: Context,
) -> None:
    """`names` are the values of the function's globals. The classes `with_operators` may define `+`."""
    operators = {
        name: Operator(
            name, kind if hasattr(kind, "_fields") else tuple_class(kind), vars(kind)[f"__{name}__"]
        )
        for kind in _value_classes(with_operators)
        for name in OPERATORS.values()
        if f"__{name}__" in vars(kind) and not issubclass(kind, enum.Enum)
    }
    _Idioms(context, state, _members_of_values(names), operators, _counters(definition)).generic_visit(
        definition
    )


def _value_classes(names: Iterable[Any]) -> list[Any]:
    classes = filter(inspect.isclass, names)
    return [kind for kind in classes if issubclass(kind, enum.Enum | tuple) or dataclasses.is_dataclass(kind)]


def _members_of_values(names: Iterable[Any]) -> dict[str, Any]:
    """The methods and properties of enums, named tuples and dataclasses, where only one has that name."""
    found = collections.defaultdict(set)
    for kind in _value_classes(names):
        for name, member in vars(kind).items():
            if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
                found[name].add(member)
    return {name: members.pop() for name, members in found.items() if len(members) == 1}


def _counters(definition: ast.FunctionDef) -> set[str]:
    """The variables that hold a dict in which a missing key counts 0."""
    names = set()
    for node in ast.walk(definition):
        match node:
            case ast.Assign([ast.Name(name)], ast.Call() as made) if _makes_counter(made):
                names.add(name)
    return names


def _makes_counter(node: ast.Call) -> bool:
    is_default = (
        is_known(node.func, collections.defaultdict) and len(node.args) == 1 and is_known(node.args[0], int)
    )
    return is_default or is_known(node.func, collections.Counter)


class _Idioms(ast.NodeTransformer):
    def __init__(
        self,
        context: Context,
        state: np.dtype,
        members: dict[str, Any],
        operators: dict[str, Operator],
        counters: set[str],
    ) -> None:
        self._operators = operators
        self._counters = counters
        self._context = context
        self._shapes = {name: state[name].shape for name in state.names or ()}
        own = [name for name in state.names or () if name not in dict(CHANCE_HEADER)]
        by_type = [[name for name in own if state[name] == kind] for kind in {state[name] for name in own}]
        self._alike_fields = [names for names in by_type if len(names) > 1]  # `getattr` may choose among them
        self._members = {name: member for name, member in members.items() if name not in self._shapes}

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.ctx, ast.Load):
            return node
        if node.attr == "flat":  # Numba checks no bounds through `flat`
            return self._as(node, "array.reshape(-1)", array=node.value)
        if isinstance(member := self._members.get(node.attr), property):
            return at(node, call(member.fget, node.value))
        return at(node, call(conversions.value_of, node.value)) if node.attr == "value" else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        defined = self._operators.get(OPERATORS.get(type(node.op), ""))
        is_plain = any(isinstance(side, ast.Tuple | ast.List) for side in (node.left, node.right))
        return at(node, call(defined, node.left, node.right)) if defined and not is_plain else node

    def visit_Match(self, node: ast.Match) -> Any:
        return as_if_chain(self.generic_visit(node), self._context)  # type: ignore[arg-type]

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if getattr(node.value, "id", "") in self._counters and isinstance(node.ctx, ast.Load):
            return self._as(node, "counter.get(key, 0)", counter=node.value, key=self.visit(node.slice))
        index, shape = node.slice, self._shape_of(node.value)
        is_tuple = isinstance(index, ast.Call) and is_known(index.func, tuple) and len(index.args) == 1
        if is_tuple and shape:
            node.slice = self._fixed_tuple(index, index.args[0], len(shape))  # type: ignore[attr-defined]
        return self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> Any:
        self.generic_visit(node)
        node.targets = [self._whole_field(target) for target in node.targets]
        target = node.targets[0]
        items = target.elts if isinstance(target, ast.Tuple | ast.List) else []
        star = next((place for place, item in enumerate(items) if isinstance(item, ast.Starred)), None)
        if star is None:
            return node
        whole, after = self._context.new_name(), len(items) - star - 1
        steps = [ast.Assign([ast.Name(whole, ast.Store())], node.value)]
        for place, item in enumerate(items):
            index: ast.expr = ast.Constant(place if place < star else place - len(items))
            if isinstance(item, ast.Starred):
                item, index = (
                    item.value,
                    ast.Slice(ast.Constant(star), ast.Constant(-after) if after else None),
                )
            steps.append(ast.Assign([item], ast.Subscript(load(whole), index, ast.Load())))
        return [at(node, step) for step in steps]

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        is_counted = getattr(getattr(node.target, "value", None), "id", "") in self._counters
        is_defined = isinstance(node.target, ast.Name) and OPERATORS.get(type(node.op)) in self._operators
        if is_counted or is_defined:
            before = copy.deepcopy(node.target)
            before.ctx = ast.Load()
            return self.visit(at(node, ast.Assign([node.target], ast.BinOp(before, node.op, node.value))))
        self.generic_visit(node)
        node.target = self._whole_field(node.target)
        return node

    def visit_Expr(self, node: ast.Expr) -> Any:
        match node.value:
            case ast.Call(ast.Attribute(items, "sort"), [], [_, *_] as keywords):
                ordered = self.visit(at(node, ast.Call(Known(sorted), [items], keywords)))
                return filled(
                    node, self._context, "items[:] = ordered", items=self.visit(items), ordered=ordered
                )
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Attribute):  # a method, even if a property has its name
            method, node.func = node.func, node.func.value
            self.generic_visit(node)
            method.value, node.func = node.func, method
        else:
            self.generic_visit(node)
        keywords = {keyword.arg or "": keyword.value for keyword in node.keywords}
        if isinstance(node.func, ast.Attribute):
            return self._method(node, node.func.value, node.func.attr, keywords) or node
        if not isinstance(node.func, Known):
            return node
        function = node.func.value
        if _makes_counter(node):
            is_filled = function is collections.Counter and node.args
            return at(node, call(library.counted, *node.args) if is_filled else ast.Dict([], []))
        if isinstance(function, enum.EnumMeta) and len(node.args) == 1:
            return node.args[0]
        if str(getattr(function, "__module__", "")).startswith("numpy") or isinstance(function, np.ufunc):
            return self._numpy_call(node, function, keywords)
        if any(isinstance(argument, ast.Starred) for argument in node.args):
            return node
        return (
            self._built_in(node, function, keywords) or self._from_itertools(node, function, keywords) or node
        )

    def _method(
        self, node: ast.Call, owner: ast.expr, name: str, keywords: dict[str, Any]
    ) -> ast.expr | None:
        if inspect.isfunction(member := self._members.get(name)):
            return at(node, ast.Call(Known(member), [owner, *node.args], node.keywords))
        match name, node.args:
            case "count", [ast.Constant("1")] if isinstance(owner, ast.Call) and is_known(owner.func, bin):
                return at(node, call(library.bit_count, *owner.args))
            case "count", [item] if not isinstance(getattr(item, "value", None), str):
                template = "(_wanted := item, sum(_each == _wanted for _each in owner))[1]"
                return self._as(node, template, sum=sum, item=item, owner=owner)
            case (("bit_count" | "bit_length"), []):
                return at(node, call(getattr(library, name), owner))
            case (("diagonal" | "trace"), _):
                return at(node, ast.Call(Known(getattr(library, name)), [owner, *node.args], node.keywords))
            case "tolist", []:
                return at(node, call(conversions.as_nested_lists, owner))
            case "copy", []:
                return at(node, call(conversions.copied, owner))
            case "popleft", []:
                return self._as(node, "owner.pop(0)", owner=owner)
            case "appendleft", [item]:
                return self._as(node, "owner.insert(0, item)", owner=owner, item=item)
            case "astype", [kind]:
                node.args = [_numpy_type(kind)]
            case (("any" | "all"), _) if axis := keywords.get("axis", node.args[0] if node.args else None):
                return self._along_axis(node, name, owner, axis)
        return None

    def _numpy_call(self, node: ast.Call, function: Any, keywords: dict[str, Any]) -> ast.expr:
        axis = keywords.get("axis", node.args[1] if len(node.args) > 1 else None)
        if function in (np.any, np.all) and axis:
            return self._along_axis(node, function.__name__, node.args[0], axis)
        if function is np.unravel_index and isinstance(shape := node.args[-1], ast.Tuple):
            return self._fixed_tuple(node, call(library.coordinates, *node.args), len(shape.elts))
        if function in (np.diagonal, np.trace, np.unravel_index):
            return at(node, ast.Call(Known(getattr(library, function.__name__)), node.args, node.keywords))
        if function is np.array and node.args:
            kind = keywords.get("dtype", node.args[1] if len(node.args) > 1 else None)
            array = call(np.asarray, call(conversions.as_array, node.args[0]))
            return self._as(
                node,
                "array.astype(kind)" if kind else "array.copy()",
                array=array,
                kind=kind and _numpy_type(kind),
            )
        if function is np.stack and not axis:
            return at(node, call(conversions.as_array, node.args[0]))
        if function is np.flip and isinstance(axis, ast.Constant) and axis.value in (0, 1):
            return self._as(node, "array[:, ::-1]" if axis.value else "array[::-1]", array=node.args[0])
        for keyword in node.keywords:
            keyword.value = _numpy_type(keyword.value)
        for place, argument in enumerate(node.args):
            if function in _TAKE_A_TUPLE and place == 0:
                is_written = isinstance(argument, ast.List)
                node.args[0] = at(argument, ast.Tuple(argument.elts, ast.Load())) if is_written else argument  # type: ignore[attr-defined]
            elif isinstance(argument, Known) and inspect.isclass(argument.value):
                node.args[place] = _numpy_type(argument)
            elif not (isinstance(argument, _NEVER_LISTS) or inspect.isclass(function)):
                node.args[place] = at(argument, call(conversions.as_array, argument))
        return node

    def _along_axis(self, node: ast.AST, name: str, array: ast.expr, axis: ast.expr) -> ast.expr:
        count = "(array != 0).sum({}) > 0" if name == "any" else "(array == 0).sum({}) == 0"
        return self._as(node, count.format("axis=axis % array.ndim"), array=array, axis=axis)

    def _built_in(self, node: ast.Call, function: Any, keywords: dict[str, Any]) -> ast.expr | None:
        name = getattr(function, "__name__", "")
        if function in (copy.copy, copy.deepcopy):
            return at(
                node, call(conversions.copied if name == "copy" else conversions.deeply_copied, *node.args)
            )
        if function is collections.deque and not keywords:
            name = "list"
        elif getattr(function, "__module__", "") != "builtins":
            return None
        match name, node.args:
            case (("any" | "all" | "sum" | "next"), [items, *rest]) if (name, type(items)) != (
                "next",
                ast.Name,
            ):
                if isinstance(items, ast.Call) and is_known(items.func, iter):
                    items = items.args[0]
                if not isinstance(items, ast.GeneratorExp):
                    items = self._as(node, "(_each for _each in items)", items=items)
                return at(node, call(function, items, *rest, *keywords.values()))
            case (("min" | "max"), [items, *rest]) if keywords or not rest:
                items = at(node, ast.Tuple(node.args, ast.Load())) if rest else items
                pick = library.least if name == "min" else library.greatest
                pairs = self._keyed(node, items, keywords.get("key"))
                if "default" not in keywords:
                    return at(node, call(pick, pairs))
                template = "pick(_pairs) if (_pairs := pairs) else default"
                return self._as(node, template, pick=pick, pairs=pairs, default=keywords["default"])
            case "sorted", [items]:
                pairs = self._keyed(node, items, keywords.get("key"))
                return at(node, call(library.in_order, pairs, keywords.get("reverse", ast.Constant(False))))
            case (("list" | "tuple"), []):
                return at(node, ast.List([], ast.Load()))
            case "getattr", [owner, ast.Constant(str(attribute))]:
                return at(node, ast.Attribute(owner, attribute, ast.Load()))
            case "getattr", [owner, chosen] if len(self._alike_fields) == 1:
                *others, last = self._alike_fields[0]
                choices = "".join(f"owner.{field} if chosen == {field!r} else " for field in others)
                return self._as(node, f"{choices}owner.{last}", owner=owner, chosen=chosen)
            case "getattr", _:
                cause = "compiled code cannot choose an attribute by a text"
                return self._context.refuse(
                    node, cause, "choose it with `if`, or make the fields rows of one array"
                )
            case "list", [ast.GeneratorExp() | ast.ListComp() as items]:
                return at(node, ast.ListComp(items.elt, items.generators))
            case "float", [number] if not isinstance(number, ast.Constant):  # Numba's refuses a truth value
                return self._as(node, "1.0 * number", number=number)
            case "dict", [] if not keywords:
                return at(node, ast.Dict([], []))
            case "list", [items]:
                return self._as(node, "[_each for _each in items]", items=items)
            case "tuple", [items] if len(shape := self._shape_of(items)) == 1:
                return self._fixed_tuple(node, items, shape[0])
            case "tuple", [items]:
                return at(node, call(conversions.as_tuple, items))
            case (("set" | "frozenset"), []):
                return at(node, ast.Set([]))
            case (("set" | "frozenset"), [items]):
                return self._as(node, "{_each for _each in items}", items=items)
            case "reversed", [ast.Call() as numbers] if is_known(numbers.func, range):
                return at(node, call(library.backwards, numbers))
            case "reversed", [items]:
                return self._as(node, "[_each for _each in items][::-1]", items=items)
            case "map", [convert, items]:
                target, value = self._applied(node, convert)
                return at(node, ast.ListComp(value, [ast.comprehension(target, items, [], 0)]))
            case "filter", [test, items]:
                target, value = self._applied(node, test)
                return at(node, ast.ListComp(load(target.id), [ast.comprehension(target, items, [value], 0)]))
            case "enumerate", [items] if keywords:
                return at(node, call(enumerate, items, *keywords.values()))
            case "zip", _:
                node.keywords = []
        return None

    def _from_itertools(self, node: ast.Call, function: Any, keywords: dict[str, Any]) -> ast.expr | None:
        repeat = keywords.get("repeat", ast.Constant(1))
        if function is itertools.product and isinstance(repeat, ast.Constant):
            factors = {f"items{number}": items for number, items in enumerate(node.args * repeat.value)}  # type: ignore[operator]
            names = [f"_{number}" for number in range(len(factors))]
            loops = " ".join(f"for {name} in {items}" for name, items in zip(names, factors, strict=True))
            return self._as(node, f"[({', '.join(names)},) {loops}]", **factors)
        if function is itertools.chain and node.args:
            return at(node, ast.List([ast.Starred(items, ast.Load()) for items in node.args], ast.Load()))
        match node.args:
            case [items] if function == itertools.chain.from_iterable:
                return self._as(node, "[_each for _part in items for _each in _part]", items=items)
            case [test, items] if function is itertools.takewhile:
                target, value = self._applied(node, test)
                return at(
                    node,
                    call(
                        function,
                        ast.DictComp(value, load(target.id), [ast.comprehension(target, items, [], 0)]),
                    ),
                )
            case [items, stop] if function is itertools.islice:
                return self._as(node, "[_each for _each in items][:stop]", items=items, stop=stop)
            case [items] if function is itertools.pairwise:
                loops = "for _all in ([_x for _x in items],) for _k in range(1, len(_all))"
                return self._as(
                    node, f"[(_all[_k - 1], _all[_k]) {loops}]", items=items, range=range, len=len
                )
            case [items, ast.Constant(int(size))] if function in (
                itertools.combinations,
                itertools.permutations,
            ):
                loops = "for _all in ([_x for _x in items],)"
                for number in range(size):
                    is_rising = function is itertools.combinations and number
                    loops += f" for _{number} in range({f'_{number - 1} + 1' if is_rising else 0}, len(_all))"
                    loops += "".join(f" if _{number} != _{earlier}" for earlier in range(number))
                picked = ", ".join(f"_all[_{number}]" for number in range(size))
                return self._as(node, f"[({picked},) {loops}]", items=items, range=range, len=len)
        return None

    def _keyed(self, node: ast.AST, items: ast.expr, key: ast.expr | None) -> ast.expr:
        """A list of (key, item)."""
        if key is None and isinstance(items, ast.GeneratorExp):
            pair = self._as(node, "((_item := item), _item)", item=items.elt)
            return at(node, ast.ListComp(pair, items.generators))
        target, value = self._applied(node, key)
        pair = ast.Tuple([value, load(target.id)], ast.Load())
        return at(node, ast.ListComp(pair, [ast.comprehension(target, items, [], 0)]))

    def _applied(self, node: ast.AST, function: ast.expr | None) -> tuple[ast.Name, ast.expr]:
        """A variable, and the function's value for it. None stands for the variable itself."""
        if isinstance(function, ast.Lambda):
            return ast.Name(function.args.args[0].arg, ast.Store()), function.body
        name = self._context.new_name()
        if function is None or isinstance(function, ast.Constant):
            return ast.Name(name, ast.Store()), load(name)
        return ast.Name(name, ast.Store()), self.visit(at(node, ast.Call(function, [load(name)], [])))

    def _shape_of(self, node: ast.expr) -> tuple[int, ...]:
        """Of a field of the state, or of a row of one; () for anything else."""
        if isinstance(node, ast.Subscript) and not isinstance(node.slice, ast.Slice | ast.Tuple):
            return self._shape_of(node.value)[1:]
        return self._shapes.get(node.attr, ()) if isinstance(node, ast.Attribute) else ()

    def _fixed_tuple(self, node: ast.AST, items: ast.expr, length: int) -> ast.expr:
        rest = "".join(f"_items[{place}], " for place in range(1, length))
        return self._as(node, f"((_items := items)[0], {rest})", items=items)

    def _whole_field(self, target: Any) -> Any:
        """`state.board = other` as `state.board[:] = other`, which checks the shape."""
        if not (isinstance(target, ast.Attribute) and self._shape_of(target)):
            return target
        target.ctx = ast.Load()
        return at(target, ast.Subscript(target, ast.Slice(), ast.Store()))

    def _as(self, node: ast.AST, template: str, /, **parts: Any) -> ast.expr:
        return expression(node, self._context, template, **parts)


def _numpy_type(node: ast.expr) -> ast.expr:
    return at(node, Known(_NUMPY_TYPES[node.value])) if is_known(node, *_NUMPY_TYPES) else node  # type: ignore[attr-defined]
