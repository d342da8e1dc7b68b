"""Whether the departures call for a smoother correlation function than the usual one.

A datum's few nearest neighbours show little of that. So each function is judged by the exact
likelihood of the trusted data in tiles of some hundreds, which are taken to be independent.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._threads import in_parallel
from varqc.covariance import Kernel, find_kernel
from varqc.estimation._neighbours import Neighbourhoods
from varqc.estimation._plain import PlainFit, longest_length

_SMOOTHER = {"matern52": (0.95, 1.0, 0.6), "gaussian": (0.9, 1.0, 1.55)}
"""Each with the factors on σ_b, σ_o and L that take the fit of the one before near to its own.
None is rougher, because a sum of scales describes a rough error and costs far less on a grid."""
_LEAST_GAIN = 3.0
"""In log-likelihood."""
_MOST_DATA, _LARGEST_TILE = 2400, 400
_STEPS = 8


class _Score(NamedTuple):
    """The log-likelihood, and its derivatives with respect to ln σ_b, ln σ_o and ln L."""

    likelihood: float
    gradient: Floats
    information: Floats
    """The average of the observed and the expected, which needs no product of two matrices."""


class _Best(NamedTuple):
    likelihood: float
    logs: Floats
    """Those of the factors on the fit's σ_b, σ_o and length."""


def smoother(fits: Sequence[PlainFit]) -> tuple[str, list[PlainFit]] | None:
    """The name of a correlation that is decidedly likelier than theirs, and the fits with it.

    They are fits with ``soar`` of a variable's components, whose σ_b and length were unknown.
    """
    tiles = [
        _Tile(plain, members)
        for plain in fits
        for members in _split(
            plain.sample.points(plain.length, plain.vertical_length or 1.0),
            np.flatnonzero(plain.fit.trusted)[: _MOST_DATA // len(fits)],
        )
    ]

    def score(kernel: Kernel, logs: Floats) -> _Score:
        parts = in_parallel(lambda tile: tile.score(kernel, logs), tiles)
        return _Score._make(map(sum, zip(*parts, strict=True)))

    usual = last = _maximised(functools.partial(score, fits[0].kernel), np.zeros(3))
    found = None
    for name, factors in _SMOOTHER.items():
        kernel = find_kernel(name, None)
        best = _maximised(functools.partial(score, kernel), last.logs + np.log(factors))
        if best.likelihood <= last.likelihood:
            break
        # The tiles lack the tails of the errors, so they say only how σ_o should change.
        changed = [_changed(plain, kernel, best.logs - [0, usual.logs[1], 0]) for plain in fits]
        valid = all(plain.length <= longest_length(kernel) for plain in changed)
        if valid and best.likelihood > usual.likelihood + _LEAST_GAIN:
            found = name, changed
        last = best
    return found


def _changed(plain: PlainFit, kernel: Kernel, logs: Floats) -> PlainFit:
    theta = plain.fit.theta + logs @ plain.model.factors()
    return dataclasses.replace(plain, kernel=kernel, fit=plain.fit._replace(theta=theta))


def _maximised(score: Callable[[Floats], _Score], start: Floats) -> _Best:
    """By Newton's method, with steps that change no statistic by more than a factor of √e."""
    best, step = _Best(-math.inf, start), np.zeros_like(start)
    for _ in range(_STEPS):
        likelihood, gradient, information = score(logs := best.logs + step)
        if not likelihood > best.likelihood:
            step /= 3
            continue
        best, step = _Best(likelihood, logs), np.linalg.solve(information + np.eye(3), gradient)
        if gradient @ step < 0.2:
            break
        step /= max(1, 2 * np.abs(step).max())
    return best


class _Tile:
    def __init__(self, plain: PlainFit, members: Integers) -> None:
        self._plain, self._d = plain, plain.sample.d[members]
        self._geometry = Neighbourhoods(plain.sample, plain.layout, members[None])
        self._free = 1.0 * np.isnan(plain.sample.sigma_o[members])

    def score(self, kernel: Kernel, logs: Floats) -> _Score:
        from scipy.linalg.lapack import dpotri

        plain = _changed(self._plain, kernel, logs)
        statistics = plain.model.statistics(plain.fit.theta, plain.sample)
        signal, noise = self._geometry.signal(kernel, statistics), self._geometry.noise(statistics)
        try:
            root = np.linalg.cholesky((signal + self._geometry.known + noise)[0])
        except np.linalg.LinAlgError:
            return _Score(-math.inf, np.zeros(3), np.zeros((3, 3)))
        half = dpotri(root, lower=True)[0]
        inverse = half + np.tril(half, -1).T
        longer = self._geometry.by_length(kernel, statistics, signal)
        slopes = np.concatenate([2 * signal, noise * np.add.outer(self._free, self._free), longer])
        solved = inverse @ self._d
        pulls = slopes @ solved
        return _Score(
            -self._d @ solved / 2 - np.log(root.diagonal()).sum(),
            (pulls @ solved - np.tensordot(slopes, inverse)) / 2,
            pulls @ inverse @ pulls.T / 2,
        )


def _split(points: Floats, members: Integers) -> list[Integers]:
    """Compact tiles, made by halving the data along the coordinate in which they spread most."""
    if len(members) <= _LARGEST_TILE:
        return [members]
    along = points[members, points[members].std(axis=0).argmax()]
    halves = np.array_split(members[np.argsort(along, kind="stable")], 2)
    return [tile for half in halves for tile in _split(points, half)]
