"""The maximum of a likelihood within bounds, by Fisher scoring."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats

LEAST_GAIN = 3.0
"""In log-likelihood, for a richer model. A needless variance gains this much once in 140 times."""
_STEPS = 6
_DEGREES, _SQUARED_SCALE = 8.0, 0.808
"""Of Student's density. With this scale it recovers the variance of Gaussian data."""

Density = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
"""From residuals and their variances: the log-likelihood of each, the probability that it is good,
and the factor by which its square counts."""


class Trial(NamedTuple):
    """The log-likelihood of some unknowns θ, with its gradient and its information matrix."""

    theta: Floats
    likelihood: float
    gradient: Floats
    information: Floats


def scored(
    theta: Floats,
    residual: Floats,
    variance: Floats,
    slopes: Floats,
    density: Density,
    share: Floats | float = 1.0,
) -> Trial:
    """The trial in which each datum has this residual and variance, and counts for its ``share``.

    ``slopes`` has the derivatives of the two, in shape (2, unknowns, data).
    """
    likelihood, good, factor = density(residual, variance)
    z, good = residual / np.sqrt(variance), share * good
    of_residual, of_variance = slopes[0] / np.sqrt(variance), slopes[1] / variance
    gradient = of_variance @ (good * (factor * z**2 - 1)) / 2 - of_residual @ (good * factor * z)
    information = (good * of_residual) @ of_residual.T + (good * of_variance) @ of_variance.T / 2
    return Trial(theta, float((share * likelihood).sum()), gradient, information)


def summed(
    theta: Floats, parts: Iterable[tuple[float, Floats, Floats]], damping: float = 1.0
) -> Trial:
    """The trial of independent sets of data, from the last three entries of each one's own.

    The ``damping`` prevents wild steps where no prior is among the parts.
    """
    likelihood, gradient, information = (np.sum(a, 0) for a in zip(*parts, strict=True))
    return Trial(theta, likelihood, gradient, information + damping * np.eye(len(theta)))


def maximised(
    at: Callable[[Floats], Trial], trial: Trial, free: Flags, bounds: Floats, steps: int = _STEPS
) -> Trial:
    """The best that the ``free`` unknowns reach from this trial. ``bounds`` is (2, unknowns)."""
    share = 1.0
    for _ in range(steps):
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


def promise(trial: Trial, active: Flags, *, rising: bool = False) -> Floats:
    """What each further unknown would gain, were the likelihood quadratic (Rao's score test).

    If they are ``rising``, as variances from zero must, one that would fall gains nothing.
    """
    size = np.sqrt(trial.information.diagonal()) + 1e-300
    information, gradient = trial.information / size / size[:, None], trial.gradient / size
    own = information[np.ix_(active, active)] + 1e-9 * np.eye(active.sum())
    overlap = np.linalg.solve(own, information[active])
    new = 1 - np.vecdot(overlap.T, information[active].T)
    pull = gradient - gradient[active] @ overlap
    return (pull.clip(0) if rising else pull) ** 2 / (2 * new.clip(1e-6))


def student(prior: float, gross: Floats) -> Density:
    """Student's density for good data, beside a fixed one of gross errors."""
    nu, spread = _DEGREES, _DEGREES * _SQUARED_SCALE
    peak = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(math.pi * spread)

    def density(residual: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        excess = 1 + residual**2 / (spread * variance)
        good = (1 - prior) * peak / np.sqrt(variance) * excess ** (-(nu + 1) / 2)
        return np.log(good + gross), good / (good + gross), (nu + 1) / (spread * excess)

    return density
