"""The posterior mean of a twin, given the true law of its errors but not which data are bad.

On average no analysis has a smaller error. It is found by Gibbs sampling of the gross errors.
"""

import functools
import math

import numpy as np
from scipy.special import ndtr, ndtri

from cases.formulas import gaussian, great_circle, soar
from cases.networks import GRID, GROSS, LAT, LENGTH, LON, Twin

_SWEEPS, _DISCARDED = 400, 50


@functools.cache
def _correlation(name: str) -> np.ndarray:
    lat, lon = (a.ravel() for a in np.meshgrid(LAT, LON, indexing="ij"))
    kernel = {"soar": soar, "gaussian": gaussian}[name]
    return kernel(great_circle(lat[:, None], lon[:, None], lat, lon) / LENGTH)


def posterior_mean(case: Twin, share: float, *, one_sided: bool) -> np.ndarray:
    """``share`` is the probability that a datum has a gross error."""
    stencil, random = GRID._stencil(lat=case.lat, lon=case.lon), np.random.default_rng(0)
    spreading = case.sigma_b**2 * stencil.apply(_correlation(case.B.correlation))
    precision = np.linalg.inv(stencil.apply(spreading.T) + np.eye(len(case.values)))
    deviations, density = precision.diagonal() ** -0.5, share / np.ptp(GROSS) / (2 - one_sided)
    gross, solved, kept = np.zeros(len(case.values)), precision @ case.values, []
    for _ in range(_SWEEPS):
        for i, s in enumerate(deviations):
            residual = solved[i] * s**2 + gross[i]
            plus, minus = _within(residual, s), 0 if one_sided else _within(-residual, s)
            good = (1 - share) * math.exp(-((residual / s) ** 2) / 2) / (s * math.sqrt(math.tau))
            drawn, pick = 0.0, random.random() * (good / density + plus + minus)
            if pick < plus + minus:
                sign = 1 if pick < plus else -1
                quantile = random.uniform(*ndtr((np.array(GROSS) - sign * residual) / s))
                drawn = residual + sign * s * ndtri(np.clip(quantile, 1e-15, 1 - 1e-15))
            if drawn != gross[i]:
                solved -= precision[i] * (drawn - gross[i])
                gross[i] = drawn
        kept.append(solved.copy())
    return (spreading @ np.mean(kept[_DISCARDED:], axis=0)).reshape(GRID.shape)


def _within(residual: float, deviation: float) -> float:
    """The probability that a Gaussian about the residual falls among the positive gross errors."""
    return ndtr((residual - GROSS[0]) / deviation) - ndtr((residual - GROSS[1]) / deviation)
