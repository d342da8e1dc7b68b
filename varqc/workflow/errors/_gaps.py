"""Measuring how much higher one network reads than another among which it lies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._constants import MEDIAN_TO_SIGMA
from varqc._sorting import lexsort
from varqc.estimation import FEWEST_DATA, Means, robust_means
from varqc.grids import EARTH_RADIUS, nearest, unit_vectors
from varqc.workflow._ground import HEIGHT
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors._covariances import departure_covariance
from varqc.workflow.errors._sampling import spread_over
from varqc.workflow.errors._totals import lengths_of

FEWEST_IN_A_STANDARD = 8
_MOST_ROWS = 300
"""Of each network in a comparison."""
_NEIGHBOURS, _ONE_SIDED = 8, 0.5
"""The mean of the unit vectors from a place to so many neighbours has a length of about 0.3 if they
lie all around it, and of 0.64 or more if they lie beyond a coast."""
_BEYOND_CHANCE, MATERIAL = 3.5, 0.5
"""The least gap that counts, in standard errors and in the networks' σ_o."""
_FAULT, _OUTVOTED = 5.0, 4
"""A gap of so many times the departures' spread is a fault, which is left to quality control. But
that sides with the majority, so a standard must have so many times the other's rows."""
_MOST_GROUPS = 8
_SPANNED, _JUST_BEYOND = 0.6, 0.25
"""The share of a network's rows that must lie within another's levels, or so many vertical lengths
beyond them."""


class Gap(NamedTuple):
    """How much higher one network reads than another."""

    size: float
    error: float
    """Its standard error."""
    is_plain: bool


def gaps(
    case: Case,
    variable: Variable,
    networks: dict[str, Integers],
    reference: Integers,
    *,
    trusted: bool = False,
) -> dict[str, Gap]:
    """That from the ``reference`` rows, for each of the networks that can be compared with them.

    A network must lie among those rows, or they among it. Where two only adjoin, as buoys do
    stations on land, the background's own error may change between them. One must also
    span the other's levels, and that must be the reference if it is ``trusted``.
    """
    networks = {name: own for name, own in networks.items() if len(own) >= FEWEST_DATA}
    if not networks or len(reference) < FEWEST_IN_A_STANDARD:
        return {}
    d, sigma_o = variable.rows.departure[:, 0], variable.rows.columns["sigma_o"][:, 0]
    found, others = {}, _Places(variable, reference)
    for name, index in networks.items():
        own = _Places(variable, index)
        if not (others.surround(own) or own.surround(others)):
            continue
        if not spans(variable, reference, index) and (
            trusted or not spans(variable, index, reference)
        ):
            continue
        compared = others.nearest_to(own), own.sample
        if _on_other_ground(variable, *compared) or not (
            means := _means(case, variable, *compared)
        ):
            continue
        size = float(np.diff(means.values)[0])
        error = float(np.sqrt([-1, 1] @ means.covariance @ [-1, 1]))
        noise = np.hypot(np.median(sigma_o[index]), np.median(sigma_o[reference])) / np.sqrt(2)
        would_outvote = trusted and _OUTVOTED * len(index) > len(reference)
        if would_outvote or abs(size) <= _FAULT * spread(d[max(reference, index, key=len)]):
            found[name] = Gap(size, error, is_plain(size, error, noise))
    return found


def spans(variable: Variable, first: Integers, second: Integers) -> bool:
    """Whether most of the second rows lie within the levels of the first, if any."""
    if variable.axis is None or not variable.has_several_levels:
        return True
    ours, theirs = (
        variable.axis.coordinate.metric(variable.rows.level[i]) for i in (first, second)
    )
    low, high = np.quantile(ours, [0.02, 0.98])
    beyond = np.abs(theirs - theirs.clip(low, high)) / lengths_of(variable)[1]
    return bool(np.mean(beyond < _JUST_BEYOND) >= _SPANNED)


def is_plain(size: float, error: float, sigma_o: float) -> bool:
    """Whether a gap with this standard error is beyond chance, and large enough to matter."""
    return bool(abs(size) > max(_BEYOND_CHANCE * error, MATERIAL * sigma_o))


def mixed_groups(
    case: Case, variable: Variable, networks: dict[str, Integers]
) -> Iterator[dict[str, Gap]]:
    """The largest network and those that can be compared with it, and then likewise for the rest.

    Each group begins with its largest network, from which the gaps are measured.
    """
    rest = dict(networks)
    for _ in range(_MOST_GROUPS):
        if not rest:
            return
        largest = max(rest, key=lambda name: (len(rest[name]), name))
        reference = rest.pop(largest)
        group = {largest: Gap(0.0, 0.0, False)} | gaps(case, variable, rest, reference)
        yield group
        rest = {name: own for name, own in rest.items() if name not in group}


def mean_departure(case: Case, variable: Variable, index: Integers) -> Means | None:
    """That of one network, without its gross errors."""
    return _means(case, variable, _Places(variable, index).sample)


def spread(d: Floats) -> float:
    """A standard deviation that gross errors do not inflate."""
    return MEDIAN_TO_SIGMA * float(np.median(np.abs(d - np.median(d))))


def _on_other_ground(variable: Variable, *networks: Integers) -> bool:
    """Whether two networks differ by half the range of a property, such as the fraction of land.

    Stations on two shores surround the buoys of a strait, but are no standard for them.
    """
    for name in variable.properties.keys() - {HEIGHT}:
        first, second = (np.median(variable.property_at(name, own)) for own in networks)
        values = variable.properties[name].values
        if abs(first - second) > (np.nanmax(values) - np.nanmin(values)) / 2:
            return True
    return False


def _means(case: Case, variable: Variable, *networks: Integers) -> Means | None:
    data = Data.at(variable, np.concatenate(networks))
    design = np.eye(len(networks), dtype=bool).repeat(list(map(len, networks)), axis=0)
    S = departure_covariance(case, [data]).dense()
    return robust_means(data.take(variable.rows.departure), S, design)


class _Places:
    """Those of some rows, in an order that owes nothing to the table's."""

    def __init__(self, variable: Variable, index: Integers) -> None:
        rows, axis = variable.rows, variable.axis
        self._index = index[lexsort([rows.value[index, 0], rows.lon[index], rows.lat[index]])]
        self._points = self._sites = unit_vectors(rows.lat[self._index], rows.lon[self._index])
        if axis is None or not variable.has_several_levels:
            self._taken: Integers = np.arange(0, len(index), 1 + (len(index) - 1) // _MOST_ROWS)
            self._on_the_map = self._in_space = nearest(self._points)
        else:
            length, vertical_length = lengths_of(variable)
            across = self._points * EARTH_RADIUS / length
            up = axis.coordinate.metric(rows.level[self._index]) / vertical_length
            self._sites = np.column_stack([across, up])
            self._taken = spread_over(np.arange(len(index)), _MOST_ROWS)
            # On the map a profile counts as one place, or as a few if it drifts far.
            distinct = np.unique(np.rint(2 * across), return_index=True, axis=0)[1]
            self._on_the_map, self._in_space = nearest(self._points[distinct]), nearest(self._sites)
        self.sample = self._index[self._taken]

    def surround(self, other: "_Places") -> bool:
        """Whether most of the other's rows have these on every side, or in the same place."""
        if len(places := self._on_the_map.data) < _NEIGHBOURS:
            return False
        points = other._points[other._taken]
        distance, near = self._on_the_map.query(points, _NEIGHBOURS)
        directions = (places[near] - points[:, None]) / distance.clip(1e-12)[..., None]
        return bool(np.median(np.linalg.norm(directions.mean(axis=1), axis=1)) < _ONE_SIDED)

    def nearest_to(self, other: "_Places") -> Integers:
        """The rows that are nearest to the other's sample, then the next nearest, and so on."""
        near = self._in_space.query(other._sites[other._taken], _NEIGHBOURS)[1].T.ravel()
        first = np.sort(np.unique(near, return_index=True)[1])
        return self._index[near[first[:_MOST_ROWS]]]
