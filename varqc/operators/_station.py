"""Temperature at a station that stands above or below the model's ground."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import State, floats, require, require_broadcast
from varqc._dimensions import arranged
from varqc._errors import InputError
from varqc.grids import Grid
from varqc.operators._interpolation import Interpolation
from varqc.operators._operator import Operator

STANDARD_LAPSE_RATE = 0.0065
"""Kelvin a metre."""


class StationTemperature(Operator):
    """T − Γ (elevation − terrain), with T and the terrain interpolated to the station.

    Args:
        grid: Where the surface temperature lies. It has no levels.
        terrain: The height of the model's ground on that grid, in metres.
        elevation: The height of each station, in metres. NaN gives NaN.
        lapse_rate: Γ, the fall in temperature for each metre of ascent.
        variable, **position: As for Interpolation.
    """

    linear = True

    def __init__(
        self,
        grid: Grid,
        *,
        terrain: ArrayLike,
        elevation: ArrayLike,
        lapse_rate: ArrayLike = STANDARD_LAPSE_RATE,
        variable: str | None = None,
        **position: ArrayLike,
    ) -> None:
        terrain = arranged(terrain, grid._dimensions, "terrain")
        ground, height = floats(terrain, "terrain"), floats(elevation, "elevation")
        if grid.vertical is not None or ground.shape != grid.shape:
            raise InputError(
                f"The terrain has shape {ground.shape} and the grid {grid.shape}. They must be "
                "the same, with no levels."
            )
        rate = floats(lapse_rate, "lapse_rate")
        require(rate, lambda a: np.abs(a) < 0.5, "lapse_rate", "in degrees a metre, such as 0.0065")
        self._at_ground = Interpolation(grid, variable=variable, **position)
        under = self._at_ground(jnp.asarray(ground))
        for name, array in (("elevation", height), ("lapse_rate", rate)):
            require_broadcast(array.shape, under.shape, name, "the stations")
        self._correction = rate * (under - height)

    def __call__(self, state: State) -> jax.Array:
        return self._at_ground(state) + self._correction

    def tangent(self, increment: State) -> jax.Array:
        return self._at_ground.tangent(increment)
