"""Whether the departures call for a smoother correlation function than the usual one.

A datum's few nearest neighbours show little of that. So each function is judged by the exact
likelihood of the trusted data in tiles.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.covariance import Kernel, find_kernel
from varqc.estimation._neighbours import Neighbourhoods, one_from_each
from varqc.estimation._plain import PlainFit, longest_length
from varqc.estimation._scoring import LEAST_GAIN, Trial, maximised
from varqc.estimation._tiles import Model, over_tiles, split

SMOOTHER = {"matern52": (0.95, 1.0, 0.6), "gaussian": (0.9, 1.0, 1.55)}
"""Each with the factors on σ_b, σ_o and L that take the fit of the one before near to its own.
None is rougher, because a sum of scales describes a rough error and costs far less on a grid."""
_MOST_DATA = 2400
_LEAST = (0.1, 0.8, 0.1)
"""The least factors. A smoother correlation leaves more to σ_o, and not less."""
_MOST_ACCURATE = 1000.0
"""The greatest σ_b/σ_o. Far beyond it, rounding leaves a smooth covariance indefinite."""


def smoother(fits: Sequence[PlainFit]) -> tuple[str, list[PlainFit]] | None:
    """The name of a correlation that is decidedly likelier than theirs, and the fits with it.

    They are fits with ``soar`` of a variable's components, whose σ_b and length were unknown.
    """
    if any(_sound(plain) < min(_size(plain), 1) for plain in fits):
        return None
    tiles = [
        _Tile(plain, members)
        for plain in fits
        for members in split(
            plain.sample.points(plain.length, plain.vertical_length or 1.0),
            np.flatnonzero(one_from_each(plain.sample.site, plain.fit.trusted))[
                : _MOST_DATA // len(fits)
            ],
        )
    ]

    def best_with(kernel: Kernel, start: Floats) -> Trial:
        """θ is the logarithms of the factors on the fits' σ_b, σ_o and length."""

        def at(theta: Floats) -> Trial:
            return over_tiles(theta, lambda tile: tile.model(kernel, theta), tiles)

        most = np.min([_most(plain, kernel) for plain in fits], axis=0)
        bounds = np.log([np.minimum(_LEAST, most), most])
        return maximised(at, at(start.clip(*bounds)), np.ones(3, bool), bounds)

    usual = last = best_with(fits[0].kernel, np.zeros(3))
    found = None
    for name, factors in SMOOTHER.items():
        kernel = find_kernel(name, None)
        best = best_with(kernel, last.theta + np.log(factors))
        if best.likelihood <= last.likelihood:
            break
        if best.likelihood > usual.likelihood + LEAST_GAIN:
            # The tiles lack the tails of the errors, so they say only how σ_o should change.
            logs = best.theta - [0, usual.theta[1], 0]
            found = name, [_changed(plain, kernel, logs) for plain in fits]
        last = best
    return found


def _most(plain: PlainFit, kernel: Kernel) -> list[float]:
    """The greatest factors. A perfectly smooth field would drive σ_b and the length up together."""
    return [min(max(2 * _size(plain), 1), _sound(plain)), 10, longest_length(kernel) / plain.length]


def _size(plain: PlainFit) -> float:
    """The root mean square of the trusted departures, in units of σ_b."""
    trusted = plain.sample.take(plain.fit.trusted)
    sigma_b = plain.model.statistics(plain.fit.theta, trusted).sigma_b
    return math.sqrt(np.mean((trusted.d / sigma_b) ** 2))


def _sound(plain: PlainFit) -> float:
    """The greatest factor on σ_b that the most accurate datum allows."""
    statistics = plain.model.statistics(plain.fit.theta, plain.sample)
    return _MOST_ACCURATE * float(np.min(statistics.sigma_o / statistics.sigma_b))


def _changed(plain: PlainFit, kernel: Kernel, logs: Floats) -> PlainFit:
    theta = plain.fit.theta + logs @ plain.model.factors()
    return dataclasses.replace(plain, kernel=kernel, fit=plain.fit._replace(theta=theta))


class _Tile:
    def __init__(self, plain: PlainFit, members: Integers) -> None:
        self._plain, self._d = plain, plain.sample.d[members]
        self._geometry = Neighbourhoods(plain.sample, plain.layout, members[None])
        self._free = 1.0 * np.isnan(plain.sample.sigma_o[members])

    def model(self, kernel: Kernel, logs: Floats) -> Model:
        plain = _changed(self._plain, kernel, logs)
        statistics = plain.model.statistics(plain.fit.theta, plain.sample)
        signal, noise = self._geometry.signal(kernel, statistics), self._geometry.noise(statistics)
        longer = self._geometry.by_length(kernel, statistics, signal)
        slopes = np.concatenate([2 * signal, noise * np.add.outer(self._free, self._free), longer])
        return self._d, (signal + self._geometry.known + noise)[0], slopes
