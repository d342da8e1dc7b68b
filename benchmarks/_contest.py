"""A case, its baselines, and running them side by side."""

import dataclasses
import functools
import resource
import sys
from collections.abc import Callable
from typing import Any

import jax
from threadpoolctl import ThreadpoolController

from benchmarks._timing import race, seconds

_COLUMNS = ("case", "baseline", "its time", "varqc", "ratio", "compiling", "memory", "answers")
HEADER = f"| {' | '.join(_COLUMNS)} |\n{'| --- ' * len(_COLUMNS)}|"
_SECONDS_EACH = 4.0


@dataclasses.dataclass
class Contest:
    """Each contender is a function that returns its answer."""

    title: str
    ours: Callable[[], Any]
    baselines: dict[str, Callable[[], Any]]
    agreement: Callable[[Any, Any], str]
    """Describes how our answer compares with a baseline's, and raises if it does not hold up."""
    scale: float = 1.0
    """How many times more work varqc is given than a baseline that is too slow to do it all."""
    default: Callable[[], Any] | None = None
    """varqc with its default settings, where ``ours`` has others."""


def peak_gigabytes() -> float:
    """Of this process, with Python, JAX and the inputs."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def row(contest: Contest, *, quick: bool) -> str:
    """Times are medians. Each baseline runs with one thread and with all, and its best counts."""
    threads, answers = ThreadpoolController(), {}

    def run(name: str, function: Callable[[], Any], limit: int | None) -> None:
        with threads.limit(limits=limit):
            answers[name] = jax.block_until_ready(function())

    ours = functools.partial(run, "varqc", contest.ours, None)
    first_call, memory = seconds(ours), peak_gigabytes()
    contenders: dict[str, Callable[[], object]] = {"varqc": ours}
    if contest.default is not None:
        contenders["default"] = functools.partial(run, "default", contest.default, None)
        contenders["default"]()
    for title, function in contest.baselines.items():
        for label, limit in (("one thread", 1), ("all threads", None)):
            name = f"{title}, {label}"
            contenders[name] = functools.partial(run, name, function, limit)

    times = race(contenders, 0 if quick else _SECONDS_EACH)
    warm, default = times.pop("varqc"), times.pop("default", None)
    best = min(times, key=lambda name: times[name])
    verdicts = {name: contest.agreement(answers["varqc"], answers[name]) for name in times}
    theirs = contest.scale * times[best]
    took, ratio = f"{warm:.3g} s", f"{theirs / warm:,.1f}×"
    if default is not None:
        took += f"; {default:.3g} s by default"
        ratio += f"; {theirs / default:,.1f}× by default"
    cells = (contest.title, best, f"{theirs:.3g} s", took, ratio)
    rest = f"{max(first_call - warm, 0):.1f} s", f"{memory:.2f} GB", verdicts[best]
    return f"| {' | '.join((*cells, *rest))} |"
