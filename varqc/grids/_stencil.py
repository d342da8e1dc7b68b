"""Multilinear interpolation weights on a product of monotonic axes."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Flags, Floats, Integers, host_floats, require
from varqc._errors import InputError

EDGE = 1e-3
"""How far beyond the last node, in cells, still counts as on it. Files round coordinates."""

Side = tuple[tuple[Integers, ...], Floats]
"""One node for each point, as an index along each of some axes, and its weight."""


class Bracket(NamedTuple):
    """The two nodes of an axis around each point, and the share that the second one gets."""

    first: Integers
    second: Integers
    share: Floats
    inside: Flags

    def sides(self) -> list[Side]:
        # A node with no weight is replaced by its partner, so that a NaN there is never read.
        return [
            ((np.where(self.share == 1, self.second, self.first),), 1 - self.share),
            ((np.where(self.share == 0, self.first, self.second),), self.share),
        ]


class Corners(NamedTuple):
    """Any nodes around each point: an index for each axis and a weight, all (*points, corners)."""

    nodes: tuple[Integers, ...]
    weight: Floats
    inside: Flags

    def sides(self) -> list[Side]:
        nodes = [without_unused(index, self.weight) for index in self.nodes]
        return [
            (tuple(index[..., k] for index in nodes), self.weight[..., k])
            for k in range(self.weight.shape[-1])
        ]


class Stencil(NamedTuple):
    """Flat indices and their weights, each of shape (*points, corners).

    With the corners last, the transpose passes over the field once and not once for each corner.
    """

    index: Any
    weight: Any

    def apply(self, flat: Any) -> Any:
        """Interpolate the last axis of a NumPy or JAX array."""
        if isinstance(flat, np.ndarray) and isinstance(self.index, np.ndarray):
            return np.einsum("...k,...k", flat[..., self.index], self.weight)
        nodes = jnp.asarray(flat).at[..., self.index]
        corners = nodes.get(mode="promise_in_bounds", wrap_negative_indices=False)
        return sum(jnp.unstack(corners * self.weight, axis=-1))


def checked_axis(values: ArrayLike, name: str, *, at_least: int = 2) -> Floats:
    """``values`` as an axis: finite, one-dimensional, and rising or falling strictly."""
    axis = host_floats(values, name)
    if axis.ndim != 1 or axis.size < at_least:
        raise InputError(
            f"{name} must be one-dimensional with {at_least} or more points, but has shape "
            f"{axis.shape}. Pass the coordinates along that axis of the grid."
        )
    require(axis, np.isfinite, name, "finite")
    steps = np.diff(axis)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"{name} must rise or fall strictly. Sort the field along it and remove repeats."
        )
    return axis


def bracket(axis: Floats, points: Floats) -> Bracket:
    """The nodes around ``points`` on a rising or falling ``axis``. NaN is outside."""
    if axis.size == 1:
        only = np.zeros(points.shape, dtype=int)
        return Bracket(only, only, np.zeros(points.shape), np.isclose(points, axis[0], rtol=1e-6))
    if axis[0] > axis[-1]:
        axis, points = -axis, -points
    first = _cells(axis, points)
    share = (points - axis[first]) / (axis[first + 1] - axis[first])
    inside = (share >= -EDGE) & (share <= 1 + EDGE)
    return Bracket(first, first + 1, np.where(inside, np.clip(share, 0, 1), 0.0), inside)


def _cells(axis: Floats, points: Floats) -> Integers:
    """The last node of a rising axis that is not beyond each point, or the nearest end's cell."""
    last, step = axis.size - 2, (axis[-1] - axis[0]) / (axis.size - 1)
    if np.abs(axis - axis[0] - step * np.arange(axis.size)).max() > step / 4:
        return np.clip(np.searchsorted(axis, points, side="right") - 1, 0, last)
    # On an even axis the nearest node can be worked out, which is faster than a search.
    node = np.fmax(np.fmin((points - axis[0]) / step + 0.5, last + 1), 0).astype(int)
    return np.clip(node - (points < axis[node]), 0, last)


def periodic_bracket(axis: Floats, points: Floats, period: float) -> Bracket:
    """The nodes around ``points`` on an axis whose first node comes again a ``period`` on."""
    closed = np.append(axis, axis[0] + period * np.sign(axis[1] - axis[0]))
    found = bracket(closed, wrapped(points, closed.min(), period))
    return found._replace(second=found.second % axis.size)


def wrapped(points: Floats, start: float, period: float) -> Floats:
    """``points`` moved by whole periods to follow ``start``. Those there are not rounded."""
    moved, elsewhere = np.array(points), (points < start) | (points >= start + period)
    moved[elsewhere] = start + (moved[elsewhere] - start) % period
    return moved


def without_unused(index: Integers, weight: Floats) -> Integers:
    """Corners with no weight replaced by the heaviest, so that a NaN there is never read."""
    heaviest = np.take_along_axis(index, weight.argmax(axis=-1, keepdims=True), axis=-1)
    return np.where(weight == 0, heaviest, index)


def multilinear(brackets: Sequence[Bracket | Corners], shape: tuple[int, ...]) -> Stencil:
    """The stencil of some brackets that between them span the axes of ``shape``."""
    corners = list(itertools.product(*(b.sides() for b in brackets)))
    index = np.empty((*brackets[0].inside.shape, len(corners)), dtype=int)
    weight = np.empty(index.shape)
    for k, corner in enumerate(corners):
        along = zip((i for node, _ in corner for i in node), range(len(shape)), strict=True)
        index[..., k] = sum(i * math.prod(shape[axis + 1 :]) for i, axis in along)
        weight[..., k] = math.prod(share for _, share in corner)
    return Stencil(index, weight)
