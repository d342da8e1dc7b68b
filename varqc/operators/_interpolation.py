"""Interpolation from a grid to points."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import State, first_index, on_device
from varqc._dimensions import arranged
from varqc._errors import InputError
from varqc._pytree import Aside
from varqc.grids import Grid, Stencil
from varqc.operators._operator import Operator


class Interpolation(Operator):
    """Bilinear interpolation in the grid's own plane, and linear interpolation between levels.

    Between pressure levels it is linear in ln p, and between depths or heights in metres.
    On an UnstructuredGrid it is linear in triangles. Masked nodes are left out.

    Args:
        grid: Where the state lies.
        variable: The key to read, where the state is a dict.
        **position: ``lat`` and ``lon`` in degrees (``y`` and ``x`` on a CartesianGrid), and
            ``pressure``, ``depth`` or ``height`` if the grid has such levels. They broadcast to
            the result's shape. A NaN position, such as the padding of a short profile, gives NaN.

    Examples:
        >>> grid = varqc.LatLonGrid(lat=[40, 50], lon=[0, 10])
        >>> H = varqc.Interpolation(grid, lat=[45, 50], lon=[5, 0])
        >>> print(H(np.array([[0.0, 2.0], [4.0, 6.0]])))
        [3. 4.]
    """

    linear = True

    def __init__(self, grid: Grid, *, variable: str | None = None, **position: ArrayLike) -> None:
        points = grid._position(position)
        (index, weight), inside = grid._weigh(points)
        placed = ~np.isnan(points).any(axis=0)
        outside = placed & ~inside
        if outside.any():
            masked = "" if grid.mask is None else ", or among masked nodes"
            raise InputError(
                f"{outside.sum()} of {outside.size} points are outside the grid or its levels"
                f"{masked}, the first at index {list(first_index(outside))}. Keep those for which "
                "grid.contains(...) is true."
            )
        narrow = np.int32 if math.prod(grid.shape) < 2**31 else np.int64
        self.grid_shape = grid.shape
        self.variable = variable
        self._dimensions = Aside(grid._dimensions)
        self._stencil = Stencil(on_device(index.astype(narrow)), on_device(weight))
        self._placed = on_device(placed)

    def __call__(self, state: State) -> jax.Array:
        return jnp.where(self._placed, self.tangent(state), jnp.nan)

    def tangent(self, increment: State) -> jax.Array:
        field = increment
        if isinstance(increment, Mapping):
            if self.variable not in increment:
                raise InputError(
                    f"Interpolation has variable={self.variable!r}, but the state holds "
                    f"{', '.join(map(repr, increment))}. Name one of those."
                )
            field = increment[self.variable]
        field = arranged(field, self._dimensions.value, "The state")
        if field.shape != self.grid_shape:
            raise InputError(
                f"The state has shape {field.shape}, but Interpolation's grid has shape "
                f"{self.grid_shape}. Order the axes as (levels, y, x)."
            )
        return self._stencil.apply(jnp.ravel(field))

    def _by_point(self, shape: tuple[int, ...]) -> list[jax.Array] | None:
        return [*self._stencil, self._placed] if self._placed.shape == shape else None
