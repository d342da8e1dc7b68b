"""Timing several contenders fairly on a machine whose speed drifts."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple


class Timing(NamedTuple):
    best: float
    median: float


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(contenders: dict[str, Callable[[], object]], rounds: int) -> dict[str, Timing]:
    """Take turns, each of three runs in a row, so that all meet the same disturbances."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, function in contenders.items():
            time.sleep(0.2)  # lets the last contender's idle threads stop spinning
            times[name] += [seconds(function) for _ in range(3)]
    return {name: Timing(min(own), statistics.median(own)) for name, own in times.items()}
