"""What every grid shares: pressure levels, and locating points."""

import abc
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Flags, Floats, host_floats, is_positive, require
from varqc._errors import InputError
from varqc.grids._stencil import Bracket, bracket, checked_axis
from varqc.grids._surface import Layout


class Grid(abc.ABC):
    """The nodes of a field of shape (y, x), or (pressure, y, x).

    Attributes:
        shape: The shape of a field on this grid.
        pressure: The levels in hPa, in the field's order, or None.
    """

    _coordinates: ClassVar[tuple[str, str]] = ("lat", "lon")

    def __init__(self, horizontal_shape: tuple[int, ...], pressure: ArrayLike | None) -> None:
        self.shape = horizontal_shape
        self.pressure: Floats | None = None
        if pressure is not None:
            self.pressure = checked_axis(pressure, "pressure", at_least=1)
            require(self.pressure, is_positive, "pressure", "positive")
            self.shape = (self.pressure.size, *horizontal_shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"

    def contains(self, **position: ArrayLike) -> Flags:
        """Which points lie within the grid and its levels. Arguments are as for Interpolation."""
        return np.all([b.inside for b in self._locate(self._position(position))], axis=0)

    def _position(self, position: dict[str, Any]) -> list[Floats]:
        """The coordinates of some points, broadcast together, in the order of the grid's axes."""
        names = self._coordinates if self.pressure is None else ("pressure", *self._coordinates)
        if set(position) != set(names):
            raise InputError(
                f"A position on {self!r} is given by {', '.join(names)}, "
                f"but got {', '.join(position) or 'nothing'}."
            )
        arrays = [host_floats(position[name], name) for name in names]
        try:
            return list(np.broadcast_arrays(*arrays))
        except ValueError:
            shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(names, arrays, strict=True))
            raise InputError(
                f"The shapes {shapes} do not match. Give one each per point."
            ) from None

    def _locate(self, position: list[Floats]) -> list[Bracket]:
        with np.errstate(invalid="ignore", divide="ignore"):
            horizontal = list(self._locate_horizontally(*position[-2:]))
            if self.pressure is None:
                return horizontal
            return [bracket(np.log(self.pressure), np.log(position[0])), *horizontal]

    @abc.abstractmethod
    def _locate_horizontally(self, north: Floats, east: Floats, /) -> tuple[Bracket, Bracket]:
        """The rows and the columns around each point."""

    @abc.abstractmethod
    def _layout(self) -> Layout:
        """Where the nodes are, for measuring the distances between them."""
