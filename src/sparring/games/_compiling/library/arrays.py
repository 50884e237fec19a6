"""NumPy's arrays. NumPy is asked for the type of each result."""

import operator
from typing import Any

import numpy as np

from sparring.games._compiling.library import primitives
from sparring.games._compiling.library.iterators import tuples_from
from sparring.games._compiling.library.primitives import decline, each, load, store, unchecked, unrolled, word
from sparring.games._compiling.library.sequences import WHOLE, position, span, unpacked
from sparring.games._state import FieldArray

NUMBERS = (int, float, np.number, np.bool_)
LISTS = (list, tuple, range)
WORD = np.dtype(np.int64)
_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "neg")
_LOGIC = ("and_", "or_", "xor", "invert", "lshift", "rshift", "eq", "ne", "lt", "le", "gt", "ge")


@primitives.while_compiling
def dtype_of(function: Any, *examples: Any) -> np.dtype:
    """Of a function's result. It fails for a type that compiled code lacks."""
    dtype = np.asarray(function(*examples)).dtype
    return np.dtype(dtype.name if dtype.char in "?bBhHiIlLqQfd" else "lacking")


@unchecked
def size_of(shape: Any) -> int:
    size = 1
    for length in unrolled(shape):
        size *= length
    return size


def row_strides(shape: Any, itemsize: int) -> Any:
    return each(lambda axis: itemsize * size_of(shape[axis + 1 :]), tuple(range(len(shape))))


def empty(shape: Any, dtype: Any, flavour: type = np.ndarray) -> Any:
    size = dtype.itemsize
    for length in unrolled(shape):
        if length < 0:
            raise ValueError
        size *= length
    return Array(dtype, flavour, shape, row_strides(shape, dtype.itemsize), False, primitives.allocate(size))


def indices(shape: Any) -> Any:
    return tuples_from(each(range, shape))


def as_array(value: Any) -> Any:
    return value if isinstance(value, np.ndarray) else np.array(value)


def stretched(value: Any, shape: Any) -> Any:
    """An array broadcast to a shape, or a number as it is."""
    if not isinstance(value, np.ndarray):
        return value
    for length in unrolled(value.shape[: max(0, value.ndim - len(shape))]):
        if length != 1:
            raise ValueError

    def stride(axis: int) -> int:
        if -axis > value.ndim or value.shape[axis] == 1:
            return 0
        if value.shape[axis] != shape[axis]:
            raise ValueError
        return value.strides[axis]

    return value._view(shape, each(stride, tuple(range(-len(shape), 0))), 0)


def operand(value: Any, index: Any) -> Any:
    """As a ufunc sees it: a field's whole numbers have 64 bits there."""
    if not isinstance(value, np.ndarray):
        return value
    is_widened = value._flavour is FieldArray and value.dtype.kind in "iu" and value.itemsize < 8
    return load(value._address_of(index), value.dtype, np.int64 if is_widened else value.dtype.type)


def _flattened(values: Any) -> Any:
    """Arrays of one shape as rows, if they are known to lie so. One long loop is quicker than short ones."""
    for value in unrolled(values):
        is_array = isinstance(value, np.ndarray)
        if is_array and not (primitives.is_static((value.shape, value.strides)) and value._is_in_rows()):
            return values
    return each(lambda value: value.ravel() if isinstance(value, np.ndarray) else value, values)


@primitives.outlined
def mapped(function: Any, dtype: Any, *operands: Any) -> Any:
    shape = ()
    for value in unrolled(operands):
        if isinstance(value, np.ndarray):
            longer, shorter = (shape, value.shape) if len(shape) > value.ndim else (value.shape, shape)
            extra = len(longer) - len(shorter)
            shape = (*longer[:extra], *each(lambda a, b: b if a == 1 else a, longer[extra:], shorter))
    made = empty(shape, dtype)
    arrays = _flattened((made, *each(lambda value: stretched(value, shape), operands)))
    for index in indices(arrays[0].shape):
        numbers = each(lambda value: operand(value, index), arrays[1:])  # noqa: B023
        store(arrays[0]._address_of(index), dtype, function(*numbers))
    return made if shape else made[()]


def as_operand(value: Any) -> Any:
    if isinstance(value, (*NUMBERS, np.ndarray)):
        return value
    return np.array(value) if isinstance(value, LISTS) else decline()


def elementwise(ufunc: Any, function: Any = None) -> Any:
    def apply(*operands: Any) -> Any:
        values = each(as_operand, operands)
        return mapped(function or ufunc, dtype_of(ufunc, *values), *values)

    return apply


def _add_operator(name: str) -> None:
    bare = name.rstrip("_")
    apply, in_place = elementwise(getattr(operator, name)), getattr(operator, f"i{bare}", None)

    def change(self: Any, other: Any) -> Any:
        other = as_operand(other)
        dtype_of(in_place, self, other)  # NumPy refuses some casts
        self._assign(apply(self, other))
        return self

    setattr(Array, f"__{bare}__", apply)
    if in_place:
        setattr(Array, f"__r{bare}__", lambda self, other: apply(other, self))
        setattr(Array, f"__i{bare}__", change)


class Array(primitives.Library):
    _parts, _variant = ("dtype", "_flavour", "shape", "strides", "_is_constant", "_address"), 3
    _original = np.ndarray
    ndim = property(lambda self: len(self.shape))
    size = property(lambda self: size_of(self.shape))
    itemsize = property(lambda self: self.dtype.itemsize)
    flat = property(lambda self: Flat(self))
    T = property(lambda self: self._view(self.shape[::-1], self.strides[::-1], 0))

    def __len__(self: Any) -> int:
        return self.shape[0]

    def __bool__(self: Any) -> bool:
        return bool(self.item())

    @unchecked
    def _view(self: Any, shape: Any, strides: Any, offset: int) -> Any:
        return Array(self.dtype, self._flavour, shape, strides, self._is_constant, self._address + offset)

    @unchecked
    def _address_of(self: Any, index: Any) -> int:
        address = self._address
        for axis in unrolled(range(len(index))):
            address += index[axis] * self.strides[axis]
        return address

    def _number(self: Any, address: int) -> Any:
        is_pythons = self._flavour is FieldArray and self.dtype.kind in "iu"
        return load(address, self.dtype, int if is_pythons else self.dtype.type)

    @unchecked
    def _at(self: Any, index: int) -> Any:
        if len(self.shape) == 1:
            return self._number(self._address + index * self.strides[0])
        return self._view(self.shape[1:], self.strides[1:], index * self.strides[0])

    def __iter__(self: Any) -> Any:
        for index in range(self.shape[0]):
            yield self._at(index)

    def __reversed__(self: Any) -> Any:
        return iter(self[::-1])

    def __contains__(self: Any, item: Any) -> bool:
        return np.any(self == item)

    @unchecked
    def _select(self: Any, key: Any) -> Any:
        """The view that numbers and slices select, and an array or None for each of its first axes."""
        if isinstance(key, tuple) and not primitives.is_fixed(key):
            key = unpacked(key, tuple(range(len(self.shape)))) if len(key) == len(self.shape) else decline()
        keys = key if isinstance(key, tuple) else (key,)
        offset, shape, strides, axis, others, number_at = 0, (), (), 0, (), None
        for part in unrolled(keys):
            if isinstance(part, WHOLE) and type(part) is not bool:
                # NumPy moves the axes of arrays to the front if a slice parts them from a number.
                if others and shape[len(others) :]:
                    decline()
                number_at = len(shape) if number_at is None else number_at
                offset += position(part, self.shape[axis]) * self.strides[axis]
            elif isinstance(part, slice):
                places = span(part, self.shape[axis])
                offset += places.start * self.strides[axis]
                shape, strides = (*shape, len(places)), (*strides, places.step * self.strides[axis])
            elif part is None:
                shape, strides, axis = (*shape, 1), (*strides, 0), axis - 1
            elif part is Ellipsis:
                end = len(self.shape) + axis - _axes_taken(keys)
                shape, strides = (*shape, *self.shape[axis:end]), (*strides, *self.strides[axis:end])
                axis = end - 1
            elif isinstance(part, (*LISTS, np.ndarray)) and (not others or len(shape) == len(others)):
                if not others and number_at is not None and number_at != len(shape):
                    decline()
                others = others or each(lambda _: None, shape)
                array = np.array(part, np.int64) if isinstance(part, LISTS) and not part else as_array(part)
                lists = _places_in(array, self.shape[axis:])
                others, end = (*others, *lists), axis + len(lists)
                shape, strides = (*shape, *self.shape[axis:end]), (*strides, *self.strides[axis:end])
                axis = end - 1
            else:
                decline()
            axis += 1
        return self._view((*shape, *self.shape[axis:]), (*strides, *self.strides[axis:]), offset), others

    def _offsets(self: Any, lists: Any) -> Any:
        offsets = 0
        for axis in unrolled(range(len(lists) - 1, -1, -1)):
            places = lists[axis]
            if places is None:
                column = self.shape[axis], *each(lambda _: 1, offsets.shape)
                places = np.arange(self.shape[axis]).reshape(column)
            offsets = mapped(_step, WORD, offsets, places, self.shape[axis], self.strides[axis])
        return offsets

    def __getitem__(self: Any, key: Any) -> Any:
        view, lists = self._select(key)
        if lists:
            return view._gathered(view._offsets(lists), len(lists))
        return view if view.shape or key is Ellipsis else view._number(view._address)

    @primitives.outlined
    def _gathered(self: Any, offsets: Any, count: int) -> Any:
        made = empty((*offsets.shape, *self.shape[count:]), self.dtype, self._flavour)
        for index in indices(offsets.shape):
            part = self._view(self.shape[count:], self.strides[count:], word(operand(offsets, index)))
            made._select(index)[0]._copy_from(part)
        return made

    def __setitem__(self: Any, key: Any, value: Any) -> None:
        view, lists = self._select(key)
        if lists:
            primitives.require_own(self._is_constant)
            view._scatter(view._offsets(lists), len(lists), _detached(value))
        elif view.shape or isinstance(value, NUMBERS):
            view._assign(value)
        else:
            decline()

    @primitives.outlined
    def _scatter(self: Any, offsets: Any, count: int, value: Any) -> None:
        values = stretched(value, (*offsets.shape, *self.shape[count:]))
        for index in indices(offsets.shape):
            part = self._view(self.shape[count:], self.strides[count:], word(operand(offsets, index)))
            part._copy_from(values._select(index)[0] if isinstance(values, np.ndarray) else values)

    def _assign(self: Any, value: Any) -> None:
        primitives.require_own(self._is_constant)
        if self.shape or not isinstance(value, NUMBERS):
            is_apart = isinstance(value, np.ndarray) and value.dtype != self.dtype
            self._copy_from(stretched(value if is_apart else _detached(value), self.shape))
        else:
            store(self._address, self.dtype, value)

    @primitives.outlined
    def _copy_from(self: Any, source: Any) -> None:
        target, source = _flattened((self, source))
        for index in indices(target.shape):
            store(target._address_of(index), self.dtype, operand(source, index))

    def fill(self, value: Any) -> None:
        self._assign(value if isinstance(value, NUMBERS) else decline())

    def astype(self: Any, dtype: Any) -> Any:
        made = empty(self.shape, dtype_of(np.zeros, 1, dtype), self._flavour)
        made._copy_from(self)
        return made

    def copy(self: Any) -> Any:
        return self.astype(self.dtype)

    def flatten(self: Any) -> Any:
        return self.copy()._view((self.size,), (self.itemsize,), 0)

    def _is_in_rows(self: Any) -> bool:
        return self.strides == row_strides(self.shape, self.itemsize)

    def ravel(self: Any) -> Any:
        return self._view((self.size,), (self.itemsize,), 0) if self._is_in_rows() else self.flatten()

    def reshape(self: Any, first: Any, *others: Any) -> Any:
        wanted = each(word, first if isinstance(first, LISTS) else (first, *others))
        shape = each(lambda length: self.size // -size_of(wanted) if length == -1 else length, wanted)
        if size_of(shape) != self.size or min((0, *shape)) < 0:
            raise ValueError
        if not self._is_in_rows() and primitives.ask_python(_stays_a_view, self.shape, self.strides, shape):
            decline()
        return self.ravel()._view(shape, row_strides(shape, self.itemsize), 0)

    def item(self: Any, *index: Any) -> Any:
        if index:
            return (np.asarray(self) if len(index) == self.ndim else np.asarray(self).ravel())[index].item()
        if self.size != 1:
            raise NotImplementedError
        return load(self._address, self.dtype, self.dtype.type).item()

    def tolist(self: Any) -> Any:
        return [self._select(index)[0].tolist() for index in range(len(self))] if self.shape else self.item()


for _name in (*_ARITHMETIC, *_LOGIC):
    _add_operator(_name)


def _axes_taken(keys: Any) -> int:
    count = 0
    for key in unrolled(keys):
        count += key.ndim if isinstance(key, np.ndarray) else key is not None and key is not Ellipsis
    return count


def _step(offset: Any, place: Any, length: int, stride: int) -> Any:
    return offset + position(place, length) * stride


def _places_in(array: Any, shape: Any) -> Any:
    if array.dtype.kind != "b":
        return (array,) if array.shape and array.dtype.kind != "f" else decline()
    if array.shape != shape[: array.ndim]:
        raise IndexError
    return np.nonzero(array)


def _detached(value: Any) -> Any:
    """A copy, since it may overlap the target."""
    return value if isinstance(value, NUMBERS) else np.array(value)


def _stays_a_view(shape: Any, strides: Any, new: Any) -> bool:
    return np.may_share_memory((model := model_of(shape, strides)).reshape(new), model)


def model_of(shape: Any, strides: Any) -> np.ndarray:
    """An array of bytes with that layout, on which NumPy can show where its views lie."""
    reach = sum(abs(length * stride) for length, stride in zip(shape, strides, strict=True))
    return np.ndarray(shape, np.uint8, np.zeros(2 * reach + 1, np.uint8), reach, strides)


class Flat(primitives.Library):
    _parts, _variant, _original = ("base",), 1, np.flatiter

    def __len__(self: Any) -> int:
        return self.base.size

    def _index(self: Any, key: Any) -> Any:
        return np.unravel_index(position(key, len(self)), self.base.shape)

    def __getitem__(self: Any, key: Any) -> Any:
        return self.base[self._index(key)] if isinstance(key, WHOLE) else self.base.ravel()[key].copy()

    def __setitem__(self: Any, key: Any, value: Any) -> None:
        if isinstance(key, WHOLE):
            self.base[self._index(key)] = value
        else:
            (self.base.ravel() if self.base._is_in_rows() else decline())[key] = value

    def __iter__(self: Any) -> Any:
        return (self.base._number(self.base._address_of(index)) for index in indices(self.base.shape))
