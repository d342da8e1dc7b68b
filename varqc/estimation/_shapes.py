"""Which of many shapes of error the departures support, and the variance of each.

S = Σ θ_j S_j + what is known. From the plain fit, the shape with the best score is added for as
long as that raises the likelihood by more than chance would. The likelihood is Vecchia's, as in
the plain fit. Good data have Student's density, so that a storm counts without taking over.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc.departures import PAD, Signal, each_between
from varqc.estimation._neighbours import nearest, regressions, witnesses
from varqc.estimation._pooled import Pooled
from varqc.estimation._scoring import (
    LEAST_GAIN,
    Density,
    Trial,
    maximised,
    promise,
    scored,
    student,
)
from varqc.estimation._tails import Flat, Residuals, fit_flat

_MOST_SHAPES = 6
_FEW_REGAINED = 0.04
"""If a larger share of the data regains its trust, the shapes are chosen once more."""


class Candidates(NamedTuple):
    """What S may be made of, over the data of a sample."""

    signals: Sequence[Signal]
    """Each for a variance of 1. The first is the plain fit's."""
    noises: Floats
    """Of shape (noises, data): the variance of independent errors, for a θ of 1."""
    known: Floats
    """The variance that the observation errors have in any case."""
    start: Floats
    """θ of the plain fit, for the signals and then the noises. It is 0 for what that lacked."""
    most: Sequence[float]
    """For each signal, the greatest θ that makes sense."""
    points: Floats
    """Coordinates in which the nearest data are likely to be the most correlated."""
    of_stations: Sequence[int]
    """The signals of whole stations. They are tried before the rest, which could pass for them."""
    hedges: Mapping[int, int]
    """For a signal that does harm where it is the wrong one, another that could pass for it. The
    first is tried first. Where the data cannot tell them apart, θ is the mean of both fits."""


class _Blocks:
    """Every shape's covariance within each neighbourhood."""

    def __init__(self, d: Floats, candidates: Candidates, members: Integers) -> None:
        real = members != PAD
        self._d, self._real = d[members], real
        self._signals = np.empty((len(candidates.signals), *members.shape, members.shape[1]))
        both_real = real[:, :, None] & real[:, None]
        for number, block in enumerate(each_between(candidates.signals, members, members)):
            np.multiply(block, both_real, out=self._signals[number])
        self._noises = candidates.noises[:, members] * real
        self._known = candidates.known[members]

    def predict(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each residual and its variance, and the ``regressions`` behind them."""
        count, own = len(self._signals), np.arange(self._d.shape[1])
        S = np.tensordot(theta[:count], self._signals, 1)
        S[:, own, own] += self._known + np.tensordot(theta[count:], self._noises, 1)
        return regressions(S, self._d, self._real)

    def trial(self, theta: Floats, density: Density) -> Trial:
        residual, variance, both = self.predict(theta)
        u = both[..., 1]
        Su = np.concatenate([(self._signals @ u[..., None])[..., 0], self._noises * u])
        slopes = np.stack([-np.vecdot(Su, both[..., 0]), np.vecdot(Su, u)])
        return scored(theta, residual, variance, slopes, density)


def fit_shapes(data: Pooled, candidates: Candidates) -> Floats | None:
    """θ, which is zero for each shape that is not supported; or None if the plain fit suffices."""
    sample, _, unit, residuals, trusted, flat = data
    d, theta = sample.d.clip(-1e9 * unit, 1e9 * unit), candidates.start
    leaps = _leaps(candidates, unit * residuals.z, trusted)
    bounds = _bounds(candidates, d[trusted], leaps)
    first = [*candidates.of_stations, *candidates.hedges]
    for _ in range(2):
        blocks = _Blocks(d, candidates, nearest(candidates.points, trusted, earlier=True))
        density = student(flat.prior, flat.prior * residuals.gross(flat.half_width) / unit)
        robust = functools.partial(blocks.trial, density=density)
        theta = _selected(robust, theta, bounds, leaps, first)
        if not (theta[1 : len(candidates.signals)].any() or theta[candidates.start == 0].any()):
            return None
        # Data that the plain fit took for gross errors may now be explained. As there, a more
        # lenient analysis has its way.
        residual, variance = _left_out(d, candidates, theta, trusted, sample.site)
        residuals = Residuals(residual / unit, np.sqrt(variance) / unit)
        flat = fit_flat(residuals, Flat())
        good = (1 - flat.prior) * residuals.good()
        gross = flat.prior * residuals.gross(flat.half_width)
        gross = np.fmin(gross, sample.prior / (2 * sample.half_width))
        regained, trusted = np.mean((good > gross) & ~trusted), good > gross
        if regained < _FEW_REGAINED:
            break
    trial = functools.partial(blocks.trial, density=_weighted(good / (good + gross)))
    best = maximised(trial, trial(theta), theta > 0, bounds)
    hedged = best.theta > 0
    hedged[[hedge for own, hedge in candidates.hedges.items() if hedged[own]]] = True
    if not (best.theta[hedged] == 0).any():
        return best.theta
    return (best.theta + maximised(trial, best, hedged, bounds).theta) / 2


def _leaps(candidates: Candidates, residuals: Floats, trusted: Flags) -> Floats:
    """For a shape that is large just where data lost their trust, the θ that would explain them.

    Summits in an inversion all pass for gross errors, and no small step from zero shows otherwise.
    A few faulty ships are better rejected than explained, so stations get no leap.
    """
    leaps = np.zeros(len(candidates.start))
    for number, signal in enumerate(candidates.signals):
        variance = signal.variance()
        exposed = variance > 3 * variance[trusted].mean()
        lost = exposed & ~trusted
        if lost.sum() >= 3 and np.mean(~trusted[exposed]) > 3 * np.mean(~trusted[~exposed]):
            leaps[number] = min(
                np.median(residuals[lost] ** 2 / variance[lost]), candidates.most[number]
            )
    leaps[list(candidates.of_stations)] = 0
    return leaps


def _bounds(candidates: Candidates, d: Floats, leaps: Floats) -> Floats:
    """The least and the greatest θ, in shape (2, shapes), given the trusted departures.

    No σ_o may vanish. Neighbours show little of a broad error's size, so no shape may have more
    variance than the departures or its leap call for.
    """
    least, most = 1e-4 * candidates.start, np.full(len(candidates.start), np.inf)
    for number, signal in enumerate(candidates.signals):
        size = np.mean(d**2) / (signal.variance().mean() or np.inf)
        size = max(size, candidates.start[number], 2 * leaps[number])
        least[number], most[number] = 0, min(size, candidates.most[number])
    return np.stack([least, most])


def _left_out(
    d: Floats, candidates: Candidates, theta: Floats, trusted: Flags, site: Integers
) -> list[Floats]:
    """Each datum's residual from its trusted neighbours on every side, and its variance."""
    count = len(candidates.signals)
    kept = np.flatnonzero((theta > 0) | (np.arange(len(theta)) >= count))
    signals = [candidates.signals[j] for j in kept[kept < count]]
    members = witnesses(candidates.points, trusted, site, earlier=False)
    blocks = _Blocks(d, candidates._replace(signals=signals), members)
    return list(blocks.predict(theta[kept])[:2])


def _selected(
    trial: Callable[[Floats], Trial],
    theta: Floats,
    bounds: Floats,
    leaps: Floats,
    first: Sequence[int],
) -> Floats:
    """Forward selection. A shape that later ones make needless falls to zero, and is dropped."""
    best = maximised(trial, trial(theta), theta > 0, bounds)
    for number in np.flatnonzero((leaps > 0) & (theta == 0)):
        leapt = trial(np.where(np.arange(len(theta)) == number, leaps, best.theta))
        if leapt.likelihood > best.likelihood + LEAST_GAIN:
            best = maximised(trial, leapt, leapt.theta > 0, bounds)
    untried = best.theta == 0
    while np.count_nonzero(best.theta[bounds[0] == 0]) < _MOST_SHAPES:
        active = best.theta > 0
        gains = np.where(untried & (bounds[1] > 0), promise(best, active, rising=True), 0)
        if gains.max() < LEAST_GAIN / 2:
            break
        added = next((one for one in first if gains[one] >= LEAST_GAIN), int(gains.argmax()))
        untried[added], active[added] = False, True
        richer = maximised(trial, best, active, bounds)
        if richer.likelihood > best.likelihood + LEAST_GAIN:
            best = richer
    return best.theta


def _weighted(weight: Floats) -> Density:
    """The Gaussian density, with a fixed weight for each datum."""

    def density(residual: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        return -weight * (residual**2 / variance + np.log(variance)) / 2, weight, np.ones(1)

    return density
