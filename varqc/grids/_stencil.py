"""Multilinear interpolation weights on a product of monotonic axes."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from varqc._arrays import Flags, Floats, Integers, host_floats, require
from varqc._errors import InputError

EDGE = 1e-3
"""How far beyond the last node, in cells, still counts as on it. Files round coordinates."""


class Bracket(NamedTuple):
    """The two nodes of an axis around each point, and the share that the second one gets."""

    first: Integers
    second: Integers
    share: Floats
    inside: Flags


class Stencil(NamedTuple):
    """Flat indices and their weights, each of shape (*points, corners).

    With the corners last, the transpose passes over the field once and not once for each corner.
    """

    index: Any
    weight: Any

    def apply(self, flat: Any) -> Any:
        """Interpolate the last axis of a NumPy or JAX array."""
        if isinstance(flat, np.ndarray) and isinstance(self.index, np.ndarray):
            return (flat[..., self.index] * self.weight).sum(axis=-1)
        nodes = jnp.asarray(flat).at[..., self.index]
        corners = nodes.get(mode="promise_in_bounds", wrap_negative_indices=False)
        return sum(jnp.unstack(corners * self.weight, axis=-1))


def checked_axis(values: Any, name: str, *, at_least: int = 2) -> Floats:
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
    """Locate ``points`` on a rising or falling ``axis``. NaN is outside."""
    if axis.size == 1:
        only = np.zeros(points.shape, dtype=int)
        return Bracket(only, only, np.zeros(points.shape), np.isclose(points, axis[0], rtol=1e-6))
    if axis[0] > axis[-1]:
        axis, points = -axis, -points
    first = np.clip(np.searchsorted(axis, points, side="right") - 1, 0, axis.size - 2)
    share = (points - axis[first]) / (axis[first + 1] - axis[first])
    inside = (share >= -EDGE) & (share <= 1 + EDGE)
    return Bracket(first, first + 1, np.where(inside, np.clip(share, 0, 1), 0.0), inside)


def multilinear(brackets: Sequence[Bracket], shape: tuple[int, ...]) -> Stencil:
    """Combine one bracket for each axis of ``shape``."""
    sides = [
        # A node with no weight is replaced by its partner, so that a NaN there is never read.
        (
            (np.where(b.share == 1, b.second, b.first), 1 - b.share),
            (np.where(b.share == 0, b.first, b.second), b.share),
        )
        for b in brackets
    ]
    corners = list(itertools.product(*sides))
    index = [np.ravel_multi_index([node for node, _ in corner], shape) for corner in corners]
    weight = [np.prod([share for _, share in corner], axis=0) for corner in corners]
    return Stencil(np.stack(index, axis=-1), np.stack(weight, axis=-1))
