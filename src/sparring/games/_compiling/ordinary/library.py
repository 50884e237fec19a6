"""What Python has and Numba lacks, in ordinary Python. It is compiled as a user's helpers are."""

from typing import Any

import numpy as np


def least(pairs: list[tuple[Any, Any]]) -> Any:
    """Of (key, item) pairs, the first item with the least key."""
    if len(pairs) == 0:
        raise ValueError("min() arg is an empty sequence")
    best = pairs[0]
    for pair in pairs:
        if pair[0] < best[0]:
            best = pair
    return best[1]


def greatest(pairs: list[tuple[Any, Any]]) -> Any:
    if len(pairs) == 0:
        raise ValueError("max() arg is an empty sequence")
    best = pairs[0]
    for pair in pairs:
        if pair[0] > best[0]:
            best = pair
    return best[1]


def in_order(pairs: list[tuple[Any, Any]], reverse: bool) -> list[Any]:
    """The items by their keys. An insertion sort is stable, and suits a game's short lists."""
    for end in range(1, len(pairs)):
        pair, place = pairs[end], end
        while place > 0 and (pairs[place - 1][0] < pair[0] if reverse else pair[0] < pairs[place - 1][0]):
            pairs[place] = pairs[place - 1]
            place -= 1
        pairs[place] = pair
    return [item for _, item in pairs]


def backwards(numbers: range) -> range:
    last = numbers.start + (len(numbers) - 1) * numbers.step
    return range(last, numbers.start - numbers.step, -numbers.step)


def of_length(items: Any, length: int) -> Any:
    if len(items) != length:
        raise TypeError("a * gives a function too many arguments, or too few")
    return items


def bit_count(number: int) -> int:
    count = 0
    while number:
        number &= number - type(number)(1)
        count += 1
    return count


def bit_length(number: int) -> int:
    length, number = 0, abs(number)
    while number:
        number >>= type(number)(1)
        length += 1
    return length


def counted(items: Any) -> dict[Any, int]:
    counts: dict[Any, int] = {}
    for item in items:
        counts[item] = counts.get(item, 0) + 1
    return counts


def diagonal(array: Any, offset: int = 0) -> Any:
    row, column = max(0, -offset), max(0, offset)
    items = np.empty(max(0, min(array.shape[0] - row, array.shape[1] - column)), array.dtype)
    for step in range(len(items)):
        items[step] = array[row + step, column + step]
    return items


def trace(array: Any, offset: int = 0) -> Any:
    return diagonal(array, offset).sum()


def unravel_index(index: int, shape: Any) -> Any:
    return tuple(coordinates(index, shape))


def coordinates(index: int, shape: Any) -> list[int]:
    digits = []
    for side in reversed(shape):
        index, digit = divmod(index, side)
        digits.append(digit)
    return digits[::-1]
