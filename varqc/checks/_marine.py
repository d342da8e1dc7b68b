"""The Bayesian check of rounded values that have already passed a range check."""

import math

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_probability, common_shape, log
from varqc._arrays import Floats, host_floats, is_positive, require


def marine_pge(
    value: ArrayLike,
    mean: ArrayLike,
    sigma: ArrayLike,
    *,
    prior: ArrayLike = 0.05,
    quantum: ArrayLike = 0.1,
    low: ArrayLike = -8.0,
    high: ArrayLike = 8.0,
) -> Floats:
    """The probability of gross error in a value that, if good, is N(mean, σ²) and then rounded.

    A gross error is equally likely to be any of the 1 + (high − low) / quantum possible values.
    All the arguments broadcast. A value outside the range gives 1, and a NaN value or mean NaN.

    Args:
        value: The observation, usually as an anomaly from the climatology.
        mean, sigma: What the climatology, the background or the buddies expect of it. σ includes
            the error of measurement.
        prior: The prior probability of gross error.
        quantum: The step to which values are rounded.
        low, high: The limits of the range check.
    """
    given = {"value": value, "mean": mean, "sigma": sigma, "quantum": quantum}
    arrays = {
        name: host_floats(a, name) for name, a in (given | {"low": low, "high": high}).items()
    }
    chance = as_probability(prior, "prior")
    common_shape(arrays | {"prior": chance})
    x, mu, spread, step, bottom, top = arrays.values()
    missing = np.isnan(x + mu)
    require(mu, lambda a: ~np.isinf(a), "mean", "finite, or NaN for missing")
    require(spread, lambda a: is_positive(a) | missing, "sigma", "positive and finite")
    require(step, is_positive, "quantum", "positive and finite")
    require(top - bottom, is_positive, "high − low", "positive and finite")

    spread, mu = np.where(missing, 1, spread), np.where(missing, 0, mu)
    inside = (x >= bottom) & (x <= top)
    rounded = _log_mass((np.where(inside, x, bottom) - mu) / spread, step / spread)
    allowed = _log_mass(((bottom + top) / 2 - mu) / spread, (top - bottom + step) / spread)
    good = np.log1p(-chance) + rounded - allowed
    pge = np.exp(-np.logaddexp(0, good - log(chance / (1 + (top - bottom) / step))))
    return np.where(missing, np.nan, np.where(inside, pge, 1))[()]


def _log_mass(centre: Floats, width: Floats) -> Floats:
    """ln of the standard normal's mass in an interval, however narrow or far out."""
    from scipy.special import log_ndtr

    centre = -np.abs(centre).clip(max=1e150)
    upper, lower = log_ndtr(centre + width / 2), log_ndtr(centre - width / 2)
    narrow = (width * (1 - centre) < 1e-5) | (lower >= upper)
    midpoint = np.log(width) - (centre**2 + math.log(2 * math.pi)) / 2
    return np.where(narrow, midpoint, upper + log(-np.expm1(np.minimum(lower - upper, 0))))
