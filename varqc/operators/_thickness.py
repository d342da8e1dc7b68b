"""The depth of the layer between two pressures."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, State, host_floats, require
from varqc._constants import GAS_CONSTANT, GRAVITY
from varqc._errors import InputError
from varqc.grids import PRESSURE, Grid, VerticalAxis
from varqc.operators._interpolation import Interpolation
from varqc.operators._operator import Operator

_METRES_PER_KELVIN = GAS_CONSTANT / GRAVITY
"""R/g for dry air."""


class Thickness(Operator):
    """Z(top) − Z(bottom) from heights, or (R/g) ∫ T d ln p, in metres, from temperatures.

    Args:
        grid: Where the state lies. It has pressure levels.
        bottom, top: The layer's pressures, in hPa.
        field: What the state holds: ``"height"``, or (virtual) ``"temperature"`` in kelvin.
        variable, **position: As for Interpolation, with no ``pressure``.
    """

    linear = True

    def __init__(
        self,
        grid: Grid,
        *,
        bottom: ArrayLike,
        top: ArrayLike,
        field: str = "height",
        variable: str | None = None,
        **position: ArrayLike,
    ) -> None:
        if field not in ("height", "temperature"):
            raise InputError(f"field is {field!r}. Choose from height, temperature.")
        axis = grid.vertical
        if axis is None or axis.coordinate != PRESSURE or axis.name in position:
            raise InputError(
                "Thickness needs a grid with levels of pressure. Give the layer by bottom and "
                "top, and leave out pressure."
            )
        low, high = host_floats(bottom, "bottom"), host_floats(top, "top")
        low, high = (grid._position({**position, axis.name: p})[0] for p in (low, high))
        require(low - high, lambda a: ~(a <= 0), "bottom − top", "positive: they are pressures")
        levels = np.stack(np.broadcast_arrays(low, high), axis=-1)
        weights = np.array([-1.0, 1.0])
        if field == "temperature":
            levels, weights = _trapezia(axis, levels)
        columns = {name: host_floats(a, name)[..., None] for name, a in position.items()}
        self._column = Interpolation(grid, variable=variable, pressure=levels, **columns)
        self._weights = jnp.asarray(weights)

    def __call__(self, state: State) -> jax.Array:
        return (self._weights * self._column(state)).sum(axis=-1)

    def tangent(self, increment: State) -> jax.Array:
        return (self._weights * self._column.tangent(increment)).sum(axis=-1)


def _trapezia(axis: VerticalAxis, layer: Floats) -> tuple[Floats, Floats]:
    """Pressures and weights that integrate exactly what is linear in ln p between the levels.

    ``layer`` has shape (*points, 2), bottom first. Both results are (*points, levels + 2).
    """
    bottom, top = layer[..., :1], layer[..., 1:]
    levels = np.concatenate([top, np.clip(np.sort(axis.values), top, bottom), bottom], axis=-1)
    edged = axis.coordinate.metric(np.concatenate([top, levels, bottom], axis=-1))
    return levels, np.nan_to_num(_METRES_PER_KELVIN * (edged[..., 2:] - edged[..., :-2]) / 2)
