"""The maximum of a likelihood within bounds, by Fisher scoring."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats

LEAST_GAIN = 3.0
"""In log-likelihood, for a richer model. A needless variance gains this much once in 140 times."""
_STEPS = 6


class Trial(NamedTuple):
    """The log-likelihood of some unknowns θ, with its gradient and its information matrix."""

    theta: Floats
    likelihood: float
    gradient: Floats
    information: Floats


def maximised(at: Callable[[Floats], Trial], trial: Trial, free: Flags, bounds: Floats) -> Trial:
    """The best that the ``free`` unknowns reach from this trial. ``bounds`` is (2, unknowns)."""
    share = 1.0
    for _ in range(_STEPS):
        step = _step(trial, free, bounds)
        if trial.gradient @ step < 0.2:
            break
        better = at(np.clip(trial.theta + share * step, *bounds))
        trial, share = (better, 1.0) if better.likelihood > trial.likelihood else (trial, share / 3)
    return trial


def _step(trial: Trial, free: Flags, bounds: Floats) -> Floats:
    """Newton's step, with an unknown that would pass its bound held there."""
    size = np.sqrt(trial.information.diagonal()) + 1e-300
    information = trial.information / size / size[:, None] + 1e-9 * np.eye(len(size))
    room, step, free = bounds - trial.theta, np.zeros(len(size)), free.copy()
    while free.any():
        pull = trial.gradient / size - information[:, ~free] @ (step * size)[~free]
        step[free] = np.linalg.solve(information[np.ix_(free, free)], pull[free]) / size[free]
        allowed = step.clip(*room)
        if not (over := allowed != step).any():
            break
        first = np.flatnonzero(over)[np.argmin(allowed[over] / step[over])]
        step[first], free[first] = allowed[first], False
    return step
