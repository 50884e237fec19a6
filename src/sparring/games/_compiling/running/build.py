"""One build of a game's rules: its machine code, and Python's side of the questions that it asks."""

import collections
import ctypes
import functools
import re
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from sparring._support.wasm.parts import Part, Source
from sparring.games._compiling.model.lessons import Lessons, Place, Site
from sparring.games._compiling.running import machine_code
from sparring.games._compiling.running.marshalling import Marshaller, MisfitError, words_at
from sparring.games._compiling.translating.outside import call_with
from sparring.games._compiling.translating.program import Program

_WORD = ctypes.c_int64
RULE = ctypes.CFUNCTYPE(*[_WORD] * 5)  # it takes the state, two arguments and the place for its result
_GATE, _ASK = ctypes.CFUNCTYPE(*[_WORD] * 7), ctypes.CFUNCTYPE(*[_WORD] * 4)
_MEMORY_SLOTS = 2**18  # as in runtime.ll
_MANY_REMEMBERED, _MOST_REMEMBERED = 3000, 30_000  # for one site; beyond many, it counts as slow
_MOST_SAMPLES = 24
_HAS_ASKED = 6  # a word of the context


class Usage:
    """What has run in Python, by place."""

    def __init__(self) -> None:
        self.calls = collections.Counter[Place]()
        self.seconds = collections.defaultdict[Place, float](float)

    def add(self, place: Place, began: float) -> None:
        self.calls[place] += 1
        self.seconds[place] += time.perf_counter() - began


class Build:
    def __init__(self, program: Program, lessons: Lessons, usage: Usage, gate: Callable[..., int]) -> None:
        """`gate(build, rule, place, state, a, b, result)` takes over where compiled code stops."""
        self.places, self.constants = program.places, program.inference.constants
        self._sites, self._handles = program.sites, program.handles
        self._lessons, self._usage = lessons, usage
        self._learnt: set[Any] = set()
        self._remembered = collections.Counter[Any]()
        self._thread, self._lock = threading.local(), threading.RLock()
        self._program, self._engine = program, machine_code.load(program.text)
        self.address = functools.cache(self._engine.get_function_address)
        global_at = self._engine.get_global_value_address
        self._lasting = Marshaller(self._handles, self.constants)
        for (source, kind), index in program.roots.items():
            words_at(global_at("roots") + 8 * index, kind.size)[:] = self._lasting.words(source.value, kind)
        self.visited = (ctypes.c_bool * len(self.places)).from_address(global_at("visited"))
        self._memory = np.zeros(_MEMORY_SLOTS, np.int64)
        self._ask, self._gate = _ASK(self._answer), _GATE(lambda *words: gate(self, *words))
        words_at(global_at("memory"), 1)[0] = self._memory.ctypes.data
        for name, callback in (("python.ask", self._ask), ("python.gate", self._gate)):
            words_at(global_at(name), 1)[0] = ctypes.cast(callback, ctypes.c_void_p).value

    @property
    def remembered(self) -> collections.Counter[Place]:
        """How many of Python's answers are kept for each place."""
        return collections.Counter({site.place: self._remembered[site.key] for site in self._sites})

    def exported(self) -> Part:
        """Without Python, every branch counts as audited, and a rule that stops reports its place."""
        ones = "\\01" * len(self.places)
        text = re.sub(
            r"@visited = global (\[.*\]).*",
            lambda old: f'@visited = constant {old[1]} c"{ones}"',
            self._program.text,
        )
        for name, function in (("ask", "no_answer"), ("gate", "rule_stopped")):
            text = text.replace(
                f"@python.{name} = global ptr null", f"@python.{name} = constant ptr @{function}"
            )
        text += (
            "\ndeclare i64 @no_answer(ptr, ptr, ptr)\ndeclare i64 @rule_stopped(i64, i64, ptr, i64, i64, ptr)"
        )
        # Only a rule that changes the state differs from the copy, and `check` has refused any other.
        text = re.sub(r"call i32 @memcmp\(.*", "add i32 0, 0", text)
        roots = words_at(self._engine.get_global_value_address("roots"), self._program.root_count + 1)
        arrays = {"roots": np.array(roots), "memory": np.array([self._memory.ctypes.data])}
        return {
            "source": Source(text, arrays),
            "lines": [place.line for place in self.places],
            "_memory": [self._memory, *self._lasting.blocks()],
        }

    def learn(self, place: Place, lesson: Any = None) -> None:
        if (lesson := lesson or place.lesson) and lesson not in self._learnt:
            self._learnt.add(lesson)
            self._lessons.facts[lesson] += 1
            self._lessons.reasons[lesson] = place

    def take_interruption(self) -> BaseException | None:
        return vars(self._thread).pop("interruption", None)

    def _answer(self, context: int, question: int, slot: int) -> int:
        began, site = time.perf_counter(), self._sites[words_at(question, 1)[0]]
        if not words_at(context, _HAS_ASKED + 1)[_HAS_ASKED]:
            self._thread.kept, words_at(context, _HAS_ASKED + 1)[_HAS_ASKED] = [], 1
        if self._remembered[site.key] > _MOST_REMEMBERED or self._remembered.total() > _MEMORY_SLOTS // 2:
            slot = 0
            self.learn(site.place, ("unbounded", site.key[0])) if site.is_remembered else None
        try:
            return self._call(site, words_at(question, 1 + sum(kind.size for kind in site.kinds))[:], slot)
        except BaseException as error:
            if not isinstance(error, Exception):
                self._thread.interruption = error
            return 0
        finally:
            if not slot or self._remembered[site.key] > _MANY_REMEMBERED:
                self._usage.add(site.place, began)

    def _call(self, site: Site, question: list[int], slot: int) -> int:
        marshaller = Marshaller(self._handles, self.constants, self._lasting, self._thread.kept)
        try:
            values = marshaller.values(question[1:], site.kinds)
        except (LookupError, RecursionError):
            self.learn(site.place)
            return 0
        result = call_with(site.function, values, site.keywords)
        try:
            with self._lock:
                if slot and not words_at(slot, 1)[0]:  # another thread may have been quicker
                    answer = self._lasting.words(result, site.result)
                    words_at(slot, 1)[0] = self._lasting.store([*question, *answer])
                    self._remembered[site.key] += 1
                    return words_at(slot, 1)[0] + 8 * len(question)
                marshaller.write_back()
                return marshaller.store(marshaller.words(result, site.result))
        except (MisfitError, OverflowError, LookupError) as error:
            samples = self._lessons.samples.setdefault(site.key, [])
            if isinstance(error, LookupError) or len(samples) >= _MOST_SAMPLES:
                self.learn(site.place)
            elif sum(each[0] == site.key for each in self._learnt) < 4:
                self._learnt.add((site.key, len(samples)))
                samples.append((result, values))
            return 0
