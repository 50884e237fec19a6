"""Timing, tables and peers for the benchmarks. Run them on an idle machine."""

import time

import numpy as np


def rate(call, work=1, seconds=2.0):
    """Units of `work` a second: the median over repeated calls, after one that compiles."""
    call()
    times = []
    while sum(times) < seconds:
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return work / np.median(times)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def constant_evaluator(planes, legal):
    return np.zeros(legal.shape, np.float32), np.zeros(len(legal), np.float32)
