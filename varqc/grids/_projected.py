"""A grid on a map projection."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats
from varqc._dimensions import USUAL_X, USUAL_Y, axis_of
from varqc._errors import InputError
from varqc.grids._geometry import Layout, bearing, straddling_equator, unit_vectors
from varqc.grids._grid import Grid
from varqc.grids._stencil import Bracket, bracket, checked_axis


class ProjectedGrid(Grid):
    """A grid that is rectangular on a map. Distances are measured on the sphere, not the map.

    Args:
        y, x: The axes, in the projection's units.
        projection: A ``pyproj.Proj``, or any function like it: ``projection(lon, lat)`` gives
            ``(x, y)``, and ``projection(x, y, inverse=True)`` gives ``(lon, lat)``.
        pressure, **levels: The levels, if any, as ``pressure``, ``depth`` or ``height``: see Grid.

    Attributes:
        lat, lon: The position of every node, in degrees, of shape (y, x).
    """

    _thread_safe = False  # the projection may be the user's own

    def __init__(
        self,
        *,
        y: ArrayLike,
        x: ArrayLike,
        projection: Callable[..., Any],
        pressure: ArrayLike | None = None,
        **levels: ArrayLike | None,
    ) -> None:
        self.y = checked_axis(y, "y")
        self.x = checked_axis(x, "x")
        self.projection = projection
        self.lon, self.lat = np.asarray(projection(*np.meshgrid(self.x, self.y), inverse=True))
        if not (np.isfinite(self.lon).all() and np.isfinite(self.lat).all()):
            raise InputError(
                "Some nodes of the grid are not on the Earth. Check that x and y are in the "
                "projection's units, or crop the grid."
            )
        axes = axis_of(y, self.y, USUAL_Y), axis_of(x, self.x, USUAL_X)
        super().__init__(axes, pressure=pressure, **levels)

    def _locate_horizontally(self, *position: Floats) -> tuple[Bracket, Bracket]:
        lat, lon = np.where(np.abs(position[0]) <= 90, position, np.nan)
        x, y = (np.reshape(a, lat.shape) for a in self.projection(lon.ravel(), lat.ravel()))
        return bracket(self.y, y), bracket(self.x, x)

    def _layout(self) -> Layout:
        return straddling_equator(self.lat, self.lon)

    def _nodes(self) -> tuple[Floats, Floats]:
        return self.lat, self.lon

    def _north_angle(self, lat: Floats, lon: Floats) -> Floats:
        x, y = (np.asarray(a) for a in self.projection(lon.ravel(), lat.ravel()))
        step = 1e-2 * np.abs(np.diff(self.y)).min()
        ahead, behind = (
            unit_vectors(*self.projection(x, y + side, inverse=True)[::-1])
            for side in (step, -step)
        )
        return bearing(lat, lon, (ahead - behind).reshape(*lat.shape, 3))
