"""The departures that an estimate is made from: checked, grouped, and in an order of their own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_labels
from varqc._arrays import Flags, Floats, Integers, host_floats, is_positive, require
from varqc._arrays import require_broadcast as require_shape
from varqc._constants import MEDIAN_TO_SIGMA
from varqc._errors import InputError
from varqc.departures import RULES, Signal, correlation_by_report
from varqc.grids import EARTH_RADIUS, position_of, shared_sites, unit_vectors

_MOST_LEVELS = 20
_SCATTERED, _PATCHES, _PATCH = 3000, 150, 20
_FARTHEST_COPY, _SHARE_OF_SPACING = 10.0, 0.2
"""In km: how far apart two lists may put one station, as they do if one is rounded to 0.1°."""
MORE_THAN_CHANCE = 0.2
"""A share of the data that lie so near another. Of scattered stations, up to a tenth do."""
_PARTLY_KNOWN = ("sigma_o", "prior", "half_width")
_COLUMN_RULES = RULES | {
    "prior": (lambda a: (a > 0) & (a < 1), "above 0 and below 1"),
    "half_width": (is_positive, "positive and finite"),
}


class Sample(NamedTuple):
    """One entry for each datum. A σ, A or l is NaN where it is to be estimated."""

    d: Floats
    place: Floats
    """(data, 3), in km from the centre of the Earth."""
    log_p: Floats
    sigma_b: Floats
    sigma_o: Floats
    prior: Floats
    half_width: Floats
    level: Integers
    """The nearest of the layout's levels."""
    beyond: Integers
    """The level on the datum's other side, or the same one if it does not lie between two."""
    lean: Floats
    """The share of the way from the first of those to the second, in ln p."""
    group: Integers
    """The type times the number of levels, plus the level."""
    row: Integers
    """The place in the flattened input."""
    site: Integers
    """A label that data share if they may be copies of one report, and otherwise −1."""

    @property
    def share(self) -> Floats:
        """What each counts for in a likelihood. The data of one site count as one between them."""
        return np.where(self.site < 0, 1, 1 / np.bincount(self.site + 1)[self.site + 1])

    def take(self, index: Any) -> "Sample":
        return Sample._make(column[index] for column in self)

    def profile(self, by_level: Floats, start: Integers | int = 0) -> Floats:
        """A size at each datum, from those of the levels, which begin at ``start``.

        Its logarithm is linear between them. A step would imply a jump in every sounding, and a
        fit would flatten the profile to be rid of it.
        """
        nearest = by_level[start + self.level]
        return nearest * (by_level[start + self.beyond] / nearest) ** self.lean

    def points(self, length: float, vertical_length: float) -> Floats:
        """Coordinates in which the nearest data are the most correlated."""
        return np.column_stack([self.place / length, self.log_p / vertical_length])


class Layout(NamedTuple):
    shape: tuple[int, ...]
    types: list[Any]
    levels: Floats | None
    reports: Floats | None
    """(reports, levels, levels): the correlation of observation errors."""
    known: Sequence[Signal] = ()
    """Terms of HBHᵀ over the flattened input, which are there besides the one to be estimated."""
    besides: Floats | None = None
    """Likewise the variance of an independent error that is there besides σ_o."""

    @property
    def log_levels(self) -> Floats:
        return np.zeros(1) if self.levels is None else np.log(self.levels)


def gather(
    departures: ArrayLike,
    arrays: dict[str, ArrayLike | None],
    types: ArrayLike | None,
    levels: ArrayLike | None,
    report_correlation: ArrayLike | None,
) -> tuple[Sample, Layout]:
    """The data that are present, in the order given."""
    d = host_floats(departures, "d")
    require(d, lambda a: ~np.isinf(a), "d", "finite, or NaN for missing")
    present = ~np.isnan(d)
    given = {name: _column(value, name, present) for name, value in arrays.items()}
    if (np.isnan(given["prior"]) != np.isnan(given["half_width"])).any():
        raise InputError(
            "Some data have only one of prior and half_width. Give both, or leave out both."
        )
    labels, kind = [None], np.zeros(present.sum(), int)
    if types is not None:
        require_shape(np.shape(types), d.shape, "types", "d")
        named = np.broadcast_to(np.asarray(types), d.shape)[present]
        distinct, kind = as_labels(named, "types")
        labels = distinct.tolist()

    log_p, chosen = np.zeros(kind.shape), None
    if arrays["pressure"] is not None and present.any():
        log_p, chosen = np.log(given["pressure"]), _levels(levels, given["pressure"])
    elif levels is not None and present.any():
        raise InputError("With levels, give pressure: one value for each datum.")
    layout = Layout(d.shape, labels, chosen, correlation_by_report(report_correlation, d.shape))

    place = EARTH_RADIUS * unit_vectors(given["lat"], given["lon"] % 360)
    level, beyond, lean = _between(layout.log_levels, log_p)
    group = kind * len(layout.log_levels) + level
    known = given["sigma_b"], given["sigma_o"], given["prior"], given["half_width"]
    row = np.flatnonzero(present)
    return Sample(
        d[present], place, log_p, *known, level, beyond, lean, group, row, np.full(len(row), -1)
    ), layout


def _between(log_levels: Floats, log_p: Floats) -> tuple[Integers, Integers, Floats]:
    """The ``level``, ``beyond`` and ``lean`` of a Sample."""
    order = np.argsort(log_levels)
    rising = log_levels[order]
    nearest = np.searchsorted((rising[1:] + rising[:-1]) / 2, log_p)
    offset = np.interp(log_p, rising, np.arange(len(rising))) - nearest
    return order[nearest], order[nearest + np.sign(offset).astype(int)], np.abs(offset)


def _column(value: ArrayLike | None, name: str, present: Flags) -> Floats:
    if value is None and name not in ("lat", "lon"):
        return np.full(present.sum(), np.nan)
    array = host_floats(value, name)
    require_shape(array.shape, present.shape, name, "d")
    holds, rule = _COLUMN_RULES[name]
    free = ~present | (np.isnan(array) & (name in _PARTLY_KNOWN))
    otherwise = ", or NaN to estimate it" if name in _PARTLY_KNOWN else ""
    rule += f"{otherwise}; to leave a datum out, set d to NaN"
    require(np.where(free, 0.5, array), holds, name, rule)
    return np.broadcast_to(array, present.shape)[present]


def _levels(levels: ArrayLike | None, pressure: Floats) -> Floats:
    if levels is None:
        distinct = np.unique(pressure)[::-1]
        few = len(distinct) <= _MOST_LEVELS
        return distinct if few else np.geomspace(distinct[0], distinct[-1], _MOST_LEVELS // 2)
    chosen = host_floats(levels, "levels")
    require(chosen, is_positive, "levels", "positive and finite")
    if chosen.ndim != 1 or not 0 < len(chosen) == len(np.unique(chosen)):
        raise InputError(f"levels is {levels!r:.60}, but must be a list of different pressures.")
    return chosen


def shuffled(sample: Sample) -> Sample:
    """Without exact repeats, in a scattered order that owes nothing to the order given.

    A datum's turn depends only on where it is, so the loss of one does not move the others.
    """
    keys = np.column_stack([sample.place, sample.log_p, sample.d])
    ties = sample.half_width, sample.prior, sample.sigma_b, sample.sigma_o, sample.group
    order = np.lexsort([*ties, *keys.T[::-1]])
    fresh = np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1)
    order = order[fresh]
    moved = np.diff(keys[order, :-1], axis=0, prepend=np.nan).any(axis=1)
    repeat = np.arange(len(order)) - np.flatnonzero(moved)[moved.cumsum() - 1]
    turn = _hashed(np.column_stack([np.rint(100 * keys[order, :-1]), repeat]))
    return sample.take(order[np.argsort(turn, kind="stable")])


def dithered(sample: Sample, step: float) -> Sample:
    """With each departure moved by up to half a step, by chance but the same in every run."""
    chance = _hashed(np.rint(np.column_stack([10 * sample.place, 100 * sample.log_p]))) / 2.0**64
    return sample._replace(d=sample.d + step * chance)


def _hashed(whole_numbers: Floats) -> Integers:
    """A number for each row that looks random, by multiplying and folding in 64 bits."""
    mixed = np.zeros(len(whole_numbers), np.uint64)
    for column in whole_numbers.astype(np.int64).view(np.uint64).T:
        for part in (column, np.uint64(1)):
            mixed = (mixed + part) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(32)
    return mixed.view(np.int64)


def thinned(sample: Sample, length: float, vertical_length: float, share: float = 1.0) -> Sample:
    """At most this share of 6000 data, chosen without regard to their values.

    Half are scattered, with an equal share for each group, and show the large scales. Half lie in
    patches at full density, and show the small ones.
    """
    from scipy.spatial import KDTree

    singly, centres = int(share * _SCATTERED), int(share * _PATCHES)
    if len(sample.d) <= singly + centres * _PATCH:
        return sample
    order = np.argsort(sample.group, kind="stable")
    rank = np.arange(len(order)) - np.searchsorted(sample.group[order], sample.group[order])
    scattered = order[np.argsort(rank, kind="stable")[:singly]]
    points = sample.points(length, vertical_length)
    _, patches = KDTree(points).query(points[scattered[:centres]], _PATCH)
    return sample.take(np.union1d(scattered, patches))


def copy_reach(apart: float) -> float:
    """In km: how near two data must be to pass for copies, where most are ``apart`` km apart."""
    return min(_FARTHEST_COPY, _SHARE_OF_SPACING * apart)


def with_sites(sample: Sample, reach: float) -> Sample:
    """With the data that lie within ``reach`` km of each other made one site, if they are many.

    A site's data are put in one place. Copies that agree across a gap would otherwise show a field
    with no slope.
    """
    where = position_of(sample.place / EARTH_RADIUS)
    site = shared_sites(where["lat"], where["lon"], sample.log_p, reach)
    if np.mean(site >= 0) <= MORE_THAN_CHANCE:
        return sample
    _, first, own = np.unique(site, return_index=True, return_inverse=True)
    place = np.where(site[:, None] < 0, sample.place, sample.place[first[own]])
    return sample._replace(place=place, site=site)


def in_clusters(sample: Sample, radius: float) -> tuple[Sample, Sample]:
    """The sample with a site for the data within ``radius`` km of each centre; and the centres."""
    from scipy.spatial import KDTree

    tree, centre = KDTree(sample.place), np.full(len(sample.d), -1)
    for number, place in enumerate(sample.place):
        if centre[number] < 0:
            near = np.array(tree.query_ball_point(place, radius))
            centre[near[centre[near] < 0]] = number
    site = np.unique([centre, sample.log_p], axis=1, return_inverse=True)[1].ravel()
    return sample._replace(site=site), sample.take(np.unique(centre))


def spacing(sample: Sample) -> tuple[int, float]:
    """The number of places with data, and the usual distance from one to its fourth nearest."""
    from scipy.spatial import KDTree

    tenths = np.rint(10 * sample.place).astype(np.int64)
    places = tenths[np.unique(tenths @ [2**36, 2**18, 1], return_index=True)[1]] / 10
    if len(places) < 2:
        return len(places), 1.0
    some = places[:: 1 + len(places) // 1000]
    return len(places), float(np.median(KDTree(places).query(some, [min(5, len(places))])[0]))


def spread_ratio_error(count: int, other: int) -> float:
    """The standard error of the logarithm of the ratio between the spreads of two samples.

    The median size of n Gaussian values has a relative standard error of 1.17 / √n.
    """
    return 1.17 * float(np.sqrt(1 / count + 1 / other))


def spread(d: Floats) -> float:
    """The root mean square of Gaussian data, from the median size of those that are not zero."""
    return MEDIAN_TO_SIGMA * float(np.median(np.abs(d[d != 0])))
