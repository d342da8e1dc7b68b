"""Values that many data share, because they lie on a bound or were rounded.

Either would draw a likelihood towards errors of no size at all.
"""

import math
from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats
from varqc.estimation._sample import spread
from varqc.grids import nearest

_LEAST_SPIKE, _SPIKE_OVER_NEXT = 0.1, 3
_COARSE = 0.5
"""A step of rounding beyond this share of the departures' spread hides their distribution."""
_AGREEMENT = 0.25
"""A departure under this share of the others' spread says that both are at the bound."""
_AROUND, _SMALLEST_SHOWER = 4, 5
"""A shower is at least so many places off the spike, each with another among so many neighbours."""
_LEAST_QUIET = 1 / 3
"""With a smaller share of the places left out, the rest are a fair sample of the field."""


class Ties(NamedTuple):
    informative: Flags
    """False where the value is one of a spike and the background agrees, as at a dry gauge."""
    step: float
    """That to which the values are rounded, or 0 if they show none."""
    coarse: bool
    """Whether the departures must be spread over a step before they can be fitted."""
    spike: Flags
    """True where the value is one of a spike, whatever the background."""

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
        return Ties(np.ones(0, bool), 0.0, False, np.ones(0, bool))
    beside = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    spike = (
        common & (counts >= _LEAST_SPIKE * len(values)) & (counts > _SPIKE_OVER_NEXT * beside)
    )[which]
    if spike.all() and d.any():
        return Ties(d != 0, step, False, spike)
    size = spread(d[~spike]) if d[~spike].any() else 0.0
    if coarse := not size or step > _COARSE * size:  # then only a spike at an end is a bound
        spike &= np.isin(which, [0, len(distinct) - 1]) & (size > 0)
    return Ties(~spike | (np.abs(d) > _AGREEMENT * size), step, coarse and step > 0, spike)


def worth_fitting(ties: Ties, place: Floats, fewest: int, fewest_places: int) -> Flags:
    """The informative data, less those that lie deep within a spike, as in a dry region.

    Their departure is the background itself with no noise, so under a false alarm they would make
    a real shower look impossible. Where too few data or places remain, the nearest to the shower
    make up the number. With no shower, the informative data are all that there is.
    """
    if not ties.spike.any():
        return ties.informative
    sites, site = np.unique(place, axis=0, return_inverse=True)
    if len(sites) <= fewest_places:
        return ties.informative
    wet, near = np.bincount(site, ~ties.spike) > 0, nearest(sites).query(sites, _AROUND + 1)[1]
    shower = wet & (wet[near].sum(axis=1) > 1)
    if shower.sum() < _SMALLEST_SHOWER:
        return ties.informative
    chosen = ~ties.spike | (ties.informative & shower[near].any(axis=1)[site])
    distance = nearest(sites[shower]).query(sites)[0][site]
    order = np.argsort(np.where(chosen, -1, distance), kind="stable")
    new_place = np.sort(np.unique(site[order], return_index=True)[1])
    chosen[order[: max(fewest, new_place[fewest_places - 1] + 1)]] = True
    return chosen


def patch_size(ties: Ties, chosen: Flags, place: Floats, values: Floats, d: Floats) -> float:
    """For showers that the background missed, their usual distance to country that is dry in both.

    The background has no error there, though the data ``chosen`` for the fit cannot show that.
    """
    if ties.informative.all() or ties.spike.all():
        return math.inf
    wet, bound = ~ties.spike, np.median(values[ties.spike])
    if np.median(np.abs(values - d - bound)[wet] / np.abs(values[wet] - bound).clip(1e-300)) > 0.5:
        return math.inf
    sites, site = np.unique(place, axis=0, return_inverse=True)
    quiet = np.bincount(site, ties.informative | chosen) == 0
    if quiet.mean() < _LEAST_QUIET or len(sites) <= _AROUND:
        return math.inf
    # A dead gauge in the rain is quiet too, but its neighbours are not.
    quiet &= quiet[nearest(sites).query(sites, _AROUND + 1)[1]].sum(axis=1) >= _AROUND
    if not quiet.any():
        return math.inf
    return float(np.median(nearest(sites[quiet]).query(place[wet])[0]))
