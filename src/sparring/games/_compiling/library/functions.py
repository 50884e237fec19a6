"""Built-in functions, and those of `math`, `heapq` and `operator`."""

import functools
import heapq
import math
import operator
import sys
from typing import Any

import numpy as np

from sparring.games._compiling.library.primitives import ABSENT, decline, instruction, stands_for, word
from sparring.games._compiling.library.sequences import WHOLE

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
    def extreme(first: Any, *others: Any, key: Any = None, default: Any = ABSENT) -> Any:
        if len(others) == 1 and key is None:
            return others[0] if is_better(others[0], first) else first
        best = None
        for item in (first, *others) if others else first:
            worth = item if key is None else key(item)
            if best is None or is_better(worth, best[0]):
                best = worth, item
        if best is not None:
            return best[1]
        if default is ABSENT:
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


stands_for(divmod)(lambda dividend, divisor: (dividend // divisor, dividend % divisor))
stands_for(pow)(lambda base, exponent: base**exponent)
stands_for(operator.index)(lambda value: word(value))
stands_for(math.sqrt)(lambda value: decline() if value < 0 else instruction("sqrt", value))
stands_for(math.floor)(lambda value: int(instruction("floor", value)))
stands_for(math.ceil)(lambda value: int(instruction("ceil", value)))
stands_for(math.isfinite)(lambda value: value - value == 0)
stands_for(math.prod)(lambda items, start=1: functools.reduce(operator.mul, items, start))
stands_for(functools.partial)(lambda function, *first: lambda *later: function(*first, *later))
stands_for(operator.itemgetter)(lambda key: lambda items: items[key])
stands_for(operator.attrgetter)(lambda name: lambda owner: getattr(owner, name))
stands_for(round)(lambda value: int(instruction("roundeven", value)))
stands_for(reversed)(lambda items: items.__reversed__())
stands_for(heapq.nlargest)(lambda n, items, key=None: sorted(items, key=key, reverse=True)[: max(n, 0)])
stands_for(heapq.nsmallest)(lambda n, items, key=None: sorted(items, key=key)[: max(n, 0)])


@stands_for(sorted)
def _sorted(items: Any, *, key: Any = None, reverse: Any = False) -> Any:
    made = list(items)
    made.sort(key=key, reverse=reverse)
    return made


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
