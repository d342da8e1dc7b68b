"""A latitude–longitude grid."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, host_floats, require
from varqc._dimensions import USUAL_X, USUAL_Y, axis_of
from varqc._errors import InputError
from varqc.grids._geometry import EARTH_RADIUS, Layout, Sphere
from varqc.grids._grid import Grid
from varqc.grids._stencil import (
    EDGE,
    Bracket,
    Corners,
    bracket,
    checked_axis,
    periodic_bracket,
    wrapped,
)


class LatLonGrid(Grid):
    """A grid with one axis of latitudes and one of longitudes, in degrees.

    Either axis may rise or fall, and need not be evenly spaced. Longitudes may count from −180
    or from 0 and may cross either meridian. Where they go round the globe there is no seam,
    and a pole within one row of the last is inside.

    Args:
        pressure, **levels: The levels, if any, as ``pressure``, ``depth`` or ``height``: see Grid.
    """

    def __init__(
        self,
        *,
        lat: ArrayLike,
        lon: ArrayLike,
        pressure: ArrayLike | None = None,
        **levels: ArrayLike | None,
    ) -> None:
        self.lat = checked_axis(lat, "lat")
        require(self.lat, lambda a: np.abs(a) <= 90 + 1e-4, "lat", "between -90 and 90 degrees")
        self.lon = host_floats(lon, "lon")
        unwrapped = np.unwrap(self.lon, period=360) if self.lon.ndim == 1 else self.lon
        self._hole = _hole(self.lon)
        if self._hole is not None and not np.array_equal(unwrapped, self.lon):
            ends = self.lon[self._hole : self._hole + 2]
            raise InputError(
                f"lon jumps from {ends[0]:g} to {ends[1]:g}, so the region lies in two pieces at "
                f"the ends of its axis. Join them, as with .roll(lon={-self._hole - 1}, "
                "roll_coords=True) in xarray."
            )
        self._unwrapped = checked_axis(unwrapped, "lon")
        gap = 360 - abs(unwrapped[-1] - unwrapped[0])
        self._global = bool(gap < 1.5 * np.abs(np.diff(unwrapped)).max())
        self._periodic = (False, self._global and bool(gap > 0))
        axes = axis_of(lat, self.lat, USUAL_Y), axis_of(lon, self.lon, USUAL_X)
        super().__init__(axes, pressure=pressure, **levels)

    def _locate_horizontally(self, *position: Floats) -> Sequence[Bracket | Corners]:
        lat, lon = position
        rows, columns = bracket(self.lat, lat), self._columns(lon)
        edge = np.where((lat > 0) == (self.lat[-1] > self.lat[0]), self.lat.size - 1, 0)
        to_pole = 90 - np.sign(lat) * self.lat[edge]
        step = np.abs(np.diff(self.lat)).max()
        cap = ~rows.inside & (np.abs(lat) <= 90) & (to_pole <= (1 + EDGE) * step)
        if not (self._global and cap.any()):
            return rows, columns
        # Beyond the last row of a globe, the next is that row again on the far side of the pole.
        share = np.where(cap, (1 - (90 - np.abs(lat)) / to_pole) / 2, rows.share)
        rows = Bracket(
            np.where(cap, edge, rows.first),
            np.where(cap, edge, rows.second),
            share,
            rows.inside | cap,
        )
        far = self._columns(lon + 180 * cap)
        corners = [
            (row, column, weight * part)
            for ((row,), weight), around in zip(rows.sides(), (columns, far), strict=True)
            for (column,), part in around.sides()
        ]
        row, column, weight = (np.stack(a, axis=-1) for a in zip(*corners, strict=True))
        return [Corners((row, column), weight, rows.inside & columns.inside)]

    def _columns(self, lon: Floats) -> Bracket:
        axis = self._unwrapped
        if self._periodic[1]:
            found = periodic_bracket(axis, lon, 360)
        else:
            start = axis.min() - EDGE * np.abs(np.diff(axis)).min()
            found = bracket(axis, wrapped(lon, start, 360))
        if self._hole is None:
            return found
        in_hole = (found.first == self._hole) & (found.share > 0) & (found.share < 1)
        return found._replace(inside=found.inside & ~in_hole)

    def _layout(self) -> Layout:
        y, x = np.radians(self.lat), np.radians(self._unwrapped)
        return Layout(Sphere(), EARTH_RADIUS * y, EARTH_RADIUS * x)

    def _nodes(self) -> tuple[Floats, Floats]:
        lat, lon = np.meshgrid(self.lat, self.lon, indexing="ij")
        return lat, lon


def _hole(lon: Floats) -> int | None:
    """The node before the gap, for a region that was cut across the seam of a global axis."""
    if lon.ndim != 1 or lon.size < 4:
        return None
    steps = np.diff(lon) * np.sign(lon[-1] - lon[0])
    steps = np.append(steps, 360 - steps.sum())
    widest = int(steps.argmax())
    stands_out = steps[widest] > 3 * np.delete(steps, widest).max()
    return widest if stands_out and widest < lon.size - 1 and (steps >= 0).all() else None
