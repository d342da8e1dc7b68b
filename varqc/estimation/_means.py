"""The mean departures of networks, and how much of each is the network's own bias."""

import statistics
from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats
from varqc._constants import MEDIAN_TO_SIGMA

_WILD, _OUTLYING = 5.0, 3.5
"""In robust deviations: from a network's median, and from what the other data predict."""
_ROUNDS = 3
_USUAL_BIAS = 0.5
"""The scale of the prior for a network's bias, in units of its σ_o."""


class Means(NamedTuple):
    values: Floats
    covariance: Floats
    """Of their errors."""


def robust_means(d: Floats, S: Floats, design: Flags) -> Means | None:
    """By generalised least squares without the gross errors; None if too few data are left.

    ``design`` has a row for each datum and a column for each network. It is true for its own.
    """
    from scipy.linalg import pinvh

    medians = np.array([np.median(d[own]) for own in design.T])
    away = np.abs(d - design @ medians)
    kept = away <= _WILD * MEDIAN_TO_SIGMA * np.median(away)
    for _ in range(_ROUNDS):
        if not (X := 1.0 * design[kept]).any(axis=0).all():
            return None
        precision = np.linalg.inv(S[np.ix_(kept, kept)])
        covariance = pinvh(X.T @ precision @ X)
        values = covariance @ X.T @ precision @ d[kept]
        z = np.abs(precision @ (d[kept] - X @ values)) / np.sqrt(np.abs(precision.diagonal()))
        if (inlying := z <= _OUTLYING * max(1, MEDIAN_TO_SIGMA * np.median(z))).all():
            break
        kept[kept] = inlying
    return Means(values, covariance)


def true_mean(means: Floats, sigma_o: Floats, background: float | None) -> float:
    """The posterior mean of the departure that networks with no bias would show.

    Data fix only the differences between the ``means`` of networks. The priors have long tails, so
    the answer leans to networks that agree with each other, that have a small σ_o, and that lie
    near the background. ``background`` is the usual size of its mean error, if it is independent.
    """
    # Unless half of the networks agree, their scatter shows a larger scale than the usual one.
    scatter = statistics.median_low(np.abs(means - statistics.median_low(means)))
    scales = np.maximum(_USUAL_BIAS * sigma_o, MEDIAN_TO_SIGMA * scatter)
    reach = np.ptp(means) + 4 * scales.max()
    mean = np.linspace(means.min() - reach, means.max() + reach, 4001)
    density = _log_student((mean[:, None] - means) / scales).sum(axis=1)
    if background is not None:
        density += _log_student(mean / background)
    return float(np.average(mean, weights=np.exp(density - density.max())))


def _log_student(z: Floats) -> Floats:
    """With two degrees of freedom, and up to a constant."""
    return -1.5 * np.log1p(z**2 / 2)
