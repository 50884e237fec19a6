"""Built-in functions, and those of `itertools`, `functools`, `math`, `heapq` and `operator`."""

import bisect
import functools
import heapq
import itertools
import math
import operator
import sys
import types
from typing import Any

import numpy as np

from sparring.games._compiling.library.primitives import (
    advance,
    ask_python,
    decline,
    each,
    instruction,
    is_fixed,
    is_static,
    kept,
    stands_for,
    unrolled,
    word,
)
from sparring.games._compiling.library.sequences import WHOLE

_ABSENT = type("Absent", (), {})
_COMPENSATES = sys.version_info >= (3, 12)


@stands_for(any)
def _any(items: Any) -> bool:
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


@stands_for(all)
def _all(items: Any) -> bool:
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True


@stands_for(sum)
def _sum(items: Any, start: Any = 0) -> Any:
    lost = 0.0
    for item in items:
        total = start + item
        if _COMPENSATES and type(start) is float and type(item) is float:
            lost += start - total + item if abs(start) >= abs(item) else item - total + start
        start = total
    return start + lost if _COMPENSATES and type(start) is float and lost and math.isfinite(lost) else start


def _extreme(is_better: Any) -> Any:
    def extreme(first: Any, *others: Any, key: Any = None, default: Any = _ABSENT) -> Any:
        if len(others) == 1 and key is None:
            return others[0] if is_better(others[0], first) else first
        best = None
        for item in (first, *others) if others else first:
            worth = item if key is None else key(item)
            if best is None or is_better(worth, best[0]):
                best = worth, item
        if best is not None:
            return best[1]
        if default is _ABSENT:
            raise ValueError
        return default

    return extreme


stands_for(min)(_extreme(operator.lt))
stands_for(max)(_extreme(operator.gt))


@stands_for(abs, operator.abs)
def _abs(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.abs(value)
    if isinstance(value, (float, np.float32)):
        return type(value)(instruction("fabs", value))
    if not isinstance(value, WHOLE):
        return value.__abs__()
    return -value if value < 0 else +value


@stands_for(divmod)
def _divmod(dividend: Any, divisor: Any) -> Any:
    return dividend // divisor, dividend % divisor


stands_for(pow)(lambda base, exponent: base**exponent)
stands_for(operator.index)(lambda value: word(value))
stands_for(math.floor)(lambda value: int(instruction("floor", value)))
stands_for(math.ceil)(lambda value: int(instruction("ceil", value)))
stands_for(math.isfinite)(lambda value: value - value == 0)
stands_for(math.prod)(lambda items, start=1: functools.reduce(operator.mul, items, start))
stands_for(functools.partial)(lambda function, *first: lambda *later: function(*first, *later))
stands_for(operator.itemgetter)(lambda key: lambda items: items[key])
stands_for(operator.attrgetter)(lambda name: lambda owner: getattr(owner, name))
stands_for(round)(lambda value: int(instruction("roundeven", value)))
stands_for(reversed)(lambda items: items.__reversed__())


@stands_for(math.sqrt)
def _sqrt(value: Any) -> Any:
    return decline() if value < 0 else instruction("sqrt", value)


@stands_for(sorted)
def _sorted(items: Any, *, key: Any = None, reverse: Any = False) -> Any:
    made = list(items)
    made.sort(key=key, reverse=reverse)
    return made


@stands_for(next)
def _next(items: Any, default: Any = _ABSENT) -> Any:
    if not isinstance(items, types.GeneratorType):
        decline()
    for item in items:
        return item
    if default is _ABSENT:
        raise StopIteration
    return default


@stands_for(enumerate)
def _enumerate(iterable: Any, start: Any = 0) -> Any:
    index = word(start)
    for item in iterable:
        yield index, item
        index = word(index + 1)


@stands_for(zip)
def _zip(*sources: Any, strict: Any = False) -> Any:
    return _zipped(sources, strict) if is_fixed(sources) else _transposed(sources, strict)


def _transposed(sources: Any, strict: Any) -> Any:
    rows = [source if isinstance(source, _INDEXED) else decline() for source in sources]
    for index in range(min((len(row) for row in rows), default=0)):
        yield tuple(row._at(index) for row in rows)
    if strict and any(len(row) != len(rows[0]) for row in rows):
        raise ValueError


def _zipped(sources: Any, strict: Any) -> Any:
    others = each(lambda source: source if isinstance(source, _INDEXED) else kept(iter(source)), sources[1:])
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


_INDEXED = (list, tuple, range, np.ndarray)


def _pull(source: Any, index: int) -> Any:
    if isinstance(source, _INDEXED):
        return (source._at(index),) if index < len(source) else None
    is_running, item = advance(source)
    return (item,) if is_running else None


stands_for(map)(lambda function, *sources: (function(*row) for row in zip(*sources)))  # noqa: B905
stands_for(filter)(lambda test, items: (item for item in items if (item if test is None else test(item))))
stands_for(itertools.filterfalse)(
    lambda test, items: (x for x in items if not (x if test is None else test(x)))
)
stands_for(itertools.starmap)(lambda function, rows: (function(*row) for row in rows))
stands_for(itertools.compress)(lambda items, marks: (item for item, mark in zip(items, marks) if mark))  # noqa: B905
stands_for(itertools.chain.from_iterable)(lambda sources: (item for source in sources for item in source))


@stands_for(functools.reduce)
def _reduce(function: Any, items: Any, initial: Any = _ABSENT) -> Any:
    for item in items:
        initial = item if initial is _ABSENT else function(initial, item)
    if initial is _ABSENT:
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
    pools = each(lambda source: source if isinstance(source, _INDEXED) else kept(iter(source)), sources)
    for index in itertools.count():
        row = each(lambda pool: _pull(pool, index), pools)  # noqa: B023
        if not any(row):
            return
        yield each(lambda found: found[0] if found else fillvalue, row)


@stands_for(itertools.groupby)
def _groupby(items: Any, key: Any = None) -> Any:
    """Each group is gathered at once, and emptied when the next begins."""
    group, last = [], None
    for item in items if isinstance(items, _INDEXED) else list(items):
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


@stands_for(itertools.repeat)
def _repeat(item: Any, times: Any = None) -> Any:
    for _ in itertools.count() if times is None else range(times):
        yield item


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
def _islice(items: Any, first: Any, stop: Any = _ABSENT, step: Any = 1) -> Any:
    start, stop = (0, first) if stop is _ABSENT else (first or 0, stop)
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
    if not is_static(repeat) or not is_fixed(sources):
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
        if is_static(r) and r is not None and function is itertools.combinations:
            return (each(pool._at, places) for places in _rising(r, len(pool)))
        rows = ask_python(_listed, function, len(pool), len(pool) if r is None else word(r))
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


def _bisection(goes_left: Any) -> Any:
    def bisect(items: Any, item: Any) -> int:
        low, high = 0, len(items)
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if goes_left(item, items[middle]) else (middle + 1, high)
        return low

    return bisect


stands_for(bisect.bisect_right)(_bisection(operator.lt))
stands_for(bisect.bisect_left)(_bisection(lambda item, other: not other < item))
stands_for(bisect.insort)(lambda items, item: items.insert(bisect.bisect(items, item), item))
stands_for(heapq.nlargest)(lambda n, items, key=None: sorted(items, key=key, reverse=True)[: max(n, 0)])
stands_for(heapq.nsmallest)(lambda n, items, key=None: sorted(items, key=key)[: max(n, 0)])


def _sift_up(heap: Any, place: int) -> None:
    item = heap[place]
    while place and item < heap[(place - 1) // 2]:
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = item


@stands_for(heapq.heappush)
def _heappush(heap: Any, item: Any) -> None:
    heap.append(item)
    _sift_up(heap, len(heap) - 1)


@stands_for(heapq.heappop)
def _heappop(heap: Any) -> Any:
    first, last, place = heap[0], heap.pop(), 0
    while (child := 2 * place + 1) < len(heap):
        child += child + 1 < len(heap) and not heap[child] < heap[child + 1]
        heap[place], place = heap[child], child
    if heap:
        heap[place] = last
        _sift_up(heap, place)
    return first
