"""This machine's memory: refusing work that cannot fit in it, and reusing what is free."""

import contextlib
import ctypes
import functools
import math
import os
from pathlib import Path

from varqc._errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_MALLOPT = {"M_TRIM_THRESHOLD": (-1, 2**30), "M_MMAP_MAX": (-4, 0), "M_ARENA_MAX": (-8, 2)}


@functools.cache
def machine_bytes() -> float:
    """Physical memory, or the container's limit if that is less. Infinite where unknown."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > machine_bytes():
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB, and this machine has "
            f"{machine_bytes() / 1e9:,.1f} GB. {remedy}"
        )


def reuse_freed() -> None:
    """Have the whole process allocate from two heaps, and keep there what it frees.

    By default each large array comes fresh from the system, and so does each library's own pool.
    For a large table that takes a fifth of the time, and more memory at the peak. With only one
    heap, two programs that are compiled at once would wait for each other's allocations.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with contextlib.suppress(AttributeError, OSError, TypeError):  # only glibc has this
        for parameter, value in _MALLOPT.values():
            ctypes.CDLL(None).mallopt(parameter, value)
