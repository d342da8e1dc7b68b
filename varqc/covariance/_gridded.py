"""A matrix-free, isotropic covariance on a grid."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, matmul, positive, positive_scalar, require_broadcast
from varqc._errors import InputError
from varqc.covariance._covariance import Covariance
from varqc.covariance._kernels import KERNELS, Kernel
from varqc.covariance._spectral import SpectralRoot, require_resolvable
from varqc.grids._grid import Grid
from varqc.grids._stencil import Stencil, bracket, multilinear
from varqc.grids._surface import Layout

_MESH_SPACING = 0.2
"""In length scales: fine enough for bilinear interpolation to keep correlations to 0.005."""


class GridCovariance(Covariance):
    """B = σ² × horizontal correlation × vertical correlation, with no matrix formed.

    Args:
        grid: Where the state lies.
        sigma: The background error σ_b: one value, or an array that broadcasts to the grid.
        length: L, in kilometres on the sphere, or in the units of a CartesianGrid.
        correlation: ``"soar"``, (1 + r/L) exp(−r/L), or ``"gaussian"``, exp(−r²/2L²).
        vertical_length: V in exp(−½ (Δ ln p / V)²). Needed where there are several levels.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        sigma: ArrayLike,
        length: float,
        correlation: str = "soar",
        vertical_length: float | None = None,
    ) -> None:
        if correlation not in KERNELS:
            raise InputError(f"correlation is {correlation!r}. Choose from {', '.join(KERNELS)}.")
        kernel, length = KERNELS[correlation], positive_scalar(length, "length")
        self.shape, self.correlation, self.length = grid.shape, correlation, length
        self.vertical_length = (
            None if vertical_length is None else positive_scalar(vertical_length, "vertical_length")
        )
        self.sigma = positive(sigma, "sigma")
        require_broadcast(self.sigma.shape, grid.shape, "sigma", "the grid")
        self._vertical = _vertical_root(grid.pressure, vertical_length)

        mesh, stencil = grid._layout(), None
        if mesh.y.ndim > 1:
            mesh, stencil = _covering_mesh(mesh, kernel, length)
        self._horizontal = SpectralRoot(mesh, kernel, length)
        self._from_mesh = jax.tree.map(jnp.asarray, stencil)
        modes = 1 if self._vertical is None else self._vertical.shape[1]
        self.control_size = modes * math.prod(self._horizontal.control_shape)

    def __call__(self, control: jax.Array) -> jax.Array:
        sigma = jnp.where(self.sigma > 0, self.sigma, jnp.nan)
        if not sigma.ndim:
            control = sigma * control  # far smaller than the field
        if self._vertical is not None:
            control = matmul(self._vertical, control.reshape(self._vertical.shape[1], -1))
        levels = control.shape[:-1]
        field = self._horizontal(control.reshape(*levels, *self._horizontal.control_shape))
        if self._from_mesh is not None:
            field = self._from_mesh.apply(field.reshape(*levels, -1))
        field = field.reshape(self.shape)
        return sigma * field if sigma.ndim else field


def _vertical_root(pressure: Floats | None, length: float | None) -> jax.Array | None:
    """The leading eigenvectors of the vertical correlation, scaled: (levels, modes)."""
    if pressure is None or pressure.size == 1:
        return None
    if length is None:
        raise InputError(
            f"The grid has {pressure.size} pressure levels, so it needs a vertical length: the "
            "scale of the correlation in ln p, such as 0.5."
        )
    height = np.log(pressure) / positive_scalar(length, "vertical_length")
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (height[:, None] - height) ** 2))
    kept = values > 1e-6
    return jnp.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def _covering_mesh(nodes: Layout, kernel: Kernel, length: float) -> tuple[Layout, Stencil]:
    """A mesh around scattered nodes, and an interpolation to them that keeps the variance."""
    step = min(_MESH_SPACING * length, nodes.surface.circumference / 360)
    shape = tuple(math.ceil(np.ptp(a) / step) + 2 for a in (nodes.y, nodes.x))
    require_resolvable(8.0 * 4 * math.prod(shape), length)
    y, x = nodes.y.min() + step * np.arange(shape[0]), nodes.x.min() + step * np.arange(shape[1])
    index, weight = multilinear([bracket(y, nodes.y), bracket(x, nodes.x)], shape)

    row, column = np.unravel_index(np.moveaxis(index, -1, 0), shape)
    variance = (weight**2).sum(axis=-1)
    for a, b in itertools.combinations(range(len(row)), 2):
        apart = nodes.surface.distance(y[row[a]], y[row[b]], x[column[a]] - x[column[b]])
        variance += 2 * weight[..., a] * weight[..., b] * kernel.correlation(apart / length)
    weight /= np.sqrt(variance)[..., None]
    return Layout(nodes.surface, y, x), Stencil(index.astype(np.int32), weight)
