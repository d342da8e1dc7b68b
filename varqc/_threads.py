"""Sharing the host's work among its cores. NumPy and SciPy let go of Python's lock as they work."""

import collections
import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

_MOST_THREADS = 8
"""Between NumPy's calls they take turns, so more would gain little and hold more memory."""


def cores() -> int:
    """How many threads to work with."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_THREADS)


@contextlib.contextmanager
def meanwhile(job: Callable[[], _Answer]) -> Iterator[Callable[[], _Answer]]:
    """Do the job on another core. This gives a function that returns its answer, or raises."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(job).result


def in_parallel(function: Callable[[_Item], _Answer], items: Iterable[_Item]) -> Iterator[_Answer]:
    """As ``map``, with the next few answers worked out meanwhile on other cores."""
    items, threads = list(items), cores()
    if min(len(items), threads) < 2:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        running: collections.deque[Future[_Answer]] = collections.deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        for future in running:
            yield future.result()
