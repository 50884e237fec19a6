"""The cores and memory that this process may really use."""

import contextlib
import ctypes
import re
from pathlib import Path

import loky
import psutil

from sparring._support.errors import InputError


def core_count() -> int:
    """Usable cores, within the affinity mask and any container's quota."""
    return loky.cpu_count()


def memory_bytes(root: Path = Path("/")) -> int:
    """Physical memory, or the lowest limit that this process's cgroups (version 1 or 2) set."""
    limits, groups = [psutil.virtual_memory().total], root / "proc/self/cgroup"
    for controller, group in re.findall(
        r"(?m)^\d+:(memory|):/(.*)", groups.read_text() if groups.exists() else ""
    ):
        for folder in (Path(group), *Path(group).parents):
            for name in ("memory.max", "memory.limit_in_bytes"):
                with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                    limits.append(int((root / "sys/fs/cgroup" / controller / folder / name).read_text()))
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
