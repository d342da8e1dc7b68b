"""What every grid shares: pressure levels, and locating points."""

import abc
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Flags, Floats, Integers, host_floats, is_positive, require
from varqc._errors import InputError
from varqc.grids._stencil import Bracket, Stencil, bracket, checked_axis, multilinear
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

    def north_angle(self, *, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """The angle a of the grid's y axis clockwise from true north, in radians.

        Winds relative to the grid turn to east and north as u cos a + v sin a and
        −u sin a + v cos a. A NaN position gives NaN.
        """
        north, east = _broadcast({"lat": lat, "lon": lon})
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(north + east), self._north_angle(north, east), np.nan)

    def _north_angle(self, lat: Floats, lon: Floats) -> Floats:
        return np.zeros(lat.shape)

    def _stencil(self, **position: ArrayLike) -> Stencil:
        """Interpolation on the host, from the flattened field. Points outside get NaN weights."""
        brackets = self._locate(self._position(position))
        index, weight = multilinear(brackets, self.shape)
        weight[~np.all([b.inside for b in brackets], axis=0)] = np.nan
        return Stencil(index, weight)

    def _neighbours(self) -> Integers:
        """Flat indices of the nodes around each node of a level, of shape (nodes, count)."""
        return adjacent(self.shape[-2:], (False, False)).reshape(-1, 4)

    def _position(self, position: dict[str, Any]) -> list[Floats]:
        """The coordinates of some points, broadcast together, in the order of the grid's axes."""
        names = self._coordinates if self.pressure is None else ("pressure", *self._coordinates)
        if set(position) != set(names):
            raise InputError(
                f"A position on {self!r} is given by {', '.join(names)}, "
                f"but got {', '.join(position) or 'nothing'}."
            )
        return _broadcast({name: position[name] for name in names})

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

    @abc.abstractmethod
    def _nodes(self) -> tuple[Floats, Floats]:
        """The two horizontal coordinates of every node of a level, northward one first."""


def adjacent(shape: tuple[int, ...], periodic: tuple[bool, ...]) -> Integers:
    """Flat indices of the nodes before and after each along each axis; at an edge, its own."""
    flat = np.arange(np.prod(shape)).reshape(shape)
    shifted = [
        flat.take(np.arange(size) + step, axis, mode="wrap" if wraps else "clip")
        for axis, (size, wraps) in enumerate(zip(shape, periodic, strict=True))
        for step in (-1, 1)
    ]
    return np.stack(shifted, axis=-1)


def _broadcast(position: dict[str, Any]) -> list[Floats]:
    arrays = {name: host_floats(values, name) for name, values in position.items()}
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The shapes {shapes} do not match. Give one each per point.") from None
