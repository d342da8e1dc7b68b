"""A flat grid."""

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats
from varqc.grids._grid import Grid
from varqc.grids._stencil import Bracket, bracket, checked_axis
from varqc.grids._surface import Layout, Plane


class CartesianGrid(Grid):
    """A grid on a plane. Positions are ``y`` and ``x``, and lengths are in their units."""

    _coordinates = ("y", "x")

    def __init__(self, *, y: ArrayLike, x: ArrayLike, pressure: ArrayLike | None = None) -> None:
        self.y = checked_axis(y, "y")
        self.x = checked_axis(x, "x")
        super().__init__((self.y.size, self.x.size), pressure)

    def _locate_horizontally(self, y: Floats, x: Floats, /) -> tuple[Bracket, Bracket]:
        return bracket(self.y, y), bracket(self.x, x)

    def _layout(self) -> Layout:
        return Layout(Plane(), self.y, self.x)

    def _nodes(self) -> tuple[Floats, Floats]:
        y, x = np.meshgrid(self.y, self.x, indexing="ij")
        return y, x
