"""The tails of the observation errors, from the residuals of data predicted by their neighbours."""

import math
from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats

_HALF_WIDTHS = 5.0 * 2 ** (np.arange(29) / 4)
_MOST_PRIOR = 0.5
_WILD = 0.05
"""The share of gross errors that may lie anywhere, so that one wild value does not set l."""
_HUBER_REACH = 8.0
"""Residuals beyond this many deviations have no say in Huber's points."""


class Residuals(NamedTuple):
    """In units of σ_o."""

    z: Floats
    deviation: Floats
    """That of a good datum's z, which holds the error of the prediction as well as its own."""

    def take(self, index: Flags) -> "Residuals":
        return Residuals(self.z[index], self.deviation[index])

    def good(self) -> Floats:
        return np.exp(-((self.z / self.deviation) ** 2) / 2) / math.sqrt(math.tau) / self.deviation

    def gross(self, half_width: float | Floats) -> Floats:
        """The flat density, blurred by the error of the prediction."""
        from scipy.special import ndtr

        blur, size = np.sqrt((self.deviation**2 - 1).clip(0.01)), np.abs(self.z)
        box = ndtr((half_width - size) / blur) - ndtr((-half_width - size) / blur)
        wild = half_width / math.pi / (half_width**2 + size**2)
        return (1 - _WILD) * box / (2 * half_width) + _WILD * wild


class Flat(NamedTuple):
    prior: float = 0.01
    half_width: float = 5.0


class Points(NamedTuple):
    left: float = 2.0
    right: float = 2.0


def fit_flat(residuals: Residuals, belief: Flat) -> Flat:
    """The most probable A and l: A by expectation-maximisation, for each l of a list.

    The belief counts for as many data as would hold one gross error.
    """
    good, gross = residuals.good(), residuals.gross(_HALF_WIDTHS[:, None])
    prior, borrowed = np.full((len(_HALF_WIDTHS), 1), belief.prior), 1 / belief.prior
    for _ in range(30):
        wrong = (prior * gross / (prior * gross + (1 - prior) * good)).sum(1, keepdims=True)
        prior = ((wrong + 1) / (len(good) + borrowed)).clip(max=_MOST_PRIOR)
    score = np.log(prior * gross + (1 - prior) * good).sum(1)
    score += (np.log(prior) + (borrowed - 1) * np.log1p(-prior))[:, 0]
    best = np.argmax(score - np.log(_HALF_WIDTHS / belief.half_width) ** 2 / 2)
    return Flat(float(prior[best, 0]), float(_HALF_WIDTHS[best]))


def fit_huber(residuals: Residuals, belief: Points) -> Points:
    """The most probable transition points of a density exp(−Huber), cut off at the reach."""
    from scipy.optimize import minimize
    from scipy.special import ndtr

    near = residuals.take(np.abs(residuals.z) < _HUBER_REACH * residuals.deviation)
    size, side = np.abs(near.z) / near.deviation, (near.z > 0).astype(int)

    def cost(logs: Floats) -> float:
        # Blurring leaves the slope of an exponential tail as it was, in units of σ_o.
        c = (np.exp(logs)[:, None] * near.deviation).clip(max=_HUBER_REACH)
        tail = -np.exp(-(c**2) / 2) * np.expm1(-c * (_HUBER_REACH - c)) / c
        mass = (math.sqrt(math.tau) * (ndtr(c) - 0.5) + tail).sum(0)
        core = np.minimum(size, np.choose(side, c))
        doubt = 2 * ((logs - np.log(belief)) ** 2).sum()
        return float((core * (size - core / 2) + np.log(mass)).sum() + doubt)

    found = minimize(cost, np.zeros(2), method="L-BFGS-B", bounds=[np.log([0.3, 5.0])] * 2)
    return Points(*np.exp(found.x).tolist())
