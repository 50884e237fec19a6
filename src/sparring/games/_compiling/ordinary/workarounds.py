"""Changes to Numba's own workings, which hold only while a user's rule is being compiled."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any
from unittest import mock

from numba import types
from numba.core.interpreter import Interpreter
from numba.core.typing.context import BaseContext
from numba.core.typing.npydecl import NumpyRulesInplaceArrayOperator
from numba.cpython.listobj import ListInstance
from numba.np import arrayobj
from numba.np.ufunc.array_exprs import RewriteArrayExprs

from sparring.games._compiling.ordinary.table_types import ConstantList
from sparring.games._compiling.ordinary.tables import implements

UNFOLDED = "unfolded"  # a variable whose name begins so keeps the temporary that it was assigned from


def _has_list(kinds: Iterable[types.Type]) -> bool:
    return any(isinstance(kind, types.List | ConstantList) for kind in kinds)


def _raise_wrong_shape(given: Any, wanted: Any) -> None:
    raise ValueError("cannot assign an array of another shape")


implements(_raise_wrong_shape)(lambda given, wanted: _raise_wrong_shape)


def _item_type(kind: types.Type) -> types.Type | None:
    """Of a sequence that a list can stand for."""
    is_row = isinstance(kind, types.Array) and kind.ndim == 1
    if is_row or isinstance(kind, types.List | types.UniTuple | types.RangeType | ConstantList):
        return kind.iterator_type.yield_type
    return None


@contextlib.contextmanager
def numba_adjusted() -> Iterator[None]:
    """Hold Numba's lock around it."""
    is_kept = Interpreter._var_used_in_binop

    def keeps_temporary(interpreter: Any, name: str, value: Any) -> bool:
        return name.startswith(UNFOLDED) or is_kept(interpreter, name, value)

    unify = BaseContext.unify_pairs

    def unify_sequences(context: Any, first: types.Type, second: types.Type) -> types.Type | None:
        unified = unify(context, first, second)
        items = [_item_type(types.unliteral(kind)) for kind in (first, second)]
        if unified is None and None not in items and (item := context.unify_pairs(*items)):
            return types.List(item)
        return unified

    fill_with_zeros = ListInstance.zfill

    def fill_references(items: Any, start: Any, stop: Any) -> None:
        if items._context.data_model_manager[items.dtype].contains_nrt_meminfo():
            fill_with_zeros(items, start, stop)

    type_in_place = NumpyRulesInplaceArrayOperator.generic

    def type_without_lists(template: Any, arguments: Any, keywords: Any) -> Any:
        return None if _has_list(arguments) else type_in_place(template, arguments, keywords)

    fuse = RewriteArrayExprs._match_array_expr

    def fuse_without_lists(rewrite: Any, instruction: Any, expression: Any, target: str) -> None:
        if not _has_list(rewrite.typemap[operand.name] for operand in expression.list_vars()):
            fuse(rewrite, instruction, expression, target)

    with (
        # It crashes on `array += list`, before `operands.py` is asked.
        mock.patch.object(NumpyRulesInplaceArrayOperator, "generic", type_without_lists),
        # And it would take `array + list` cell by cell.
        mock.patch.object(RewriteArrayExprs, "_match_array_expr", fuse_without_lists),
        # Numba clears a list's spare room, which matters only if its items are counted references.
        mock.patch.object(ListInstance, "zfill", fill_references),
        # A variable may hold a tuple on one path, and a range or a longer tuple on another.
        mock.patch.object(BaseContext, "unify_pairs", unify_sequences),
        # Numba drops the temporary in `f(x := y)`, though the call still needs it.
        mock.patch.object(Interpreter, "_var_used_in_binop", keeps_temporary),
        # Its message for `planes[0] = board == 1` of the wrong shape takes seconds to compile.
        mock.patch.object(arrayobj, "raise_with_shape_context", _raise_wrong_shape, create=True),
    ):
        yield
