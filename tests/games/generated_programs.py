"""Random functions of a state, for holding the compiler against Python.

`python tests/games/generated_programs.py FIRST LAST` tries the batches with those seeds.
"""

import linecache
import random
import re
import sys
from pathlib import Path

import numpy as np

import sparring

FIELDS = {
    "board": ("int8", (4, 4)),
    "cells": ("int8", (8,)),
    "marks": ("bool", (4,)),
    "turns": "int8",
    "bits": "uint64",
}
RANGES = {"board": (-1, 3), "cells": (0, 4), "marks": (0, 2), "turns": (0, 9), "to_move": (0, 2)}
PRELUDE = """
import bisect, copy, enum, functools, heapq, itertools, math, operator
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple
import numpy as np

TABLE = [[3, 1], [], [4, 1, 5], [9]]
PAIRS = [(a, b) for a in range(-2, 3) for b in range(3)]
WORTH = {0: 5, 1: -7, 2: 2**40, 17: 1}
EDGE = frozenset({1, 8, 9, 16, 33, -4})
GRID = np.arange(16).reshape(4, 4) % 5
WORDS = ("X", "XO", "", "OXX")

class Kind(enum.IntEnum):
    NONE = 0
    MAN = 1
    KING = 2

class Side(enum.Enum):
    LOW = 0
    HIGH = 1

class Move(NamedTuple):
    source: int
    target: int = 3

@dataclass(frozen=True, order=True)
class Point:
    row: int
    column: int

    def __add__(self, other):
        return Point(self.row + other.row, self.column + other.column)

@dataclass
class Pile:
    size: int
    items: list = field(default_factory=list)

    def __post_init__(self):
        self.size += 1

    def push(self, item):
        self.items.append(item)
        return len(self.items) + self.size

def rising(items):
    last = None
    for item in items:
        if last is None or item > last:
            yield item
        last = item

def walks(n, path=()):
    if n <= 0:
        yield path
    for step in (1, 2):
        if step <= n:
            yield from walks(n - step, (*path, step))

def gcd(a, b):
    return abs(a) if b == 0 else gcd(b, a % b)

def find(items, wanted):
    try:
        return items.index(wanted)
    except ValueError:
        return -9

@functools.cache
def cached(n):
    return [n, n * n]

def digest(items):
    total = 0
    for item in items:
        total = (total * 31 + int(item) + 1) % 1_000_003
    return total

def begin(s):
    containers = [1, s.cells[1]], [], {s.turns}, {2: s.cells[3]}
    return s.cells[0], s.turns - 3, *containers, np.array(s.board[2], int), GRID.copy()

def end(s, a, b, xs, ys, seen, table, row, grid):
    containers = digest(xs), digest(ys), digest(seen), digest(table), digest(table.values())
    return digest([a, b, *containers, digest(row), digest(grid.flat)])
"""

SECTIONS = re.split(r"\n\[([A-Z])\] .*", Path(__file__).with_name("grammar.txt").read_text())
GRAMMAR = dict(zip(SECTIONS[1::2], SECTIONS[2::2], strict=True))
FUNCTION = """
def f{number}(s):
 a, b, xs, ys, seen, table, row, grid = begin(s)
 fuel = 3
 {body}
 return end(s, a, b, xs, ys, seen, table, row, grid)
"""


def choices(sort, may_nest):
    leaves, nested = GRAMMAR[sort].split("\n|\n")
    forms = f"{leaves}{nested if may_nest else leaves}".split(";")[:-1]
    return [form.strip().replace("\\n", "\n") for form in forms]


def generate(rng, sort, depth):
    template = rng.choice(
        choices(sort, depth > 0) if sort != "Z" or rng.random() < 0.6 else choices(sort, depth > 0)[-8:]
    )
    text, *parts = template.replace("{{", "\0").replace("}}}", "}\1").replace("}}", "\1").split("{")
    for part in parts:
        inner, line = generate(rng, part[0], depth - 1), text.rpartition("\n")[2]
        text += inner.replace("\n", "\n" + " " * len(line)) if part[0] == "Z" else f"({inner})"
        text += part[2:]
    return text.replace("\0", "{").replace("\1", "}")


def programs(seed, count):
    rng = random.Random(seed)
    bodies = [
        "\n".join([f"a = {generate(rng, 'N', 3)}", *(generate(rng, "Z", 2) for _ in range(2))])
        for _ in range(count)
    ]
    return [
        FUNCTION.format(number=number, body=body.replace("\n", "\n ")) for number, body in enumerate(bodies)
    ]


def game_of(sources, seed):
    """Action n runs function n, and leaves its result in the state."""
    calls = "".join(f"    if n == {n}:\n        return f{n}(s)\n" for n in range(len(sources)))
    text, file = f"{PRELUDE}{''.join(sources)}\ndef run(s, n):\n{calls}", f"<generated {seed}>"
    linecache.cache[file] = len(text), None, text.splitlines(True), file
    exec(compile(text, file, "exec"), space := {"__name__": __name__})
    run = space["run"]

    class Generated(sparring.Rules):
        name, board_shape, action_count, max_moves, plane_count = "generated", (4, 4), len(sources), 9, 1
        fields = FIELDS | {"result": "int64"}

        def legal(self, state, mask):
            mask[0] = True

        def play(self, state, action):
            state.result = run(state, action) % 1_000_003

        def observe(self, state, planes):
            pass

    return sparring.Game(Generated())


def compare(seed, count=8, positions=24):
    """Returns the programs that differ, and how many calls compiled code and Python have answered."""
    from sparring.games._compiling.calls import DONE
    from sparring.games._running.plain import FaultError

    sources, rng = programs(seed, count), np.random.default_rng(seed)
    game = game_of(sources, seed)
    gate, states = game.compiled_rules.gate, game.start_states(positions)
    for name, bounds in RANGES.items():
        states.view(game.dtype)[name] = rng.integers(*bounds, size=states.view(game.dtype)[name].shape)
    states.view(game.dtype)["bits"] = rng.integers(2**64, size=(positions, 1), dtype=np.uint64)
    for _ in range(3):
        assert gate.is_compiled, gate.obstacle
        wrong, answered, possible = set(), 0, 0
        for number, state in ((number, game.record(state)) for number in range(count) for state in states):
            place, (after, *_) = gate.run_compiled(0, state, number)
            try:
                wanted = bytes(gate.rules[0].on_a_copy(state, number)[0])
            except FaultError:
                wanted = None
            possible, answered = possible + bool(wanted), answered + (place == DONE)
            if place == DONE and bytes(after) != wanted:
                wrong.add(sources[number])
        if wrong or not gate.has_lessons:
            break
        gate.rebuild()
    return sorted(wrong), answered, possible


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        wrong, answered, possible = compare(seed)
        print(
            f"seed {seed}: {len(wrong)} differ; {answered} of {possible} calls compiled",
            *wrong,
            sep="\n",
            flush=True,
        )
