"""The Numba types of constant tables. A value of either is a pointer to its block of words."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

WORD = ir.IntType(64)


class ConstantList(types.IterableType):
    """Also a constant set, or a tuple that is long or ragged."""

    def __init__(self, item: types.Type, is_set: bool) -> None:
        self.dtype = item
        self.is_set = is_set
        super().__init__(f"constant {'set' if is_set else 'list'}({item})")

    @property
    def key(self) -> Any:
        return self.dtype, self.is_set

    @property
    def iterator_type(self) -> "TableIterator":
        return TableIterator(self)

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        """A variable that may also hold another sequence gets a copy."""
        if isinstance(other, ConstantList | types.List | types.UniTuple | types.Set):
            item = context.unify_pairs(self.dtype, other.dtype)
            container = types.Set if isinstance(other, types.Set) else types.List
            return None if item is None else container(item)
        return None


class ConstantDict(types.IterableType):
    def __init__(self, keys: ConstantList, values: ConstantList, has_default: bool) -> None:
        self.keys = keys
        self.values = values
        self.has_default = has_default
        super().__init__(f"constant dict({keys.dtype}, {values.dtype}, {has_default})")

    @property
    def key(self) -> Any:
        return self.keys, self.values, self.has_default

    @property
    def iterator_type(self) -> "TableIterator":
        return self.keys.iterator_type


class TableIterator(types.SimpleIteratorType):
    def __init__(self, table: ConstantList) -> None:
        self.table = table
        super().__init__(f"iter({table})", table.dtype)


@register_model(ConstantList)
@register_model(ConstantDict)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@register_model(TableIterator)
class _IteratorModel(models.StructModel):
    def __init__(self, manager: Any, kind: TableIterator) -> None:
        members = [("table", kind.table), ("place", types.EphemeralPointer(types.int64))]
        super().__init__(manager, kind, members)
