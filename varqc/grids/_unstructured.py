"""Points in no order, joined into triangles."""

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, Integers
from varqc._dimensions import axes_of_nodes
from varqc._errors import InputError
from varqc.grids._geometry import Layout, checked_nodes, nearest, straddling_equator, unit_vectors
from varqc.grids._grid import Grid
from varqc.grids._stencil import EDGE, Corners

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_MOST_NEIGHBOURS = 6


class _Triangles(NamedTuple):
    corners: Integers
    across: Integers
    """The triangle opposite each corner, or −1 at the edge of a regional grid."""
    spacing: Floats
    """How far apart the nodes are around each triangle, as a chord of the unit sphere."""


class UnstructuredGrid(Grid):
    """Any list of points on the Earth, such as a reduced Gaussian or an icosahedral grid.

    A field has shape (points,) or (levels, points). Interpolation is linear in the points'
    Delaunay triangles. A gap several times as wide as the triangles around it is outside.

    Args:
        lat, lon: In degrees, one of each for every point.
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
        self.lat, self.lon = checked_nodes(lat, lon)
        if self.lat.ndim != 1 or self.lat.size < 3:
            raise InputError(
                f"lat and lon have shape {self.lat.shape}, but must list three or more points. "
                "For rows and columns use CurvilinearGrid."
            )
        self._points = unit_vectors(self.lat, self.lon)
        super().__init__(axes_of_nodes(lat, self.lat.shape), pressure=pressure, **levels)

    @functools.cached_property
    def _triangles(self) -> _Triangles:
        """The Delaunay triangles, which on a sphere are the faces of the convex hull."""
        from scipy.spatial import ConvexHull, QhullError

        try:
            # With the Earth's centre, the hull of a regional grid is closed by faces through it.
            hull = ConvexHull(np.vstack([self._points, np.zeros(3)]))
        except QhullError:
            raise InputError(
                "The grid's points lie along one line, so nothing can be interpolated between "
                "them. Give points that cover an area."
            ) from None
        real = hull.equations[:, 3] < -1e-9
        corners = hull.simplices[real]
        across = np.where(real, np.cumsum(real) - 1, -1)[hull.neighbors[real]]
        vertices = self._points[corners]
        longest = np.linalg.norm(vertices - np.roll(vertices, 1, axis=1), axis=-1).max(axis=1)
        at_node = np.full(self.lat.size, np.inf)
        np.minimum.at(at_node, corners, longest[:, None])
        return _Triangles(corners, across, at_node[corners].max(axis=1).clip(np.median(longest)))

    @functools.cached_property
    def _starts(self) -> "KDTree":
        """A search tree of the triangles' centres, from which each walk starts."""
        return nearest(self._points[self._triangles.corners].mean(axis=1))

    def _locate_horizontally(self, *position: Floats) -> list[Corners]:
        lat, lon = (a.ravel() for a in position)
        placed = np.isfinite(lon) & (np.abs(lat) <= 90)
        points = unit_vectors(np.where(placed, lat, 0), np.where(placed, lon, 0))
        triangle, weight = self._walk(points)
        index = self._triangles.corners[triangle]
        distance = np.linalg.norm(self._points[index] - points[:, None], axis=-1)
        near = (weight * distance).sum(axis=1) <= 1.5 * self._triangles.spacing[triangle]
        inside = placed & near & (weight.min(axis=1) >= -EDGE)
        weight = np.where(inside[:, None], weight.round(9).clip(0), 1)
        weight /= weight.sum(axis=1, keepdims=True)
        shape = position[0].shape
        return [
            Corners((index.reshape(*shape, 3),), weight.reshape(*shape, 3), inside.reshape(shape))
        ]

    def _walk(self, points: Floats) -> tuple[Integers, Floats]:
        """The triangle of each point, and its corners' weights, of shape (points, 3).

        Each is found by stepping from a nearby triangle. A negative weight means outside.
        """
        corners, across, spacing = self._triangles
        # Searching for the nearest triangle is slow from far away, where none can be of use.
        distance, triangle = self._starts.query(points, distance_upper_bound=3 * spacing.max())
        pending, weight = np.flatnonzero(np.isfinite(distance)), np.full(points.shape, -1.0)
        triangle[np.isinf(distance)] = 0
        for _ in range(len(corners)):  # a walk through Delaunay triangles visits none twice
            vertices = self._points[corners[triangle[pending]]]
            shares = np.linalg.solve(vertices.mT, points[pending, :, None])[..., 0]
            shares /= np.abs(shares).sum(axis=1, keepdims=True)
            weight[pending] = shares
            onward = across[triangle[pending], shares.argmin(axis=1)]
            moving = (shares.min(axis=1) < -1e-9) & (onward >= 0)
            pending = pending[moving]
            triangle[pending] = onward[moving]
            if not pending.size:
                break
        return triangle, weight

    def _layout(self) -> Layout:
        return straddling_equator(self.lat, self.lon)

    def _nodes(self) -> tuple[Floats, ...]:
        return self.lat, self.lon

    def _neighbours(self) -> Integers:
        """The nodes that share a triangle with each, nearest first, and padded with itself."""
        corners, count = self._triangles.corners.astype(np.int64), self.lat.size
        edges = [corners * count + np.roll(corners, step, axis=1) for step in (1, -1)]
        node, other = np.divmod(np.unique(edges), count)
        length = np.linalg.norm(self._points[node] - self._points[other], axis=-1)
        other = other[np.lexsort((length, node))]
        rank = np.arange(node.size) - np.searchsorted(node, node)
        kept = rank < _MOST_NEIGHBOURS
        around = np.repeat(np.arange(count)[:, None], _MOST_NEIGHBOURS, axis=1)
        around[node[kept], rank[kept]] = other[kept]
        return around
