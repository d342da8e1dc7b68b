"""Square roots of a correlation between nodes that do not lie in rows and columns."""

import contextlib
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import Floats, matmul
from varqc.covariance.roots._root import Root, Scale, require_definite, require_resolvable
from varqc.covariance.roots._spectral import SpectralRoot
from varqc.grids import EARTH_RADIUS, Layout, Stencil, bracket, multilinear, nearest, unit_vectors

_MESH_SPACING = 0.2
"""In length scales: fine enough for bilinear interpolation to keep smooth correlations to 0.005."""

_FEW_NODES = 6000
_FEW_COPIED_NODES = 3000
_ROWS_AT_ONCE = 64


def scattered_root(nodes: Layout, scale: Scale, *, copied: bool = False) -> Root:
    """The cheaper of the two square roots for these nodes, or for several ``copied`` fields."""
    # One pass over a matrix serves every copy, and its shape is the same whatever the length.
    if copied and nodes.y.size <= _FEW_COPIED_NODES:
        return MatrixRoot(nodes, scale)
    # A rough field needs so fine a mesh that a small matrix is cheaper.
    direct = scale.kernel.rough and nodes.y.size <= _FEW_NODES
    return MatrixRoot(nodes, scale) if direct else InterpolatedRoot(nodes, scale)


class MatrixRoot(Root):
    """The Cholesky factor of the whole matrix of correlations between the nodes."""

    def __init__(self, nodes: Layout, scale: Scale) -> None:
        y, x = nodes.y.ravel(), nodes.x.ravel()
        matrix = np.zeros((y.size, y.size))
        for end in range(_ROWS_AT_ONCE, y.size + _ROWS_AT_ONCE, _ROWS_AT_ONCE):
            rows = slice(end - _ROWS_AT_ONCE, end)  # only the lower triangle is read
            apart = nodes.surface.distance(y[rows, None], y[:end], x[rows, None] - x[:end])
            matrix[rows, :end] = scale(apart)
        self.control_shape = (y.size,)
        self.factor = _definite_factor(matrix, scale).T

    def __call__(self, noise: jax.Array) -> jax.Array:
        return matmul(noise, self.factor)


def _definite_factor(matrix: Floats, scale: Scale) -> Floats:
    """The Cholesky factor, after adding just enough variance for it to exist."""
    added, diagonal = scale.nugget, matrix.diagonal().copy()
    while True:
        require_definite(added, scale)
        np.fill_diagonal(matrix, diagonal + added)
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(matrix)
        added *= 10


class InterpolatedRoot(Root):
    """A field on a mesh that covers the nodes, interpolated to them.

    Interpolation loses variance. A smooth field is scaled to restore it. What a rough field
    loses is uncorrelated beyond a cell of the mesh, so it is put back as white noise, which
    nodes closer than that share.
    """

    def __init__(self, nodes: Layout, scale: Scale) -> None:
        mesh = _covering_mesh(nodes, scale)
        brackets = [bracket(mesh.y, nodes.y.ravel()), bracket(mesh.x, nodes.x.ravel())]
        index, weight = multilinear(brackets, (mesh.y.size, mesh.x.size))
        variance = _variance(mesh, Stencil(index, weight), scale)
        self.on_mesh = SpectralRoot(mesh, scale)
        lost, sites, white = None, None, 0
        if scale.kernel.rough:
            boxes = np.round(_in_space(nodes) / (mesh.x[1] - mesh.x[0]))
            sites = np.unique(boxes, axis=0, return_inverse=True)[1].astype(np.int32)
            lost, white = np.sqrt((1 - variance).clip(0)), int(sites.max()) + 1
        else:
            weight /= np.sqrt(variance)[:, None]
        self.stencil, self.lost, self.sites = Stencil(index.astype(np.int32), weight), lost, sites
        self.control_shape = (math.prod(self.on_mesh.control_shape) + white,)

    def __call__(self, noise: jax.Array) -> jax.Array:
        levels, shape = noise.shape[:-1], self.on_mesh.control_shape
        smooth, white = jnp.split(noise, [math.prod(shape)], axis=-1)
        field = self.stencil.apply(
            self.on_mesh(smooth.reshape(*levels, *shape)).reshape(*levels, -1)
        )
        return field if self.lost is None else field + self.lost * white[..., self.sites]


def _covering_mesh(nodes: Layout, scale: Scale) -> Layout:
    """Even rows and columns around the nodes, close enough to interpolate from."""
    step = _MESH_SPACING * scale.shortest / nodes.refinement
    if scale.kernel.rough:
        points = np.unique(_in_space(nodes).round(3) + 0.0, axis=0)
        closest = nearest(points).query(points, k=[2])[0].min()
        step = max(min(step, scale.spacing), closest / 2)
    around = nodes.surface.circumference
    step = around / max(math.ceil(around / step), 360)
    rows, columns = (math.floor(np.ptp(a) / step) + 2 for a in (nodes.y, nodes.x))
    require_resolvable(8.0 * 4 * rows * columns, scale)
    y = np.linspace(nodes.y.min(), max(nodes.y.max(), nodes.y.min() + step / 2), rows)
    return Layout(nodes.surface, y, nodes.x.min() + step * np.arange(columns))


def _in_space(nodes: Layout) -> Floats:
    """Cartesian positions in kilometres."""
    lat, lon = (np.degrees(a.ravel() / EARTH_RADIUS) for a in (nodes.y, nodes.x))
    return EARTH_RADIUS * unit_vectors(lat, lon)


def _variance(mesh: Layout, stencil: Stencil, scale: Scale) -> Floats:
    """The variance of each interpolated value, where the mesh has unit variance."""
    index, weight = stencil
    row, column = np.unravel_index(index.T, (mesh.y.size, mesh.x.size))
    y, x = mesh.y[row], mesh.x[column]
    variance = (weight**2).sum(axis=-1)
    for a, b in itertools.combinations(range(len(row)), 2):
        apart = mesh.surface.distance(y[a], y[b], x[a] - x[b])
        variance += 2 * weight[:, a] * weight[:, b] * scale(apart)
    return variance
