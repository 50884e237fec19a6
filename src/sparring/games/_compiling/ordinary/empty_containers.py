"""Finds out what an empty list, set or dict will hold, where only another function fills it.

Numba needs to know where the container is made. So it first gets a type of its own, `Unfilled`. Whatever
reveals the items' type notes it in `LEARNT` and fails, and the rule is compiled again.
"""

import operator
from typing import Any

from numba import types
from numba.core.errors import TypingError
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.cpython.listobj import ListInstance
from numba.cpython.setobj import SetInstance
from numba.extending import intrinsic, models, register_model
from numba.typed import Dict

LEARNT: dict[str, types.Type] = {}  # by the place in the source; Numba's lock guards it
_ADDS_AN_ITEM = ("append", "add", "insert")
_READS_A_DICT = ("get", "setdefault")
_ADDS_ITEMS = ("extend", "update")


class Unfilled(types.Opaque):
    def __init__(self, site: str, is_dict: bool) -> None:
        self.site = site
        self.is_dict = is_dict
        super().__init__(f"unfilled({site})")

    def learn(self, item: types.Type | None) -> None:
        if item is not None and item.is_precise() and "unfilled(" not in str(item):
            LEARNT.setdefault(
                self.site, types.int64 if item in types.signed_domain else types.unliteral(item)
            )

    def learn_entry(self, key: types.Type, value: types.Type) -> None:
        if self.is_dict:
            parts = [
                types.int64 if part in types.signed_domain else types.unliteral(part) for part in (key, value)
            ]
            self.learn(types.Tuple(parts))

    def learn_from(self, container: types.Type) -> None:
        if isinstance(container, types.Optional):
            container = container.type
        if isinstance(container, types.IterableType):
            self.learn(container.iterator_type.yield_type)

    def unify(self, context: Any, other: types.Type) -> None:
        self.learn_from(other)


register_model(Unfilled)(models.OpaqueModel)


def empty_maker(site: str, container: type) -> Any:
    """A function without arguments, for compiled code, that gives the empty container."""
    item = LEARNT.get(site)
    kind: types.Type = Unfilled(site, container is dict)
    if item is not None and container is dict:
        key, value = item if isinstance(item, types.BaseTuple) else (item, item)
        kind = types.DictType(key, value)
    elif item is not None:
        kind = types.Set(item) if container is set else types.List(item)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if item is None:
            return context.get_dummy_value()
        if container is dict:
            return context.compile_internal(builder, lambda: Dict.empty(key, value), kind(), [])
        return (SetInstance if container is set else ListInstance).allocate(context, builder, kind, 0).value

    @intrinsic
    def make(typing_context: Any) -> Any:
        return kind(), generate

    return make


@infer_getattr
class _Methods(AttributeTemplate):
    key = Unfilled

    def generic_resolve(self, container: Unfilled, name: str) -> Any:
        class Method(AbstractTemplate):
            key = (Unfilled, name)

            def generic(self, arguments: Any, keywords: Any) -> None:
                if name in _ADDS_AN_ITEM:
                    container.learn(arguments[-1])
                elif name in _ADDS_ITEMS:
                    container.learn_from(arguments[0])
                elif name in _READS_A_DICT and len(arguments) == 2:
                    container.learn_entry(*arguments)
                raise TypingError("its items are not known yet")

        return types.BoundFunction(Method, container)


@infer_global(operator.contains)
class _Contains(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> None:
        if isinstance(arguments[0], Unfilled) and not arguments[0].is_dict:
            arguments[0].learn(arguments[1])


@infer_global(operator.setitem)
class _Assigns(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> None:
        if isinstance(arguments[0], Unfilled):
            arguments[0].learn_entry(*arguments[1:])


class _Combines(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> None:
        for one, other in (arguments, arguments[::-1]) if len(arguments) == 2 else ():
            if isinstance(one, Unfilled):
                one.learn_from(other)


for _operation in (operator.add, operator.iadd, operator.or_, operator.ior, operator.eq, operator.ne):
    infer_global(_operation)(type("_Combines", (_Combines,), {}))
