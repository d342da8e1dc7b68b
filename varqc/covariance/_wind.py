"""Errors of a wind that come from a streamfunction and a velocity potential."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import (
    State,
    host_floats,
    on_device,
    positive,
    positive_scalar,
    require_broadcast,
)
from varqc._dimensions import arranged
from varqc._errors import InputError
from varqc._pytree import Immutable
from varqc.covariance._composite import Repeated
from varqc.covariance._covariance import Covariance, nan_if_invalid
from varqc.covariance._gridded import PotentialGridCovariance
from varqc.covariance._kernels import potential_of
from varqc.grids import Gradient, Grid, Stretch, gradient

_FROM_SLOPES = np.array([[[0, -1], [1, 0]], [[1, 0], [0, 1]]])
"""For ψ and for χ: what u and v each take of the slopes along x and y."""


class Differences(Immutable):
    """∂f/∂x and ∂f/∂y per metre, by differences between the nodes of a grid in kilometres."""

    def __init__(self, weights: Gradient) -> None:
        self.nodes = weights.neighbours.shape[1]
        self._index = jnp.asarray(weights.neighbours)
        self._weight = jnp.asarray(weights.weight / 1000)

    def __call__(self, field: jax.Array) -> list[jax.Array]:
        """Each in the shape of the field, which may have levels."""
        flat = field.reshape(-1, self.nodes)
        rises = [flat.at[:, k].get(mode="promise_in_bounds") - flat for k in self._index]
        slopes = (sum(map(jnp.multiply, weights, rises)) for weights in self._weight)
        return [jnp.reshape(slope, field.shape) for slope in slopes]


class WindCovariance(Covariance):
    """B for a dict state of winds u and v, whose errors have a rotational and a divergent part.

        u = −∂ψ/∂y + ∂χ/∂x,   v = ∂ψ/∂x + ∂χ/∂y,

    where the streamfunction ψ and the velocity potential χ are independent, and isotropic.

    Args:
        grid: Where the winds lie.
        sigma: The error of each component: one value, or an array that broadcasts to the grid. It
            is traced. Where it varies within a level, the two parts are no longer pure.
        length: L, as for GridCovariance.
        divergent: The share of the variance that comes from χ, from 0 to 1.
        correlation: That of the rotational wind along the line that joins two points, and of the
            divergent wind across it. The choices are those of GridCovariance.
        smoothness, stretch, vertical_length: As for GridCovariance. A stretch applies to ψ and χ,
            so it weakens the slopes along its bearing.
        keys: The state's names for u and v.
        grid_relative: Whether u and v point along x and y, and not east and north.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        sigma: ArrayLike,
        length: float,
        divergent: float = 0.0,
        correlation: str = "soar",
        smoothness: float | None = None,
        stretch: Stretch | None = None,
        vertical_length: float | None = None,
        keys: Sequence[str] = ("u", "v"),
        grid_relative: bool = False,
    ) -> None:
        self.shape, self.keys = grid.shape, tuple(keys)
        if isinstance(keys, str) or len(self.keys) != 2 or len(set(self.keys)) != 2:
            raise InputError(f"keys is {keys!r}, but must be two different names, for u and v.")
        if len(grid._coordinates) != 2:
            raise InputError("A wind needs a grid with both horizontal axes. Give it x and y.")
        share = host_floats(divergent, "divergent")
        if share.ndim or not 0 <= share <= 1:
            raise InputError(f"divergent is {divergent!r:.60}, but must be one number from 0 to 1.")
        self.sigma = positive(arranged(sigma, grid._dimensions, "sigma"), "sigma")
        require_broadcast(self.sigma.shape, grid.shape, "sigma", "the grid")
        self.length = positive_scalar(length, "length")
        correlation, smoothness, per_slope = potential_of(correlation, smoothness)
        potential = PotentialGridCovariance(
            grid,
            sigma=1000 * per_slope * self.length,  # since the differences are per metre
            length=self.length,
            correlation=correlation,
            smoothness=smoothness,
            stretch=stretch,
            vertical_length=vertical_length,
        )
        mixing = np.sqrt([1 - share, share])[:, None, None] * _FROM_SLOPES
        self._mixing = on_device(mixing[mixing.any(axis=(1, 2))])
        self._potentials = Repeated(potential, len(self._mixing))
        self._differences = Differences(gradient(grid, along_grid=grid_relative))
        self.control_size = self._potentials.control_size

    def __call__(self, control: jax.Array) -> State:
        slopes = jnp.stack(self._differences(self._potentials(control)), axis=-1)
        mixing = self._mixing.reshape(-1, *[1] * len(self.shape), 2, 2)
        wind = (mixing * slopes[..., None, :]).sum(axis=(0, -1))
        sigma = nan_if_invalid(on_device(self.sigma))
        return {key: sigma * wind[..., k] for k, key in enumerate(self.keys)}
