"""A matrix-free, isotropic covariance on a grid."""

import functools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, matmul, positive, positive_scalar, require_broadcast
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.covariance._covariance import Covariance
from varqc.covariance._kernels import Kernel, Scale, find_kernel
from varqc.covariance._periodic import PeriodicRoot
from varqc.covariance._root import Root
from varqc.covariance._scattered import scattered_root
from varqc.covariance._spectral import SpectralRoot
from varqc.covariance._table import Builder, Table
from varqc.grids import Grid, Layout


class GridCovariance(Covariance):
    """B = σ² × horizontal correlation × vertical correlation, isotropic on any kind of grid.

    Args:
        grid: Where the state lies.
        sigma: The background error σ_b: one value, or an array that broadcasts to the grid.
        length: L, in kilometres on the sphere, or in the units of a CartesianGrid.
        correlation: With s = r/L: ``"soar"``, (1 + s) exp(−s); ``"gaussian"``, exp(−s²/2);
            ``"exponential"``, exp(−s); ``"matern52"``, (1 + s + s²/3) exp(−s); or ``"matern"``,
            2^(1−ν) s^ν K_ν(s) / Γ(ν).
        smoothness: ν, for ``"matern"``: from 0.5 to 10.
        vertical_length: V in exp(−½ (Δ ln p / V)²). Needed where there are several levels.
        length_range: The least and greatest L that ``with_length`` will be given.
        vertical_length_range: The same for ``with_vertical_length``.

    Attributes:
        sigma, length, correlation, smoothness, vertical_length: As given.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        sigma: ArrayLike,
        length: float,
        correlation: str = "soar",
        smoothness: float | None = None,
        vertical_length: float | None = None,
        length_range: tuple[float, float] | None = None,
        vertical_length_range: tuple[float, float] | None = None,
    ) -> None:
        kernel = find_kernel(correlation, smoothness)
        self.shape, self.correlation = grid.shape, correlation
        self.smoothness = None if smoothness is None else float(smoothness)
        self.sigma = positive(sigma, "sigma")
        require_broadcast(self.sigma.shape, grid.shape, "sigma", "the grid")

        levels = 1 if grid.pressure is None else grid.pressure.size
        if vertical_length is None and levels > 1:
            raise InputError(
                f"The grid has {levels} pressure levels, so it needs a vertical length: the "
                "scale of the correlation in ln p, such as 0.5."
            )
        vertical: tuple[Any, Any, Table | None] = (None, None, None)
        if vertical_length is not None:
            build: Builder = functools.partial(_vertical_root, grid.pressure)
            vertical = _built(build, vertical_length, vertical_length_range, "vertical_length")
        self.vertical_length, self._vertical, self._vertical_table = vertical
        build = functools.partial(_horizontal_root, grid._layout(), kernel)
        self.length, self._horizontal, self._table = _built(build, length, length_range, "length")
        modes = 1 if self._vertical is None else self._vertical.shape[1]
        self.control_size = modes * math.prod(self._horizontal.control_shape)

    def with_length(self, length: ArrayLike) -> Self:
        """B with another L within ``length_range``, which may be traced and differentiated.

        The result has the same structure and control size, so nothing compiles again.
        """
        value, root = _looked_up(self._table, length, "length")
        return replace(self, length=value, _horizontal=root)

    def with_vertical_length(self, length: ArrayLike) -> Self:
        """As ``with_length``, for V within ``vertical_length_range``."""
        value, root = _looked_up(self._vertical_table, length, "vertical_length")
        return replace(self, vertical_length=value, _vertical=root)

    def __call__(self, control: jax.Array) -> jax.Array:
        sigma = jnp.where(self.sigma > 0, self.sigma, jnp.nan)
        if not sigma.ndim:
            control = sigma * control  # far smaller than the field
        if self._vertical is not None:
            control = matmul(self._vertical, control.reshape(self._vertical.shape[1], -1))
        levels = control.shape[:-1]
        field = self._horizontal(control.reshape(*levels, *self._horizontal.control_shape))
        field = field.reshape(self.shape)
        return sigma * field if sigma.ndim else field


def _built(
    build: Builder, length: float, bounds: ArrayLike | None, name: str
) -> tuple[Any, Any, Table | None]:
    """The length, its transform on the device, and the table if there is a range."""
    length = positive_scalar(length, name)
    if bounds is None:
        return length, jax.tree.map(jnp.asarray, build(length, length, length)), None
    table = jax.tree.map(jnp.asarray, Table(build, bounds, name))
    return *table.at(length), table


def _looked_up(table: Table | None, length: ArrayLike, name: str) -> tuple[jax.Array, Any]:
    if table is None:
        raise InputError(
            f"This covariance has a fixed {name}. Build it with {name}_range=(least, greatest)."
        )
    return table.at(length)


def _horizontal_root(nodes: Layout, kernel: Kernel, *lengths: float) -> Root:
    scale = Scale(kernel, *lengths)
    if nodes.scattered:
        return scattered_root(nodes, scale)
    return PeriodicRoot(nodes, scale) if any(nodes.periodic) else SpectralRoot(nodes, scale)


def _vertical_root(
    pressure: Floats | None, length: float, shortest: float, longest: float
) -> Floats | None:
    """A square root of the vertical correlation, of shape (levels, modes)."""
    if pressure is None or pressure.size == 1:
        return None
    height = np.log(pressure) / length
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (height[:, None] - height) ** 2))
    if shortest < longest:  # eigenvectors may change sign with the length; this root cannot
        return vectors * np.sqrt(values + 1e-6) @ vectors.T
    kept = values > 1e-6
    return vectors[:, kept] * np.sqrt(values[kept])
