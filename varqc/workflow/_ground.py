"""Properties of a place on which errors may depend, above all the height of the ground."""

import dataclasses
import functools
from typing import Protocol

import numpy as np

from varqc._arrays import Floats
from varqc.grids import Grid, nearest, unit_vectors

HEIGHT = "height of the ground"
"""Its key among a variable's properties. The others go by the names of their fields."""

_STATIONS = 10
_STANDARD_COOLING, _STANDARD_EXPONENT = 0.0065 / 288.15, 5.25588


class Property(Protocol):
    """A number that every place has."""

    @property
    def values(self) -> Floats:
        """At the nodes of the variable's grid."""

    def at(self, lat: Floats, lon: Floats) -> Floats:
        """At any places."""


@dataclasses.dataclass(frozen=True, eq=False)
class Gridded:
    """A property that a field gives."""

    name: str
    grid: Grid
    values: Floats

    def at(self, lat: Floats, lon: Floats) -> Floats:
        return self.grid._stencil(lat=lat, lon=lon).apply(self.values.ravel())


class StationGround:
    """What stands in for an unknown terrain: a weighted mean of the nearest stations' heights."""

    def __init__(self, grid: Grid | None, lat: Floats, lon: Floats, elevation: Floats) -> None:
        self._places, first = np.unique(lat + 1j * lon, return_index=True)
        self._grid, self._elevation = grid, elevation[first]
        self._tree = nearest(unit_vectors(lat[first], lon[first]))
        self._at_places = np.full(len(first), np.nan)  # filled in as they are asked for

    @functools.cached_property
    def values(self) -> Floats:
        assert self._grid is not None
        return self._mean(*self._grid._nodes()).reshape(self._grid.shape)

    def at(self, lat: Floats, lon: Floats) -> Floats:
        place = np.searchsorted(self._places, lat + 1j * lon).clip(max=len(self._places) - 1)
        is_station = self._places[place] == lat + 1j * lon
        ground = np.where(is_station, self._at_places[place], np.nan)
        new = np.isnan(ground)
        ground[new] = self._mean(lat[new], lon[new])
        self._at_places[place[is_station]] = ground[is_station]
        return ground

    def _mean(self, lat: Floats, lon: Floats) -> Floats:
        ranks = 1 + np.arange(min(_STATIONS + 1, len(self._elevation)))
        distance, index = self._tree.query(np.nan_to_num(unit_vectors(lat, lon)), ranks)
        # The farthest has no weight, so there is no step where another takes its place.
        weight = (1 - (distance / distance[..., -1:].clip(1e-12)) ** 2) ** 2 + 1e-12
        return np.vecdot(weight, self._elevation[index]) / weight.sum(axis=-1)


def pressure_ratio(height: Floats, reference: float | Floats) -> Floats:
    """The pressure at one height over that at another, in the hydrostatic standard atmosphere."""
    cooled = (1 - _STANDARD_COOLING * height) / (1 - _STANDARD_COOLING * reference)
    return cooled**_STANDARD_EXPONENT
