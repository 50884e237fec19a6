"""The cores and memory that this process may really use."""

import contextlib
import ctypes
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from sparring._support.errors import InputError


def core_count(root: Path = Path("/")) -> int:
    """Usable cores, within the affinity mask and any container quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _control_groups(root, "cpu"):
        quota = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def memory_bytes(root: Path = Path("/")) -> int:
    """Physical memory, or the container's limit where that is lower."""
    limits = [psutil.virtual_memory().total]
    for folder in _control_groups(root, "memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return min(limits)


def require_memory(needed: float, what: str, advice: str) -> None:
    """Refuse what would swap or be killed."""
    usable = 0.8 * memory_bytes()
    if needed > usable:
        raise InputError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory, and {usable / 1e9:,.1f} GB can be used; "
            f"{advice}"
        )


def keep_freed_memory() -> None:
    """glibc hands large freed blocks back to the system, and each update would fault them in again."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(-1, 256 << 20), mallopt(-3, 32 << 20)  # M_TRIM_THRESHOLD, M_MMAP_THRESHOLD


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup folders (versions 1 and 2) and their parents: any of them may set a limit."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                yield root / "sys/fs/cgroup" / controllers / folder


def _numbers(path: Path) -> list[int]:
    """The whole numbers in a cgroup file; "max" and -1 mean no limit and are left out."""
    return [int(word) for word in _text(path).split() if word.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
