"""Timing several contenders fairly on a machine whose speed drifts."""

import statistics
import time
from collections.abc import Callable


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(contenders: dict[str, Callable[[], object]], budget: float) -> dict[str, float]:
    """Median seconds. They take short turns, so that all meet the same disturbances.

    Each runs at least once, and until it has used ``budget`` seconds.
    """
    times: dict[str, list[float]] = {name: [] for name in contenders}
    while waiting := [name for name, own in times.items() if not own or sum(own) < budget]:
        for name in waiting:
            time.sleep(budget / 20)  # lets the last contender's idle threads stop spinning
            turn = [seconds(contenders[name])]
            while sum(turn) < budget / 10:
                turn.append(seconds(contenders[name]))
            times[name] += turn
    return {name: statistics.median(own) for name, own in times.items()}
