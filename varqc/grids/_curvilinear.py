"""A grid of rows and columns that is known only by the positions of its nodes."""

import functools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats
from varqc._dimensions import axes_of_nodes
from varqc._errors import InputError
from varqc.grids._geometry import (
    Layout,
    bearing,
    checked_nodes,
    compass,
    nearest,
    straddling_equator,
    unit_vectors,
)
from varqc.grids._grid import Grid, adjacent
from varqc.grids._stencil import EDGE, Bracket, multilinear

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_CANDIDATES = 32
"""How many of the nearest cells are tried before a point counts as outside."""


class CurvilinearGrid(Grid):
    """A grid given by the latitude and longitude of every node, such as one with a rotated pole.

    Its x axis points along a row, towards the next column, and its y axis a right angle to the
    left of that. Where the rows go round the globe there is no seam.

    Args:
        lat, lon: In degrees, each of shape (y, x).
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
        if self.lat.ndim != 2 or min(self.lat.shape) < 2:
            raise InputError(
                f"lat and lon have shape {self.lat.shape}, but need two or more rows and columns. "
                "For two axes use LatLonGrid, and for a list of points UnstructuredGrid."
            )
        self._points = unit_vectors(self.lat, self.lon)
        self._periodic = (_closes(self._points), _closes(self._points.swapaxes(0, 1)))
        super().__init__(axes_of_nodes(lat, self.lat.shape), self.lat, pressure=pressure, **levels)

    @functools.cached_property
    def _cells(self) -> tuple[Floats, "KDTree", float]:
        """The nodes with any that close a seam, a search tree of the cells, and their reach."""
        ends = [(0, int(repeats)) for repeats in self._periodic]
        nodes = np.pad(self._points, [*ends, (0, 0)], mode="wrap")
        corners = [nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]]
        centres = np.mean(corners, axis=0)
        reach = max(np.linalg.norm(corner - centres, axis=-1).max() for corner in corners)
        return nodes, nearest(centres.reshape(-1, 3)), 1.5 * reach

    def _locate_horizontally(self, *position: Floats) -> list[Bracket]:
        nodes, tree, reach = self._cells
        lat, lon = (a.ravel() for a in position)
        cells = (nodes.shape[0] - 1, nodes.shape[1] - 1)
        first, share = np.zeros((2, lat.size), int), np.zeros((2, lat.size))
        inside = np.zeros(lat.size, bool)
        pending = np.flatnonzero(np.isfinite(lon) & (np.abs(lat) <= 90))
        # The nearest centre is that of the right cell, unless the cells are skewed or uneven.
        for rank in range(1, min(tree.n, _CANDIDATES) + 1):
            points = unit_vectors(lat[pending], lon[pending])
            flat = tree.query(points, k=[rank], distance_upper_bound=reach)[1][:, 0]
            pending, points, flat = (a[flat < tree.n] for a in (pending, points, flat))
            cell = np.array(np.unravel_index(flat, cells))
            corners = nodes[cell[0, :, None] + [0, 0, 1, 1], cell[1, :, None] + [0, 1, 0, 1]]
            shares = _shares(corners, points, compass(lat[pending], lon[pending]))
            beyond = np.abs(shares - 0.5).max(axis=0) - 0.5
            hit = beyond <= EDGE
            found = pending[hit]
            first[:, found], share[:, found] = cell[:, hit], shares[:, hit].round(9).clip(0, 1)
            inside[found] = True
            pending = pending[~hit]
            if not pending.size:
                break
        shape = position[0].shape
        return [
            Bracket(
                lower.reshape(shape),
                (lower + 1).reshape(shape) % count,
                part.reshape(shape),
                inside.reshape(shape),
            )
            for lower, part, count in zip(first, share, self.lat.shape, strict=True)
        ]

    def _layout(self) -> Layout:
        return straddling_equator(self.lat, self.lon)

    def _nodes(self) -> tuple[Floats, ...]:
        return self.lat, self.lon

    def _north_angle(self, lat: Floats, lon: Floats) -> Floats:
        points = self._points.reshape(-1, 3)
        around = adjacent(self.lat.shape, self._periodic).reshape(-1, 4)
        along = points[around[:, 3]] - points[around[:, 2]]
        brackets = self._locate_horizontally(lat, lon)
        x_axis = np.moveaxis(multilinear(brackets, self.lat.shape).apply(along.T), 0, -1)
        angle = bearing(lat, lon, np.cross(unit_vectors(lat, lon), x_axis))
        return np.where(brackets[0].inside, angle, np.nan)


def _closes(points: Floats) -> bool:
    """Whether a step beyond the last entry of the first axis leads to the first entry."""
    if len(points) < 4:
        return False
    gap, step = (np.linalg.norm(points[-1] - points[i], axis=-1) for i in (0, -2))
    return bool((gap <= 1.5 * step + 1e-9).all() and gap.max() > 0.5 * step.max())


def _shares(corners: Floats, points: Floats, axes: Floats) -> Floats:
    """How far down and across its cell each point lies: bilinear interpolation, inverted.

    The corners have shape (points, 4, 3), the points (points, 3) and their east and north axes
    (points, 2, 3). The result is (2, points), and NaN where Newton's method does not converge.
    """
    with np.errstate(all="ignore"):
        towards = np.einsum("nkj,nj->kn", corners, points)
        east, north = np.einsum("nij,nkj->ikn", axes, corners) / np.where(
            towards > 0, towards, np.nan
        )
        a, b, c, d = east + 1j * north  # on the plane that touches the sphere at the point
        down, across = np.full((2, len(points)), 0.5)
        for _ in range(10):
            by_down = (1 - across) * (c - a) + across * (d - b)
            by_across = (1 - down) * (b - a) + down * (d - c)
            miss = a + across * (b - a) + down * by_down
            area = (by_down.conj() * by_across).imag
            moving = ~(np.abs(miss) < 1e-13)
            down = down - np.where(moving, (miss.conj() * by_across).imag / area, 0)
            across = across - np.where(moving, (by_down.conj() * miss).imag / area, 0)
        return np.where(np.abs(miss) < EDGE * np.abs(by_down), [down, across], np.nan)
