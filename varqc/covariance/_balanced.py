"""Height, wind and temperature errors that are tied together by balance."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import (
    Floats,
    State,
    floats,
    host_floats,
    matmul,
    positive_scalar,
    require,
    require_broadcast,
)
from varqc._constants import GAS_CONSTANT, GRAVITY
from varqc._dimensions import Dimensions, arranged
from varqc._errors import InputError
from varqc._pytree import Aside
from varqc.covariance._composite import BlockCovariance, Repeated
from varqc.covariance._covariance import Covariance, require_field
from varqc.covariance._wind import Differences
from varqc.grids import PRESSURE, Grid, VerticalAxis, gradient

_ROTATION = 7.292115e-5
"""The Earth's, in radians a second."""
_FADE_LATITUDE = 20.0


class BalancedCovariance(Covariance):
    """B for a dict state of height h in metres, winds u and v in m/s, and any other variables.

    The winds come from a streamfunction, so they have no divergence:

        ψ = coupling × fade × g h / f + ψ_unbalanced,   u = −∂ψ/∂y,   v = ∂ψ/∂x,

    where fade = 1 − exp(−(latitude / fade_latitude)⁴). That is geostrophic balance wherever f
    changes little over a length scale.

    Args:
        grid: Where every variable lies.
        height: The covariance of h.
        streamfunction: That of ψ_unbalanced, in m²/s. With ``soar`` or ``gaussian``, a σ of
            s × L, with L in metres, gives each wind component the deviation s.
        wind: That of a further error in each wind component, in m/s. It has divergence.
        others: The covariance of each other variable, by key. They are independent of the rest.
        hydrostatic: The key of a temperature in K, which gains −(g/R) ∂h/∂ln p. Its entry in
            ``others``, if it has one, is then the unbalanced part.
        keys: The state's names for h, u and v.
        grid_relative: Whether u and v point along x and y, and not east and north.
        coupling: The share of the geostrophic wind that goes with h. It is traced.
        fade_latitude: In degrees.
        coriolis: f in 1/s on a CartesianGrid, whose axes must then be in kilometres.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        height: Covariance,
        streamfunction: Covariance | None = None,
        wind: Covariance | None = None,
        others: Mapping[str, Covariance] | None = None,
        hydrostatic: str | None = None,
        keys: Sequence[str] = ("height", "u", "v"),
        grid_relative: bool = False,
        coupling: ArrayLike = 1.0,
        fade_latitude: float = _FADE_LATITUDE,
        coriolis: float | None = None,
    ) -> None:
        others = dict(others or {})
        self.keys = tuple(keys)
        if isinstance(keys, str) or len(keys) != 3 or len(set(keys) - {*others, hydrostatic}) != 3:
            raise InputError(
                f"keys is {keys!r}, but must be three different names, for height, u and v, "
                "that are not also in others or hydrostatic."
            )
        self.shape, self.hydrostatic = grid.shape, hydrostatic
        self._dimensions = Aside(grid._dimensions)
        coupling = floats(arranged(coupling, grid._dimensions, "coupling"), "coupling")
        require(coupling, lambda c: (c >= 0) & (c <= 1), "coupling", "from 0 to 1")
        require_broadcast(coupling.shape, grid.shape, "coupling", "the grid")
        self.coupling = jnp.asarray(coupling)
        coriolis = arranged(coriolis, Dimensions(grid._dimensions.axes[-2:]), "coriolis")
        self._per_metre = jnp.asarray(_at_nodes(grid, fade_latitude, coriolis))
        self._lapse = (
            None if hydrostatic is None else jnp.asarray(hydrostatic_matrix(grid.vertical))
        )

        weights = gradient(grid, along_grid=grid_relative)
        self._differences, axes = Differences(weights), weights.axes
        self._axes = None if wind is None else jnp.asarray(axes)
        optional = {"streamfunction": streamfunction, "wind": wind}
        parts = {"height": height} | {k: part for k, part in optional.items() if part is not None}
        for name, part in parts.items():
            require_field(part, grid.shape, name)
        if hydrostatic in others:
            require_field(others[hydrostatic], grid.shape, hydrostatic)
        if wind is not None:
            parts["wind"] = Repeated(wind, axes.shape[1])
        self._parts = BlockCovariance(parts | {"others": BlockCovariance(others)})
        self.control_size = self._parts.control_size

    def __call__(self, control: jax.Array) -> State:
        parts = self._parts(control)
        height = parts["height"].reshape(self.shape)
        psi = (self.coupling * self._per_metre * height).reshape(-1, self._differences.nodes)
        if "streamfunction" in parts:
            psi += parts["streamfunction"].reshape(psi.shape)
        along_x, along_y = self._differences(psi)
        u, v = -along_y, along_x
        if self._axes is not None:
            # An isotropic vector in space, seen in each tangent plane, is smooth over the poles.
            vector = parts["wind"].reshape(-1, *psi.shape)
            more_u, more_v = ((axis[:, None] * vector).sum(axis=0) for axis in self._axes)
            u, v = u + more_u, v + more_v
        fields = (height, jnp.reshape(u, self.shape), jnp.reshape(v, self.shape))
        state = parts["others"] | dict(zip(self.keys, fields, strict=True))
        if self._lapse is not None:
            temperature = matmul(self._lapse, height.reshape(psi.shape)).reshape(self.shape)
            if self.hydrostatic in state:
                temperature += state[self.hydrostatic].reshape(self.shape)
            state[self.hydrostatic] = temperature
        return state


def _at_nodes(grid: Grid, fade_latitude: float, coriolis: float | None) -> Floats:
    """fade × g / f at each node of a level."""
    if grid._on_earth != (coriolis is None) or len(grid._coordinates) != 2:
        raise InputError(
            "Balance needs a grid on the Earth and no coriolis, or else a CartesianGrid with "
            "both axes and coriolis, the value of f in 1/s."
        )
    if coriolis is not None:
        f = host_floats(coriolis, "coriolis")
        require(f, lambda a: np.isfinite(a) & (a != 0), "coriolis", "finite and not zero")
        return GRAVITY / f
    fade_latitude = positive_scalar(fade_latitude, "fade_latitude")
    return streamfunction_per_metre(grid._nodes()[0], fade_latitude)


def streamfunction_per_metre(lat: Floats, fade_latitude: float = _FADE_LATITUDE) -> Floats:
    """The geostrophic ψ that goes with a metre of height at each latitude: fade × g / f."""
    fade = -np.expm1(-((lat / fade_latitude) ** 4))
    f = 2 * _ROTATION * np.sin(np.radians(lat))
    return GRAVITY * fade / np.where(f == 0, 1, f)


def hydrostatic_matrix(axis: VerticalAxis | None) -> Floats:
    """The matrix that takes a column of heights to its temperatures."""
    if axis is None or axis.coordinate != PRESSURE or axis.size < 2:
        raise InputError("hydrostatic needs two or more pressure levels. Leave it out.")
    slope = np.asarray(np.gradient(np.eye(axis.size), axis.metric, axis=0))
    return -GRAVITY / GAS_CONSTANT * slope
