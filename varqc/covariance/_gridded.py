"""A matrix-free, homogeneous covariance on a grid."""

import functools
import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from varqc._arrays import Floats, matmul, on_device, positive, positive_scalar, require_broadcast
from varqc._dimensions import arranged
from varqc._errors import InputError
from varqc._pytree import Aside, replace
from varqc.covariance._covariance import Covariance
from varqc.covariance._kernels import Kernel, find_kernel
from varqc.covariance._modes import MeshModes, mesh_modes
from varqc.covariance.roots import (
    Builder,
    PeriodicRoot,
    Root,
    Scale,
    SpectralRoot,
    Table,
    scattered_root,
)
from varqc.grids import (
    Grid,
    Layout,
    Stretch,
    VerticalAxis,
    position_of,
    straddling_equator,
    stretched,
    unit_vectors,
)

_LIKE_LENGTHS = 2 ** (1 / 3)
_FOR_SLOPES = 0.4
_STRETCHED_MESH = math.sqrt(2)
"""This halves the error of interpolation, which a regular grid does not have without a stretch."""


class GridCovariance(Covariance):
    """B = σ² × horizontal correlation × vertical correlation, on any kind of grid.

    Args:
        grid: Where the state lies.
        sigma: The background error σ_b: one value, or an array that broadcasts to the grid.
        length: L, in kilometres on the sphere, or in the units of a CartesianGrid.
        correlation: With s = r/L: ``"soar"``, (1 + s) exp(−s); ``"gaussian"``, exp(−s²/2);
            ``"exponential"``, exp(−s); ``"matern52"``, (1 + s + s²/3) exp(−s); or ``"matern"``,
            2^(1−ν) s^ν K_ν(s) / Γ(ν).
        smoothness: ν, for ``"matern"``: from 0.5 to 10.
        stretch: A direction in which the scale is longer than L. Without one, B is isotropic.
        vertical_length: V in exp(−½ (Δz / V)²), where z is ln p on pressure levels, and in metres
            on depths or heights. Needed where there are several levels.
        length_range: The least and greatest L that ``with_length`` will be given.
        vertical_length_range: The same for ``with_vertical_length``.

    Attributes:
        sigma, length, correlation, smoothness, stretch, vertical_length: As given.

    Examples:
        >>> grid = varqc.LatLonGrid(lat=np.arange(45, 56), lon=np.arange(0, 16))
        >>> B = varqc.GridCovariance(grid, sigma=2.0, length=300)
        >>> error = B(np.random.default_rng(0).normal(size=B.control_size))  # one draw from B
        >>> error.shape
        (11, 16)
    """

    _copied: ClassVar[bool] = False

    def __init__(
        self,
        grid: Grid,
        *,
        sigma: ArrayLike,
        length: float,
        correlation: str = "soar",
        smoothness: float | None = None,
        stretch: Stretch | None = None,
        vertical_length: float | None = None,
        length_range: tuple[float, float] | None = None,
        vertical_length_range: tuple[float, float] | None = None,
    ) -> None:
        kernel = find_kernel(correlation, smoothness)
        self.shape, self.correlation = grid.shape, correlation
        self.smoothness = None if smoothness is None else float(smoothness)
        self._dimensions = Aside(grid._dimensions)
        self.sigma = positive(arranged(sigma, grid._dimensions, "sigma"), "sigma")
        require_broadcast(self.sigma.shape, grid.shape, "sigma", "the grid")

        axis = grid.vertical
        if vertical_length is None and axis is not None and axis.size > 1:
            raise InputError(
                f"The grid has {axis.size} {axis.name} levels, so it needs a vertical length: the "
                f"scale of the correlation in {axis.coordinate.metric_units}, such as "
                f"{axis.coordinate.typical_length:g}."
            )
        vertical: tuple[Any, Any, Table | None] = (None, None, None)
        if vertical_length is not None:
            build: Builder = functools.partial(_vertical_root, axis)
            vertical = _built(build, vertical_length, vertical_length_range, "vertical_length")
        self.vertical_length, self._vertical, self._vertical_table = vertical
        self._stretch = Aside(stretch)
        build = functools.partial(self._root, _stretched_layout(grid, stretch), kernel)
        self.length, self._horizontal, self._table = _built(build, length, length_range, "length")
        modes = 1 if self._vertical is None else self._vertical.shape[1]
        self.control_size = modes * math.prod(self._horizontal.control_shape)

    @property
    def stretch(self) -> Stretch | None:
        return self._stretch.value  # type: ignore[no-any-return]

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
        sigma = self.sigma * jnp.where((self.sigma > 0) & (self.sigma < jnp.inf), 1, jnp.nan)
        if not sigma.ndim:
            control = sigma * control  # far smaller than the field
        if self._vertical is not None:
            control = matmul(self._vertical, control.reshape(self._vertical.shape[1], -1))
        levels = control.shape[:-1]
        field = self._horizontal(control.reshape(*levels, *self._horizontal.control_shape))
        field = field.reshape(self.shape)
        return sigma * field if sigma.ndim else field

    def _root(
        self, nodes: Layout, kernel: Kernel, length: float, shortest: float, longest: float
    ) -> Root:
        """The square root that suits the layout of the nodes."""
        scale = Scale(kernel, length, shortest, longest)
        if nodes.scattered:
            return scattered_root(nodes, scale, copied=self._copied)
        return PeriodicRoot(nodes, scale) if any(nodes.periodic) else SpectralRoot(nodes, scale)

    def _modes(self, precision: Any) -> MeshModes | None:
        field = ravel_pytree(precision)[0].reshape(self.shape)
        if not isinstance(self._horizontal, SpectralRoot):
            return None
        return mesh_modes(self._horizontal, self._vertical, self.sigma**2 * field)


class CopiedGridCovariance(GridCovariance):
    """The same B, with the square root that suits being applied to several fields at once."""

    _copied = True


class PaddedGridCovariance(GridCovariance):
    """The same B, with arrays of the sizes that nearby lengths share, and so their programs."""

    def _root(
        self, nodes: Layout, kernel: Kernel, length: float, shortest: float, longest: float
    ) -> Root:
        rung = math.floor(math.log(length, _LIKE_LENGTHS))
        return super()._root(
            nodes, kernel, length, _LIKE_LENGTHS**rung, _LIKE_LENGTHS ** (rung + 1)
        )


class PotentialGridCovariance(GridCovariance):
    """The same B, sampled finely enough for its slopes, which owe more to the smallest scales."""

    def _root(
        self, nodes: Layout, kernel: Kernel, length: float, shortest: float, longest: float
    ) -> Root:
        finer = kernel._replace(spacing=_FOR_SLOPES * kernel.spacing)
        return super()._root(nodes, finer, length, shortest, longest)


def _stretched_layout(grid: Grid, stretch: Stretch | None) -> Layout:
    """The nodes, moved to where the correlation between them is isotropic."""
    if stretch is None:
        return grid._layout()
    if not grid._on_earth:
        raise InputError(
            "A stretch needs a grid of latitudes and longitudes. On a CartesianGrid, divide the "
            "coordinates of the longer axis by the ratio."
        )
    moved = stretched(unit_vectors(*grid._nodes()), stretch, "the grid's nodes")
    return straddling_equator(**position_of(moved))._replace(refinement=_STRETCHED_MESH)


def _built(
    build: Builder, length: float, bounds: ArrayLike | None, name: str
) -> tuple[Any, Any, Table | None]:
    """The length, its square root on the device, and the table if there is a range."""
    length = positive_scalar(length, name)
    if bounds is None:
        return length, jax.tree.map(on_device, build(length, length, length)), None
    table = jax.tree.map(on_device, Table(build, bounds, name))
    return *table.at(length), table


def _looked_up(table: Table | None, length: ArrayLike, name: str) -> tuple[jax.Array, Any]:
    """The length, and its square root from the table."""
    if table is None:
        raise InputError(
            f"This covariance has a fixed {name}. Build it with {name}_range=(least, greatest)."
        )
    return table.at(length)


def _vertical_root(
    axis: VerticalAxis | None, length: float, shortest: float, longest: float
) -> Floats | None:
    """A square root of the vertical correlation, of shape (levels, modes)."""
    if axis is None or axis.size == 1:
        return None
    z = axis.metric / length
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (z[:, None] - z) ** 2))
    if shortest < longest:  # eigenvectors may change sign with the length; this root cannot
        return vectors * np.sqrt(values + 1e-6) @ vectors.T
    kept = values > 1e-6
    return vectors[:, kept] * np.sqrt(values[kept])
