"""What every grid shares: its levels, its mask, locating points, and horizontal derivatives."""

import abc
import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import (
    Flags,
    Floats,
    Integers,
    host_floats,
    require_broadcast,
)
from varqc._dimensions import (
    USUAL_Z,
    Axis,
    Dimensions,
    aligned,
    arranged,
    axis_of,
    dimensions_of,
    is_labelled,
)
from varqc._errors import InputError
from varqc._threads import in_parallel
from varqc.grids._geometry import EARTH_RADIUS, Layout, compass, unit_vectors
from varqc.grids._stencil import (
    Bracket,
    Corners,
    Stencil,
    multilinear,
    without_unused,
)
from varqc.grids._vertical import PRESSURE, VerticalAxis, named_vertical

_LEAST_UNMASKED = 0.25
"""The share of a point's weight that unmasked nodes must hold. The nearest of four has that."""
_POINTS_AT_ONCE = 2**15
"""So few that the work on them stays in the processor's cache."""


class Grid(abc.ABC):
    """The nodes of a field of shape (y, x), or (levels, y, x). Some grids have no y.

    Every grid takes its levels, if it has any, by one of the keywords ``pressure`` in hPa,
    ``depth`` in metres or ``height`` in metres. Points on it are then placed by the same keyword.

    Attributes:
        shape: The shape of a field on this grid.
        vertical: The axis of levels, with their ``name`` and ``values``, or None.
        mask: True at the nodes that hold no value, or None.
    """

    mask: Flags | None = None
    _coordinates: tuple[str, ...] = ("lat", "lon")
    _periodic: tuple[bool, ...] = (False, False)
    _thread_safe = True

    def __init__(
        self, axes: Sequence[Axis], nodes: Floats | None = None, /, **levels: ArrayLike | None
    ) -> None:
        """``axes`` are the horizontal ones, and ``nodes`` is as for Dimensions."""
        named = named_vertical(levels)
        self.vertical = None if named is None else VerticalAxis(*named)
        if named is not None and self.vertical is not None:
            axes = [axis_of(named[1], self.vertical.values, USUAL_Z), *axes]
        self.shape = tuple(axis.size for axis in axes)
        self._dimensions = Dimensions(tuple(axes), of_grid=True, nodes=nodes)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"

    @property
    def pressure(self) -> Floats | None:
        """The levels in hPa, in the field's order, or None if they are not pressures."""
        if self.vertical is None or self.vertical.coordinate != PRESSURE:
            return None
        return self.vertical.values

    def contains(self, **position: ArrayLike) -> Flags:
        """Which points lie within the grid and its levels. Arguments are as for Interpolation."""
        points = self._position(position)
        return _within(self._locate(points)) if self.mask is None else self._weigh(points)[1]

    def masked(self, mask: ArrayLike) -> Self:
        """This grid with no value at the nodes where ``mask`` is true, such as land in an ocean.

        Interpolation shares their weight among the other nodes around a point. Where those hold
        under a quarter of it, the point is outside.
        """
        flags = np.asarray(arranged(mask, self._dimensions, "mask"))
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

    def _with_names(self, names: Sequence[Hashable]) -> Self:
        """This grid, knowing what a labelled field calls its last axes."""
        grid, axes = copy.copy(self), self._dimensions.axes
        given = [None] * (len(axes) - len(names)) + list(names)
        named = tuple(axis._replace(name=name) for axis, name in zip(axes, given, strict=True))
        grid._dimensions = self._dimensions._replace(axes=named)
        return grid

    def _north_angle(self, lat: Floats, lon: Floats) -> Floats:
        return np.zeros(lat.shape)

    def _stencil(self, **position: ArrayLike) -> Stencil:
        """The stencil that interpolates a flattened field on the host. Points outside get NaN."""
        (index, weight), inside = self._weigh(self._position(position))
        weight[~inside] = np.nan
        return Stencil(index, weight)

    def _weigh(self, position: list[Floats]) -> tuple[Stencil, Flags]:
        """The stencil that interpolates to each point, and whether the point is inside."""
        shape = position[0].shape
        if (size := position[0].size) <= _POINTS_AT_ONCE:
            return self._weigh_at_once(position)
        flat = [np.ravel(coordinate) for coordinate in position]
        parts = [slice(first, first + _POINTS_AT_ONCE) for first in range(0, size, _POINTS_AT_ONCE)]
        each = in_parallel if self._thread_safe else map
        found = each(lambda part: self._weigh_at_once([a[part] for a in flat]), parts)
        whole: list[Any] = []
        for part, (stencil, inside) in zip(parts, found, strict=True):
            own = (*stencil, inside)
            whole = whole or [np.empty((size, *a.shape[1:]), a.dtype) for a in own]
            for target, values in zip(whole, own, strict=True):
                target[part] = values
        index, weight, inside = (a.reshape(*shape, *a.shape[1:]) for a in whole)
        return Stencil(index, weight), inside

    def _weigh_at_once(self, position: list[Floats]) -> tuple[Stencil, Flags]:
        brackets = self._locate(position)
        inside = _within(brackets)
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

    def _position(self, position: Mapping[str, ArrayLike]) -> list[Floats]:
        """The coordinates of some points, broadcast together, in the order of the grid's axes."""
        names = self._coordinates
        if self.vertical is not None:
            names = (self.vertical.name, *names)
        if set(position) != set(names):
            raise InputError(
                f"A position on {self!r} is given by {', '.join(names)}, "
                f"but got {', '.join(position) or 'nothing'}."
            )
        return _broadcast({name: position[name] for name in names})

    def _locate(self, position: list[Floats]) -> list[Bracket | Corners]:
        with np.errstate(invalid="ignore", divide="ignore"):
            horizontal = list(self._locate_horizontally(*position[-len(self._coordinates) :]))
            if self.vertical is None:
                return horizontal
            return [self.vertical.locate(position[0]), *horizontal]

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


def _within(brackets: list[Bracket | Corners]) -> Flags:
    return np.all([one.inside for one in brackets], axis=0)  # type: ignore[no-any-return]


def _broadcast(position: Mapping[str, ArrayLike]) -> list[Floats]:
    labelled = filter(is_labelled, position.values())
    widest = dimensions_of(max(labelled, key=np.ndim, default=None))
    arrays = {name: host_floats(aligned(a, widest, name), name) for name, a in position.items()}
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The shapes {shapes} do not match. Give one each per point.") from None


class Gradient(NamedTuple):
    """∂f/∂x and ∂f/∂y at node n are Σ_k weight[:, k, n] (f[neighbours[k, n]] − f[n])."""

    neighbours: Integers
    """Flat indices, of shape (count, nodes)."""
    weight: Floats
    """Per kilometre, of shape (2, count, nodes)."""
    axes: Floats
    """The directions x and y at each node as Cartesian vectors, of shape (2, dimensions, nodes)."""


def gradient(grid: Grid, *, along_grid: bool) -> Gradient:
    """The weights of horizontal derivatives, along the grid's axes or else east and north.

    They give the slope of the plane that best fits each node's neighbours, which on even axes is
    a centred difference.
    """
    index = grid._neighbours()
    offset, axes = grid._offsets(index, along_grid)
    squared = np.square(offset).sum(axis=1, keepdims=True)
    pull = offset / np.where(squared > 1e-12 * squared.max(axis=2, keepdims=True), squared, np.inf)
    normal = pull @ offset.mT + 1e-12 * np.eye(2)
    weight = np.linalg.solve(normal, pull)
    return Gradient(index.T.astype(np.int32), np.moveaxis(weight, 0, -1), np.moveaxis(axes, 0, -1))
