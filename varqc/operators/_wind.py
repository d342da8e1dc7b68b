"""The wind at points, as two components or as a speed."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, State, guarded_sqrt, host_floats, on_device, require
from varqc._errors import InputError
from varqc.grids import Grid, east_and_north
from varqc.operators._interpolation import Interpolation
from varqc.operators._operator import Operator


class Wind(Operator):
    """The eastward and northward wind, of shape (*points, 2). It goes with JointFlat.

    Args:
        grid: Where the state lies.
        u, v: The keys of the components in the state, which is a dict.
        grid_relative: Whether they blow along the grid's x and y, and not east and north.
        **position: As for Interpolation.
    """

    linear = True

    def __init__(
        self,
        grid: Grid,
        *,
        u: str = "u",
        v: str = "v",
        grid_relative: bool = False,
        **position: ArrayLike,
    ) -> None:
        self.u, self.v = u, v
        self._points = Interpolation(grid, variable=None, **position)
        angle = None
        if grid_relative and "lat" in position:  # a CartesianGrid has only its own frame
            north = grid.north_angle(lat=position["lat"], lon=position["lon"])
            angle = on_device(np.nan_to_num(north))
        self._angle = angle

    def __call__(self, state: State) -> jax.Array:
        return self._turned(*map(self._points, self._fields(state)))

    def tangent(self, increment: State) -> jax.Array:
        return self._turned(*map(self._points.tangent, self._fields(increment)))

    @staticmethod
    def components(*, direction: ArrayLike, speed: ArrayLike) -> Floats:
        """Reports as eastward and northward components, (..., 2), in the units of ``speed``.

        ``direction`` is where the wind comes from, in degrees clockwise from north. A speed of
        zero is a calm, whatever the direction. Otherwise NaN in either gives NaN in both.
        """
        degrees, size = host_floats(direction, "direction"), host_floats(speed, "speed")
        require(size, lambda a: ~(a < 0) & ~np.isinf(a), "speed", "zero or more, or NaN")
        degrees = np.where(size == 0, 0, degrees)
        require(degrees, lambda a: ~(np.abs(a) > 360), "direction", "within 360 degrees, or NaN")
        angle = np.radians(degrees)
        return np.stack([-size * np.sin(angle), -size * np.cos(angle)], axis=-1) + 0.0

    def _by_point(self, shape: tuple[int, ...]) -> list[jax.Array] | None:
        arrays = self._points._by_point(shape[:-1]) if shape[1:][-1:] == (2,) else None
        if arrays is None or self._angle is None:
            return arrays
        return [*arrays, self._angle] if self._angle.shape == shape[:-1] else None

    def _fields(self, state: State) -> tuple[jax.Array, jax.Array]:
        if not isinstance(state, Mapping) or not {self.u, self.v} <= state.keys():
            held = ", ".join(map(repr, state)) if isinstance(state, Mapping) else "one array"
            raise InputError(
                f"The wind needs a dict state with the keys {self.u!r} and {self.v!r}, but the "
                f"state holds {held}. Name the components with u= and v=."
            )
        return state[self.u], state[self.v]

    def _turned(self, u: jax.Array, v: jax.Array) -> jax.Array:
        if self._angle is not None:
            u, v = east_and_north(u, v, jnp.asarray(self._angle))
        return jnp.stack([u, v], axis=-1)


class WindSpeed(Operator):
    """√(u² + v²), in any frame. In a calm, where it has no gradient, the gradient is zero.

    The arguments are those of Wind.
    """

    def __init__(self, grid: Grid, *, u: str = "u", v: str = "v", **position: ArrayLike) -> None:
        self._wind = Wind(grid, u=u, v=v, grid_relative=False, **position)

    def __call__(self, state: State) -> jax.Array:
        return guarded_sqrt(jnp.square(self._wind(state)).sum(axis=-1))
