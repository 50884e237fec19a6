"""Machine code that reads constant tables, as `table_encoding.py` lays them out.

They lie in the code's own read-only memory, so LLVM folds what it can, and nothing is allocated.
"""

import functools
import hashlib
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, lower_cast, overload, overload_method

from sparring.games._compiling.ordinary.table_encoding import (
    HASH_SHIFT,
    HEADER_WORDS,
    hash_factor,
    is_hashed,
    width,
)
from sparring.games._compiling.ordinary.table_types import WORD, ConstantDict, ConstantList, TableIterator

# Not strict, or a lambda would need the annotations of the function that chooses it.
_OPTIONS = {"strict": False, "jit_options": {"forceinline": True}}
implements = functools.partial(overload, **_OPTIONS)
_implements_method = functools.partial(overload_method, **_OPTIONS)


def table_reader(kind: types.Type, words: np.ndarray) -> Any:
    """A function without arguments, for compiled code, that gives the encoded value."""
    name = f"table.{hashlib.sha256(words.tobytes()).hexdigest()[:16]}"

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = builder.module.globals.get(name)
        if memory is None:
            memory = cgutils.global_constant(builder, name, cgutils.make_bytearray(words.tobytes()))
            memory.align, memory.unnamed_addr = 8, True
        return _load(context, builder, kind, builder.bitcast(memory, WORD.as_pointer()))

    @intrinsic
    def read(typing_context: Any) -> Any:
        return kind(), generate

    return read


def _word(builder: Any, pointer: Any, offset: int) -> Any:
    return builder.load(builder.gep(pointer, [WORD(offset)]))


def _load(context: Any, builder: Any, kind: types.Type, pointer: Any) -> Any:
    if isinstance(kind, types.Optional):
        optional = context.make_helper(builder, kind)
        optional.valid = builder.trunc(builder.load(pointer), cgutils.bool_t)
        with builder.if_then(optional.valid):
            optional.data = _load(context, builder, kind.type, builder.gep(pointer, [WORD(1)]))
        return optional._getvalue()
    if isinstance(kind, types.BaseTuple):
        items = []
        for item in kind:
            items.append(_load(context, builder, item, pointer))
            pointer = builder.gep(pointer, [WORD(width(item))])
        return context.make_tuple(builder, kind, items)
    if isinstance(kind, types.SliceType):
        part = context.make_helper(builder, kind)
        part.start, part.stop, part.step = (_word(builder, pointer, place) for place in range(3))
        return part._getvalue()
    word = builder.load(pointer)
    if kind == types.float64:
        return builder.bitcast(word, ir.DoubleType())
    if kind == types.boolean:
        return builder.trunc(word, cgutils.bool_t)
    if isinstance(kind, types.Integer):
        return word
    block = builder.gep(pointer, [word])
    if isinstance(kind, types.Array):
        shape = [_word(builder, block, axis) for axis in range(kind.ndim)]
        return array_at(context, builder, kind, builder.gep(block, [WORD(kind.ndim)]), shape)
    if kind == types.unicode_type:
        text = context.make_helper(builder, kind)
        text.data = builder.bitcast(builder.gep(block, [WORD(1)]), cgutils.voidptr_t)
        text.length, text.kind, text.hash = builder.load(block), text.kind.type(4), text.hash.type(-1)
        return text._getvalue()
    return block


def array_at(context: Any, builder: Any, kind: types.Array, data: Any, shape: list[Any]) -> Any:
    """A contiguous view of memory that it does not own."""
    item = context.get_data_type(kind.dtype)
    strides = [WORD(context.get_abi_sizeof(item))]
    for side in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], side))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(data, item.as_pointer())
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def _item(context: Any, builder: Any, table: ConstantList, block: Any, place: Any) -> Any:
    offset = builder.add(WORD(HEADER_WORDS), builder.mul(place, WORD(width(table.dtype))))
    return _load(context, builder, table.dtype, builder.gep(block, [offset]))


# What the operations below are made of.


@intrinsic
def _item_at(typing_context: Any, table: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _item(context, builder, table, *values)

    return table.dtype(table, types.int64), generate


@intrinsic
def _word_at(typing_context: Any, table: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.gep(values[0], [values[1]]))

    return types.int64(table, types.int64), generate


def _fits(key: types.Type, item: types.Type) -> bool:
    """Whether a key can be written as words in the way that such an item is."""
    if isinstance(item, types.Optional):
        return key == types.none or _fits(key.type if isinstance(key, types.Optional) else key, item.type)
    if isinstance(item, types.BaseTuple):
        return isinstance(key, types.BaseTuple) and len(key) == len(item) and all(map(_fits, key, item))
    return isinstance(key, types.Integer | types.Boolean)


def _key_words(context: Any, builder: Any, value: Any, key: types.Type, item: types.Type) -> list[Any]:
    if isinstance(item, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, value), key, item, strict=True)
        return [word for part in parts for word in _key_words(context, builder, *part)]
    if not isinstance(item, types.Optional):
        return [context.cast(builder, value, key, types.int64)]
    if key == types.none:
        return [WORD(0)] * width(item)
    if not isinstance(key, types.Optional):
        return [WORD(1), *_key_words(context, builder, value, key, item.type)]
    optional = context.make_helper(builder, key, value)
    words = [WORD(1), *_key_words(context, builder, optional.data, key.type, item.type)]
    return [builder.select(optional.valid, word, WORD(0)) for word in words]


@intrinsic
def _hash(typing_context: Any, table: Any, key: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = WORD(0)
        for place, word in enumerate(_key_words(context, builder, values[1], key, table.dtype)):
            total = builder.add(total, builder.mul(word, WORD(hash_factor(place) - 2**64)))
        return builder.lshr(total, WORD(HASH_SHIFT))

    return types.int64(table, key), generate


@intrinsic
def _holds_at(typing_context: Any, table: Any, place: Any, key: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item, is_same = (
            builder.gep(values[0], [builder.mul(values[1], WORD(width(table.dtype)))]),
            cgutils.true_bit,
        )
        for offset, word in enumerate(
            _key_words(context, builder, values[2], key, table.dtype), HEADER_WORDS
        ):
            is_same = builder.and_(is_same, builder.icmp_signed("==", word, _word(builder, item, offset)))
        return is_same

    return types.boolean(table, types.int64, key), generate


def _part_of_dict(name: str, offset: int) -> Any:
    @intrinsic
    def part(typing_context: Any, table: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _load(context, builder, getattr(table, name), builder.gep(values[0], [WORD(offset)]))

        return getattr(table, name)(table), generate

    return part


_keys, _values = _part_of_dict("keys", 0), _part_of_dict("values", 1)


def _find(table: Any, key: Any) -> int:
    """The first place of `key` in a constant list, or -1."""
    raise NotImplementedError


@implements(_find)
def _choose_find(table: Any, key: Any) -> Any:
    size = width(table.dtype)

    def find_optional(table: Any, key: Any) -> int:
        return -1 if key is None else _find(table, present(key))

    def scan(table: Any, key: Any) -> int:
        for place in range(_word_at(table, 0)):
            if _item_at(table, place) == key:
                return place
        return -1

    def look_up(table: Any, key: Any) -> int:
        length, slot_count = _word_at(table, 0), _word_at(table, 1)
        if slot_count == 0:
            for place in range(length):
                if _holds_at(table, place, key):
                    return place
            return -1
        slot = _hash(table, key)
        while True:
            place = _word_at(table, HEADER_WORDS + size * length + (slot & (slot_count - 1))) - 1
            if place < 0 or _holds_at(table, place, key):
                return place
            slot += 1

    if isinstance(key, types.Optional) and not isinstance(table.dtype, types.Optional):
        return find_optional
    return look_up if is_hashed(table.dtype) and _fits(key, table.dtype) else scan


@intrinsic
def present(typing_context: Any, value: Any) -> Any:
    """A value that may be None, where it must not be."""
    kind = value.type if isinstance(value, types.Optional) else value

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = context.cast(builder, values[0], value, kind)
        context.nrt.incref(builder, kind, result)
        return result

    return kind(value), generate


# Iteration.


@lower_builtin("getiter", ConstantList)
@lower_builtin("getiter", ConstantDict)
def _iterate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind,), (block,) = signature.args, values
    iterator = context.make_helper(builder, signature.return_type)
    iterator.table = _load(context, builder, kind.keys, block) if isinstance(kind, ConstantDict) else block
    iterator.place = cgutils.alloca_once_value(builder, WORD(0))
    return iterator._getvalue()


@lower_builtin("iternext", TableIterator)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    iterator = context.make_helper(builder, signature.args[0], values[0])
    place = builder.load(iterator.place)
    is_valid = builder.icmp_signed("<", place, builder.load(iterator.table))
    result.set_valid(is_valid)
    with builder.if_then(is_valid):
        result.yield_(_item(context, builder, signature.args[0].table, iterator.table, place))
        builder.store(builder.add(place, WORD(1)), iterator.place)


# What Python's lists, sets and dicts can do without being changed.


@implements(len)
def _length(table: Any) -> Any:
    if isinstance(table, ConstantList):
        return lambda table: _word_at(table, 0)
    return (lambda table: _word_at(_keys(table), 0)) if isinstance(table, ConstantDict) else None


def _is_present_and_true(value: Any) -> bool:
    if value is None:
        return False
    return bool(present(value))


@lower_builtin(bool, types.Optional)
def _is_something(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.compile_internal(builder, _is_present_and_true, signature, values)


@implements(operator.truth)
def _truth_of_optional(value: Any) -> Any:
    return _is_present_and_true if isinstance(value, types.Optional) else None


@lower_builtin(bool, ConstantList)
@lower_builtin(bool, ConstantDict)
def _is_filled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.compile_internal(builder, lambda table: len(table) > 0, signature, values)


@implements(operator.truth)
def _truth(table: Any) -> Any:
    return (lambda table: len(table) > 0) if isinstance(table, ConstantList | ConstantDict) else None


@implements(operator.contains)
def _contains(table: Any, key: Any) -> Any:
    if isinstance(table, ConstantList):
        return lambda table, key: _find(table, key) >= 0
    return (lambda table, key: _find(_keys(table), key) >= 0) if isinstance(table, ConstantDict) else None


@implements(operator.getitem)
def _subscript(table: Any, key: Any) -> Any:
    has_default = isinstance(table, ConstantDict) and table.has_default

    def of_list(table: Any, key: Any) -> Any:
        length = _word_at(table, 0)
        place = np.int64(key) + (length if key < 0 else 0)
        if not 0 <= place < length:
            raise IndexError("list index out of range")
        return _item_at(table, place)

    def of_dict(table: Any, key: Any) -> Any:
        place = _find(_keys(table), key)
        if place < 0 and not has_default:
            raise KeyError("a key that the dict lacks")
        return _item_at(_values(table), _word_at(_values(table), 0) if place < 0 else place)

    if isinstance(table, ConstantList) and isinstance(key, types.SliceType):
        return lambda table, key: list(table)[key]
    if isinstance(table, ConstantList) and isinstance(key, types.Integer):
        return of_list
    return of_dict if isinstance(table, ConstantDict) else None


@_implements_method(ConstantList, "index")
def _index(table: Any, key: Any) -> Any:
    def index(table: Any, key: Any) -> int:
        place = _find(table, key)
        if place < 0:
            raise ValueError("a value that is not in the list")
        return place

    return index


@_implements_method(ConstantDict, "get")
def _get(table: Any, key: Any, default: Any = None) -> Any:
    def get(table: Any, key: Any, default: Any = None) -> Any:
        place = _find(_keys(table), key)
        if place < 0:
            return default
        return _item_at(_values(table), place)

    return get


@_implements_method(ConstantDict, "keys")
def _keys_of(table: Any) -> Any:
    return lambda table: _keys(table)


@_implements_method(ConstantDict, "values")
def _values_of(table: Any) -> Any:
    return lambda table: _values(table)


@_implements_method(ConstantDict, "items")
def _items_of(table: Any) -> Any:
    return lambda table: list(zip(_keys(table), _values(table)))  # noqa: B905 - Numba's has no `strict`


def _with_copies(operation: Callable[[Any, Any], Any]) -> None:
    """Let an operator take a constant list or set, by giving it ordinary ones."""

    @implements(operation)
    def choose(left: Any, right: Any) -> Any:
        tables = [side for side in (left, right) if isinstance(side, ConstantList)]
        if not tables or not all(isinstance(side, types.IterableType) for side in (left, right)):
            return None
        if any(isinstance(side, types.Array) for side in (left, right)):
            return None
        if operation is operator.and_ and isinstance(right, types.Set):
            return lambda left, right: set([item for item in left if item in right])  # noqa: C403
        if tables[0].is_set:
            return lambda left, right: operation(set(left), set(right))
        return lambda left, right: operation(list(left), list(right))


for _operation in ("add", "sub", "and_", "or_", "xor", "eq", "ne", "lt", "le", "gt", "ge"):
    _with_copies(getattr(operator, _operation))


@implements(operator.iadd)
def _extend(left: Any, right: Any) -> Any:
    def extend(left: Any, right: Any) -> Any:
        left.extend(right)
        return left

    return extend if isinstance(left, types.List) and isinstance(right, ConstantList) else None


@lower_cast(ConstantList, types.List)
@lower_cast(ConstantList, types.Set)
@lower_cast(types.BaseTuple, types.List)
@lower_cast(types.RangeType, types.List)
@lower_cast(types.Array, types.List)
def _copy(context: Any, builder: Any, given: types.Type, wanted: types.Type, value: Any) -> Any:
    item = wanted.dtype
    if isinstance(given, types.Tuple):  # of literals
        value, given = context.cast(builder, value, given, types.unliteral(given)), types.unliteral(given)

    def as_list(items: Any) -> Any:
        return [converted(each, item) for each in items]

    def as_set(items: Any) -> Any:
        return set([converted(each, item) for each in items])  # noqa: C403 - Numba lacks the other form

    return context.compile_internal(
        builder, as_set if isinstance(wanted, types.Set) else as_list, wanted(given), [value]
    )


@intrinsic
def converted(typing_context: Any, value: Any, kind: Any) -> Any:
    wanted = kind.instance_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = context.cast(builder, values[0], value, wanted)
        context.nrt.incref(builder, wanted, result)
        return result

    return wanted(value, kind), generate
