"""The built-in functions that give or take iterators, and those of `itertools`."""

import functools
import itertools
import math
import operator
import types
from typing import Any

from sparring.games._compiling.library import primitives
from sparring.games._compiling.library.primitives import ABSENT, each, is_fixed, stands_for, unrolled, word
from sparring.games._compiling.library.sequences import INDEXED, indexable


@stands_for(next)
def _next(items: Any, default: Any = ABSENT) -> Any:
    if not isinstance(items, types.GeneratorType):
        primitives.decline()
    for item in items:
        return item
    if default is ABSENT:
        raise StopIteration
    return default


@stands_for(enumerate)
def _enumerate(iterable: Any, start: Any = 0) -> Any:
    index = word(start)
    for item in iterable:
        yield index, item
        index = word(index + 1)


def _transposed(sources: Any, strict: Any) -> Any:
    rows = [source if isinstance(source, INDEXED) else primitives.decline() for source in sources]
    for index in range(min((len(row) for row in rows), default=0)):
        yield tuple(row._at(index) for row in rows)
    if strict and any(len(row) != len(rows[0]) for row in rows):
        raise ValueError


def _zipped(sources: Any, strict: Any) -> Any:
    others = each(_pool, sources[1:])
    index = 0
    for first in sources[0] if sources else ():
        row = (first,)
        for other in unrolled(others):
            if not (found := _pull(other, index)):
                if strict:
                    raise ValueError
                return
            row = (*row, found[0])
        yield row
        index += 1
    for other in unrolled(others):
        if strict and _pull(other, index):
            raise ValueError


def _pool(source: Any) -> Any:
    return source if isinstance(source, INDEXED) else primitives.kept(iter(source))


def _pull(source: Any, index: int) -> Any:
    if isinstance(source, INDEXED):
        return (source._at(index),) if index < len(source) else None
    is_running, item = primitives.advance(source)
    return (item,) if is_running else None


stands_for(zip)(lambda *rows, strict=False: (_zipped if is_fixed(rows) else _transposed)(rows, strict))
stands_for(map)(lambda function, *sources: (function(*row) for row in zip(*sources)))  # noqa: B905
stands_for(filter)(lambda test, items: (item for item in items if (item if test is None else test(item))))
stands_for(itertools.filterfalse)(lambda test, items: (x for x in items if not (test(x) if test else x)))
stands_for(itertools.starmap)(lambda function, rows: (function(*row) for row in rows))
stands_for(itertools.compress)(lambda items, marks: (item for item, mark in zip(items, marks) if mark))  # noqa: B905
stands_for(itertools.chain.from_iterable)(lambda sources: (item for source in sources for item in source))


@stands_for(functools.reduce)
def _reduce(function: Any, items: Any, initial: Any = ABSENT) -> Any:
    for item in items:
        initial = item if initial is ABSENT else function(initial, item)
    if initial is ABSENT:
        raise TypeError
    return initial


@stands_for(itertools.accumulate)
def _accumulate(items: Any, func: Any = operator.add, *, initial: Any = None) -> Any:
    last = None
    if initial is not None:
        last = (initial,)
        yield initial
    for item in items:
        last = (item if last is None else func(last[0], item),)
        yield last[0]


@stands_for(itertools.chain)
def _chain(*sources: Any) -> Any:
    for source in unrolled(sources):
        yield from source


@stands_for(itertools.repeat)
def _repeat(item: Any, times: Any = None) -> Any:
    return (item for _ in (itertools.count() if times is None else range(times)))


@stands_for(itertools.cycle)
def _cycle(items: Any) -> Any:
    seen = []
    for item in items:
        seen.append(item)
        yield item
    while seen:
        yield from seen


@stands_for(itertools.zip_longest)
def _zip_longest(*sources: Any, fillvalue: Any = None) -> Any:
    pools = each(_pool, sources)
    for index in itertools.count():
        row = each(lambda pool: _pull(pool, index), pools)  # noqa: B023
        if not any(row):
            return
        yield each(lambda found: found[0] if found else fillvalue, row)


@stands_for(itertools.groupby)
def _groupby(items: Any, key: Any = None) -> Any:
    """Each group is gathered at once, and emptied when the next begins."""
    group, last = [], None
    for item in indexable(items):
        its_key = item if key is None else key(item)
        if last is not None and last[0] != its_key:
            yield last[0], iter(group)
            group.clear()
            group, last = [], None
        group.append(item)
        last = last or (its_key,)
    if last is not None:
        yield last[0], iter(group)
        group.clear()


@stands_for(itertools.count)
def _count(start: Any = 0, step: Any = 1) -> Any:
    while True:
        yield start
        start += step


@stands_for(itertools.takewhile)
def _takewhile(test: Any, items: Any) -> Any:
    for item in items:
        if not test(item):
            return
        yield item


@stands_for(itertools.dropwhile)
def _dropwhile(test: Any, items: Any) -> Any:
    is_dropping = True
    for item in items:
        if not (is_dropping := is_dropping and bool(test(item))):
            yield item


@stands_for(itertools.islice)
def _islice(items: Any, first: Any, stop: Any = ABSENT, step: Any = 1) -> Any:
    start, stop = (0, first) if stop is ABSENT else (first or 0, stop)
    if start < 0 or step < 1 or (stop is not None and stop < start):
        raise ValueError
    if stop != 0:
        for index, item in enumerate(items):
            if index >= start and (index - start) % step == 0:
                yield item
            if index + 1 == stop:
                return


@stands_for(itertools.pairwise)
def _pairwise(items: Any) -> Any:
    last = None
    for item in items:
        if last is not None:
            yield last[0], item
        last = (item,)


@stands_for(itertools.product)
def _product(*sources: Any, repeat: Any = 1) -> Any:
    if not primitives.is_static(repeat) or not is_fixed(sources):
        return _long_tuples_from([list(source) for source in sources] * repeat)
    pools = each(lambda source: source if isinstance(source, (range, tuple)) else list(source), sources)
    return tuples_from(each(lambda index: pools[index % len(pools)], tuple(range(repeat * len(pools)))))


def _long_tuples_from(pools: Any) -> Any:
    places = [0] * len(pools)
    for _ in range(math.prod(len(pool) for pool in pools)):
        yield tuple(pool[place] for pool, place in zip(pools, places, strict=True))
        for axis in range(len(pools) - 1, -1, -1):
            places[axis] = (places[axis] + 1) % len(pools[axis])
            if places[axis]:
                break


def tuples_from(pools: Any) -> Any:
    if not pools:
        yield ()
    else:
        for head in tuples_from(pools[:-1]):
            for item in pools[-1]:
                yield (*head, item)


def _selections(function: Any) -> Any:
    """Python lists the places once, for each length."""

    def select(iterable: Any, r: Any = None) -> Any:
        pool = list(iterable)
        if primitives.is_static(r) and r is not None and function is itertools.combinations:
            return (each(pool._at, places) for places in _rising(r, len(pool)))
        rows = primitives.ask_python(_listed, function, len(pool), len(pool) if r is None else word(r))
        return (tuple(pool[place] for place in places) for places in rows)

    return stands_for(function)(select)


def _rising(count: int, end: int) -> Any:
    if count == 0:
        yield ()
    else:
        for head in _rising(count - 1, end - 1):
            for place in range(head[-1] + 1 if head else 0, end):
                yield (*head, place)


def _listed(function: Any, length: int, count: int) -> list[list[int]]:
    rows = list(map(list, itertools.islice(function(range(length), count), 100_001)))
    if len(rows) > 100_000:
        raise MemoryError
    return rows


for _function in (itertools.combinations, itertools.permutations, itertools.combinations_with_replacement):
    _selections(_function)
