"""What every grid shares: pressure levels, and locating points."""

import abc
import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import (
    Flags,
    Floats,
    Integers,
    host_floats,
    is_positive,
    require,
    require_broadcast,
)
from varqc._errors import InputError
from varqc.grids._stencil import (
    Bracket,
    Corners,
    Stencil,
    bracket,
    checked_axis,
    multilinear,
    without_unused,
)
from varqc.grids._surface import EARTH_RADIUS, Layout
from varqc.grids._vectors import compass, unit_vectors

_LEAST_UNMASKED = 0.25
"""The share of a point's weight that unmasked nodes must hold. The nearest of four has that."""


class Grid(abc.ABC):
    """The nodes of a field of shape (y, x), or (pressure, y, x). Some grids have no y.

    Attributes:
        shape: The shape of a field on this grid.
        pressure: The levels in hPa, in the field's order, or None.
        mask: True at the nodes that hold no value, or None.
    """

    mask: Flags | None = None
    _coordinates: tuple[str, ...] = ("lat", "lon")
    _periodic: tuple[bool, ...] = (False, False)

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
        return self._weigh(self._position(position))[1]

    def masked(self, mask: ArrayLike) -> Self:
        """This grid with no value at the nodes where ``mask`` is true, such as land in an ocean.

        Interpolation shares their weight among the other nodes around a point. Where those hold
        under a quarter of it, the point is outside.
        """
        flags = np.asarray(mask)
        if flags.dtype != bool:
            raise InputError(
                f"mask holds {flags.dtype}, but must be True where there is no value and False "
                "elsewhere, as np.isnan(background) is."
            )
        require_broadcast(flags.shape, self.shape, "mask", "the grid")
        grid = copy.copy(self)
        grid.mask = np.broadcast_to(flags.copy(), self.shape) if flags.any() else None
        return grid

    def north_angle(self, *, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """The angle a of the grid's y axis clockwise from true north, in radians.

        Winds relative to the grid turn to east and north as u cos a + v sin a and
        −u sin a + v cos a. A NaN position gives NaN, as does one outside a CurvilinearGrid.
        """
        north, east = _broadcast({"lat": lat, "lon": lon})
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(north + east), self._north_angle(north, east), np.nan)

    def _north_angle(self, lat: Floats, lon: Floats) -> Floats:
        return np.zeros(lat.shape)

    def _stencil(self, **position: ArrayLike) -> Stencil:
        """Interpolation on the host, from the flattened field. Points outside get NaN weights."""
        (index, weight), inside = self._weigh(self._position(position))
        return Stencil(index, np.where(inside[..., None], weight, np.nan))

    def _weigh(self, position: list[Floats]) -> tuple[Stencil, Flags]:
        """The interpolation to each point, and whether it is inside."""
        brackets = self._locate(position)
        inside = np.all([b.inside for b in brackets], axis=0)
        index, weight = multilinear(brackets, self.shape)
        if self.mask is not None:
            weight[self.mask.ravel()[index]] = 0
            left = weight.sum(axis=-1, keepdims=True)
            inside = inside & (left[..., 0] >= _LEAST_UNMASKED - 1e-9)
            index, weight = without_unused(index, weight), weight / np.where(left > 0, left, 1)
        return Stencil(index, weight), inside

    def _neighbours(self) -> Integers:
        """Flat indices of the nodes around each node of a level, of shape (nodes, count)."""
        rows, count = self.shape[-2:]
        around = adjacent((rows, count), self._periodic)
        quarters = (np.arange(count)[:, None] + np.arange(4) * count // 4) % count
        lat, lon = self._nodes()
        for edge, next_row in ((0, 1), (-1, rows - 2)):
            # A row that shrinks to a pole has all its neighbours in the next.
            if self._on_earth and np.ptp(unit_vectors(lat[edge], lon[edge]), axis=0).max() < 1e-6:
                around[edge] = next_row * count + quarters
        return around.reshape(-1, 4)

    @property
    def _on_earth(self) -> bool:
        return self._coordinates == ("lat", "lon")

    def _offsets(self, neighbours: Integers, along_grid: bool) -> tuple[Floats, Floats]:
        """Kilometres along x and y to each node's neighbours, and those axes as Cartesian vectors.

        The shapes are (nodes, 2, count) and (nodes, 2, dimensions).
        """
        lat, lon = (a.ravel() for a in self._nodes())
        axes = compass(lat, lon, self._north_angle(lat, lon) if along_grid else 0.0)
        points = EARTH_RADIUS * unit_vectors(lat, lon)
        return axes @ (points[neighbours] - points[:, None]).mT, axes

    def _position(self, position: dict[str, Any]) -> list[Floats]:
        """The coordinates of some points, broadcast together, in the order of the grid's axes."""
        names = self._coordinates if self.pressure is None else ("pressure", *self._coordinates)
        if set(position) != set(names):
            raise InputError(
                f"A position on {self!r} is given by {', '.join(names)}, "
                f"but got {', '.join(position) or 'nothing'}."
            )
        return _broadcast({name: position[name] for name in names})

    def _locate(self, position: list[Floats]) -> list[Bracket | Corners]:
        with np.errstate(invalid="ignore", divide="ignore"):
            horizontal = list(self._locate_horizontally(*position[-len(self._coordinates) :]))
            if self.pressure is None:
                return horizontal
            return [bracket(np.log(self.pressure), np.log(position[0])), *horizontal]

    @abc.abstractmethod
    def _locate_horizontally(self, *position: Floats) -> Sequence[Bracket | Corners]:
        """The nodes of a level around each point."""

    @abc.abstractmethod
    def _layout(self) -> Layout:
        """Where the nodes are, for measuring the distances between them."""

    @abc.abstractmethod
    def _nodes(self) -> tuple[Floats, ...]:
        """The horizontal coordinates of every node of a level, northward one first."""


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
