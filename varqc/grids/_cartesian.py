"""A flat grid."""

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, Integers
from varqc._dimensions import USUAL_X, USUAL_Y, axis_of
from varqc._errors import InputError
from varqc.grids._geometry import Layout, Plane
from varqc.grids._grid import Grid
from varqc.grids._stencil import Bracket, bracket, checked_axis, periodic_bracket


class CartesianGrid(Grid):
    """A grid on a plane, or on a line if there is no ``y``.

    Positions are ``y`` and ``x``, and lengths are in their units.

    Args:
        pressure, **levels: The levels, if any, as ``pressure``, ``depth`` or ``height``: see Grid.
        periodic: True if every axis repeats, or the name of the one that does. The node after
            its last is its first. The axes of such a grid must be evenly spaced.
    """

    def __init__(
        self,
        *,
        y: ArrayLike | None = None,
        x: ArrayLike,
        pressure: ArrayLike | None = None,
        periodic: bool | str = False,
        **levels: ArrayLike | None,
    ) -> None:
        self.y = None if y is None else checked_axis(y, "y")
        self.x = checked_axis(x, "x")
        self._axes = [self.x] if self.y is None else [self.y, self.x]
        self._coordinates = ("x",) if self.y is None else ("y", "x")
        if periodic not in (True, False, *self._coordinates):
            raise InputError(f"periodic is {periodic!r}. Give True, False or the name of an axis.")
        self._periodic = tuple(periodic in (True, name) for name in self._coordinates)
        for name, axis in zip(self._coordinates, self._axes, strict=True):
            if periodic and not np.allclose(np.diff(axis), axis[1] - axis[0], rtol=1e-3, atol=0):
                raise InputError(f"{name} must be evenly spaced, because the grid is periodic.")
        rows = [] if self.y is None else [axis_of(y, self.y, USUAL_Y)]
        super().__init__([*rows, axis_of(x, self.x, USUAL_X)], pressure=pressure, **levels)

    def _locate_horizontally(self, *position: Floats) -> list[Bracket]:
        return [
            periodic_bracket(axis, points, period) if period else bracket(axis, points)
            for axis, points, period in zip(self._axes, position, self._periods(), strict=True)
        ]

    def _periods(self) -> list[float]:
        """The period of each axis, or zero for one that does not repeat."""
        axes = zip(self._axes, self._periodic, strict=True)
        return [
            np.ptp(axis) * axis.size / (axis.size - 1) if repeats else 0.0 for axis, repeats in axes
        ]

    def _layout(self) -> Layout:
        if self.y is None:
            return Layout(Plane(), np.zeros(1), self.x, periodic=2 * self._periodic)
        return Layout(Plane(), self.y, self.x, periodic=self._periodic)

    def _nodes(self) -> tuple[Floats, ...]:
        return tuple(np.meshgrid(*self._axes, indexing="ij"))

    def _offsets(self, neighbours: Integers, along_grid: bool) -> tuple[Floats, Floats]:
        points = np.stack([a.ravel() for a in self._nodes()[::-1]], axis=-1)
        offsets = (points[neighbours] - points[:, None]).mT
        for along, period in enumerate(self._periods()[::-1]):
            if period:
                offsets[:, along] -= period * np.round(offsets[:, along] / period)
        return offsets, np.broadcast_to(np.eye(2), (len(points), 2, 2))
