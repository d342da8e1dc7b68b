"""The errors of height and their coupling to the wind, from the departures of both.

Winds show the slopes of the height's error, and so its length and smoothness, far better than
heights do. They also show whether it is geostrophic at all. With D = 1 for a height and the
coupling for a wind, S = σ² D S_height D + a² S_unbalanced + R. Its likelihood is exact in tiles.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc.covariance import Kernel, find_kernel
from varqc.departures import Signal, total_between
from varqc.estimation._plain import longest_length
from varqc.estimation._scoring import LEAST_GAIN, Trial, maximised
from varqc.estimation._smoothness import SMOOTHER
from varqc.estimation._tiles import Model, over_tiles, split

_MOST_TILES = 8
_STEP = 1e-5
_BOUNDS = np.transpose([(0, 1), *np.log([(0.3, 2), (0.2, 5), (0.03, 5), (0.2, 5), (0.5, 2)])])
"""Of θ: the coupling, and then the logarithms of factors on the height's σ_b and length, on the
unbalanced wind's σ_b and length, and on the wind's σ_o."""
_START = np.array([1, 0, 0, -0.5, 0, 0])
_COUPLING, _SIGMA, _LENGTH = range(3)
_RELATIVE = dict(
    zip(
        ("soar", *SMOOTHER),
        np.cumsum(np.log([(1, 1, 1), *SMOOTHER.values()]), axis=0)[:, [0, 2]],
        strict=True,
    )
)
"""For each correlation, the logarithms of factors on σ_b and L that make it resemble ``soar``."""


class Tied(NamedTuple):
    """Heights and winds in one list, with the errors that each variable showed by itself."""

    d: Floats
    """NaN for a datum that is not trusted."""
    is_wind: Flags
    points: Floats
    """Coordinates in which the nearest data are the most correlated. Three give the place."""
    height: Sequence[Signal]
    """As all the data would see it with a coupling of 1."""
    wind: Sequence[Signal]
    noise: Callable[[Integers], Floats]
    """R among some of the data."""


class Balance(NamedTuple):
    coupling: float
    sigma_b: float
    length: float
    """Both are factors on the height's."""
    correlation: str


def fit_balance(
    data: Tied, correlation: str, *, coupling: float | None, sizes: bool, smoothness: bool
) -> Balance:
    """The likeliest balance. It keeps the height's ``correlation`` unless another is far likelier.

    The ``coupling`` is fitted if it is None, the height's σ_b and length if ``sizes``, and its
    correlation if ``smoothness``. A fitted coupling is 1 or else 0 wherever the data allow that.

    Real heights also have errors that no wind shares, which the likelihood takes for a weak
    coupling. So one under 1 must predict withheld stations better too.
    """
    likelihood = _Likelihood(data, correlation, sizes)
    found = likelihood.best(correlation, _START, 1.0 if coupling is None else coupling)
    if smoothness:
        found = likelihood.with_best_correlation(found, found.theta[_COUPLING])
    if coupling is None:
        weaker = likelihood.best(found.correlation, found.theta, None)
        if weaker.likelihood > found.likelihood + LEAST_GAIN:
            weaker = likelihood.with_best_correlation(weaker, None) if smoothness else weaker
            none = likelihood.best(weaker.correlation, weaker.theta, 0.0)
            weaker = none if none.likelihood > weaker.likelihood - LEAST_GAIN else weaker
            found = min(found, weaker, key=likelihood.withheld_error)
    sigma_b, length = np.exp(found.theta[[_SIGMA, _LENGTH]])
    return Balance(float(found.theta[_COUPLING]), sigma_b, length, found.correlation)


class _Fit(NamedTuple):
    correlation: str
    theta: Floats
    likelihood: float


class _Likelihood:
    def __init__(self, data: Tied, correlation: str, sizes: bool) -> None:
        self._data, self._correlation, self._sizes = data, correlation, sizes
        tiles = split(data.points, np.flatnonzero(~np.isnan(data.d)))
        tiles = tiles[:: 1 + (len(tiles) - 1) // _MOST_TILES]
        self._tiles = [(members, data.noise(members)) for members in tiles]

    def best(self, correlation: str, start: Floats, coupling: float | None) -> _Fit:
        """The maximum for this correlation, and for this coupling unless that is None."""
        kernel, bounds = self._kernel(correlation), _BOUNDS.copy()
        longest = np.log(longest_length(kernel) / self._data.height[0].shape.length)
        bounds[:, _LENGTH] = bounds[:, _LENGTH].clip(max=longest) if self._sizes else 0
        bounds[:, _SIGMA] *= self._sizes
        bounds[:, _COUPLING] = (0, 1) if coupling is None else coupling

        def at(theta: Floats) -> Trial:
            model = functools.partial(_model, self._data, kernel, theta)
            return over_tiles(theta, model, self._tiles)

        trial = maximised(at, at(start.clip(*bounds)), bounds[0] < bounds[1], bounds)
        return _Fit(correlation, trial.theta, trial.likelihood)

    def with_best_correlation(self, first: _Fit, coupling: float | None) -> _Fit:
        """That fit, unless one with another correlation is far likelier."""
        others = []
        for other in _RELATIVE:
            if other != first.correlation:
                start = first.theta.copy()
                start[[_SIGMA, _LENGTH]] += _RELATIVE[other] - _RELATIVE[first.correlation]
                others.append(self.best(other, start, coupling))
        best = max(others, key=lambda fit: fit.likelihood)
        return best if best.likelihood > first.likelihood + LEAST_GAIN else first

    def withheld_error(self, fit: _Fit) -> float:
        """The heights' squared error times the winds', with each place left out in turn."""
        squares = np.zeros(2)
        for members, noise in self._tiles:
            d, S, _ = _model(self._data, self._kernel(fit.correlation), fit.theta, (members, noise))
            precision, places = np.linalg.inv(S), self._data.points[members, :3]
            same = (places[:, None] == places).all(axis=-1)
            residual = np.linalg.solve(precision * same, precision @ d)
            squares += np.bincount(self._data.is_wind[members], residual**2 / noise.diagonal(), 2)
        return float(squares.prod())

    def _kernel(self, correlation: str) -> Kernel:
        own = self._data.height[0].shape.kernel
        return own if correlation == self._correlation else find_kernel(correlation, None)


def _model(data: Tied, kernel: Kernel, theta: Floats, tile: tuple[Integers, Floats]) -> Model:
    (members, noise), (sigma, length, unbalanced, its_length, sigma_o) = tile, np.exp(theta[1:])
    is_wind = 1.0 * data.is_wind[members]
    height, by_length = sigma**2 * _with_slope(data.height, kernel, length, members)
    wind, by_its_length = unbalanced**2 * _with_slope(data.wind, None, its_length, members)
    D = np.where(is_wind, theta[_COUPLING], 1.0)
    both, of_winds = np.outer(D, D), noise * np.outer(is_wind, is_wind)
    slopes = [
        height * (np.outer(is_wind, D) + np.outer(D, is_wind)),
        2 * both * height,
        both * by_length,
        2 * wind,
        by_its_length,
        2 * sigma_o**2 * of_winds,
    ]
    S = both * height + wind + noise + (sigma_o**2 - 1) * of_winds
    return data.d[members], S, np.array(slopes)


def _with_slope(
    signals: Sequence[Signal], kernel: Kernel | None, factor: float, members: Integers
) -> Floats:
    """Their sum with this factor on the lengths, and its derivative by the factor's logarithm."""

    def total(factor: float) -> Floats:
        shapes = [one.shape._replace(length=factor * one.shape.length) for one in signals]
        shapes = [shape._replace(kernel=kernel or shape.kernel) for shape in shapes]
        changed = [one._replace(shape=own) for one, own in zip(signals, shapes, strict=True)]
        return total_between(changed, members, members)

    here = total(factor)
    return np.stack([here, (total(factor * np.exp(_STEP)) - here) / _STEP])
