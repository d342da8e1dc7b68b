"""A latitude–longitude grid."""

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, Integers, host_floats, require
from varqc.grids._grid import Grid, adjacent
from varqc.grids._stencil import EDGE, Bracket, bracket, checked_axis
from varqc.grids._surface import EARTH_RADIUS, Layout, Sphere


class LatLonGrid(Grid):
    """A grid with one axis of latitudes and one of longitudes, in degrees.

    Either axis may rise or fall, and need not be evenly spaced. Longitudes may count from −180
    or from 0 and may cross either meridian. Where they go round the globe there is no seam.
    """

    def __init__(
        self, *, lat: ArrayLike, lon: ArrayLike, pressure: ArrayLike | None = None
    ) -> None:
        self.lat = checked_axis(lat, "lat")
        require(self.lat, lambda a: np.abs(a) <= 90 + 1e-4, "lat", "between -90 and 90 degrees")
        self.lon = host_floats(lon, "lon")
        unwrapped = np.unwrap(self.lon, period=360) if self.lon.ndim == 1 else self.lon
        self._unwrapped = checked_axis(unwrapped, "lon")
        gap = 360 - abs(unwrapped[-1] - unwrapped[0])
        self._round = bool(0 < gap < 1.5 * np.abs(np.diff(unwrapped)).max())
        super().__init__((self.lat.size, self.lon.size), pressure)

    def _locate_horizontally(self, lat: Floats, lon: Floats, /) -> tuple[Bracket, Bracket]:
        axis = self._unwrapped
        steps = np.diff(axis)
        if self._round:
            axis = np.append(axis, axis[0] + 360 * np.sign(steps[0]))
        west = axis.min() - EDGE * np.abs(steps).min()
        outside = (lon < west) | (lon >= west + 360)
        columns = bracket(axis, np.where(outside, west + (lon - west) % 360, lon))
        return bracket(self.lat, lat), columns._replace(second=columns.second % self.lon.size)

    def _layout(self) -> Layout:
        y, x = np.radians(self.lat), np.radians(self._unwrapped)
        return Layout(Sphere(), EARTH_RADIUS * y, EARTH_RADIUS * x)

    def _nodes(self) -> tuple[Floats, Floats]:
        lat, lon = np.meshgrid(self.lat, self.lon, indexing="ij")
        return lat, lon

    def _neighbours(self) -> Integers:
        count = self.lon.size
        around = adjacent((self.lat.size, count), (False, self._round))
        quarters = (np.arange(count)[:, None] + np.arange(4) * count // 4) % count
        for edge, next_row in ((0, 1), (-1, self.lat.size - 2)):
            if abs(self.lat[edge]) > 90 - 1e-4:  # a pole's neighbours are all in the next row
                around[edge] = next_row * count + quarters
        return around.reshape(-1, 4)
