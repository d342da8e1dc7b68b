"""Values that many data share, because they lie on a bound or were rounded.

Either would draw a likelihood towards errors of no size at all.
"""

from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats
from varqc.estimation._sample import spread

_LEAST_SPIKE, _SPIKE_OVER_NEXT = 0.1, 3
_COARSE = 0.5
"""A step of rounding beyond this share of the departures' spread hides their distribution."""
_AGREEMENT = 0.25
"""A departure under this share of the others' spread says that both are at the bound."""


class Ties(NamedTuple):
    informative: Flags
    """False where the value is one of a spike and the background agrees, as at a dry gauge."""
    step: float
    """That to which the values are rounded, or 0 if they show none."""
    coarse: bool
    """Whether the departures must be spread over a step before they can be fitted."""

    def error_variance(self, fitted: float | Floats) -> Floats:
        """σ_o² without that spreading, and never less than the error of the rounding itself."""
        rounding = self.step**2 / 12
        return np.maximum(fitted - self.coarse * rounding, rounding)


def find_ties(values: Floats, d: Floats) -> Ties:
    """The ties among some observed values, whose departures are ``d``."""
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    common, step = counts >= 3, 0.0
    if common.sum() > 1 and counts[common].sum() > 0.9 * len(values):
        step = float(np.quantile(np.diff(distinct[common]), 0.25, method="lower"))
    if not len(values):
        return Ties(np.ones(0, bool), 0.0, False)
    beside = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    spike = (
        common & (counts >= _LEAST_SPIKE * len(values)) & (counts > _SPIKE_OVER_NEXT * beside)
    )[which]
    size = spread(d[~spike]) if d[~spike].any() else 0.0
    if not size or step > _COARSE * size:
        return Ties(np.ones(len(d), bool), step, step > 0)
    return Ties(~spike | (np.abs(d) > _AGREEMENT * size), step, False)
