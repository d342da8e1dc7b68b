"""The square root of an isotropic correlation on a mesh of rows and columns.

On the plane and on the sphere alike, distance is unchanged by a shift in x. Fourier waves in x
are therefore uncorrelated, and each has its own covariance between rows, which is banded because
correlation dies away. So U is three steps:

1. for each wave, multiply by the Cholesky factor of that covariance, on a set of inner rows
   just close enough to resolve the correlation;
2. interpolate from the inner rows to the mesh's rows, by local kriging;
3. sum the waves at the mesh's columns.

Steps 2 and 3 commute, and come in whichever order is cheaper. The control grows with the number
of length scales in the domain, not with the number of nodes. Where the mesh is too coarse to
resolve the correlation, its own rows and waves serve instead.
"""

import contextlib
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from varqc._arrays import Floats, matmul
from varqc.covariance.roots._kriging import WIDTH, Tiles, kriging
from varqc.covariance.roots._root import Root, Scale, require_definite, require_resolvable
from varqc.grids import Layout, Surface

_MARGIN = 2
"""Inner rows beyond each edge, so that kriging is as good there as in the middle."""

_MOST_DENSE_ROWS = 64
"""Up to this many inner rows, whole factors are faster than wide bands, and compile sooner."""

_MOST_UNROLLED, _AT_ONCE = 16, 4
"""More bands than the first are taken a few at a time, which is faster to compile and to run."""


class SpectralRoot(Root):
    """U in the three steps above. The control has shape (inner rows, cosines and sines)."""

    def __init__(self, mesh: Layout, scale: Scale) -> None:
        surface, y, x = mesh.surface, mesh.y, mesh.x
        spacing = min(scale.spacing, surface.circumference / 32)
        inner = _inner_rows(surface, y, spacing)
        rising = np.sort(inner)
        within = np.searchsorted(rising, rising + scale.reach) - np.arange(inner.size)
        count, bands = inner.size, min(inner.size, int(within.max()) + 2 * _MARGIN)
        period, samples = _sampling(surface, inner, x, spacing, scale)
        waves = samples // 2 + 1
        needed = waves * (6 * bands * count + 6 * x.size)
        require_resolvable(8.0 * needed, scale)
        spectra = _wave_covariances(surface, inner, bands, samples, period, scale)
        factors, nugget = _factorise(spectra, scale)

        phase = 2 * np.pi / period * np.outer(np.arange(waves), x - x.min())
        self.control_shape = (count, 2 * waves)
        self.bands: Any = np.tile(factors, 2)
        few = count <= min(_MOST_DENSE_ROWS, 3 * len(factors))
        self.factors = _whole(self.bands) if few else None
        self.rows = None if inner is y else kriging(inner, y, scale, nugget)
        self.columns = np.concatenate([np.cos(phase), np.sin(phase)])

    def __call__(self, noise: jax.Array) -> jax.Array:
        if self.factors is None:
            waves = _banded_product(self.bands, noise)
        else:
            waves = jnp.einsum("wij,...jw->...iw", self.factors, noise, precision="highest")
        if isinstance(self.rows, Tiles):
            return self.rows(matmul(waves, self.columns))
        return matmul(waves if self.rows is None else matmul(self.rows, waves), self.columns)

    def wave_factors(self) -> jax.Array:
        """Step 1 as a matrix for each wave, of shape (waves, inner rows, inner rows)."""
        return _whole(self.bands) if self.factors is None else self.factors  # type: ignore[no-any-return]

    def coupled_rows(self) -> int:
        """How many consecutive inner rows of the control one row of the mesh depends on."""
        return min(len(self.bands) + (self.rows is not None) * (WIDTH - 1), self.control_shape[0])

    def row_weights(self) -> jax.Array:
        """Step 2 as a matrix, of shape (rows, inner rows)."""
        unit = jnp.eye(self.control_shape[0], dtype=self.columns.dtype)
        if isinstance(self.rows, Tiles):
            return self.rows(unit)
        return unit if self.rows is None else jnp.asarray(self.rows)


@jax.jit
def _banded_product(bands: jax.Array, noise: jax.Array) -> jax.Array:
    """Step 1. It is traced once, however often a program applies U."""
    width, count, _ = bands.shape

    def add(number: int, first: Any, state: tuple[jax.Array, jax.Array]) -> tuple:
        """The sum with some more bands, and the noise moved down by as many more rows."""
        total, moved = state
        padded = jnp.pad(moved, [(0, 0)] * (noise.ndim - 2) + [(number, 0), (0, 0)])
        for b in range(number):
            band = jax.lax.dynamic_index_in_dim(
                bands, first + b, keepdims=False, allow_negative_indices=False
            )
            total += band * padded[..., number - b : number - b + count, :]
        return total, padded[..., :count, :]

    # Without the checkpoint, the transpose would keep a copy of the bands.
    step = jax.checkpoint(lambda k, state: add(_AT_ONCE, k * _AT_ONCE, state), prevent_cse=False)
    state = jnp.zeros_like(noise), noise
    steps = width // _AT_ONCE if width > _MOST_UNROLLED else 0
    if steps:
        state = jax.lax.fori_loop(0, steps, step, state)
    return add(width - steps * _AT_ONCE, steps * _AT_ONCE, state)[0]


def _whole(bands: Any) -> Any:
    """The banded factors as whole matrices, in NumPy or in JAX."""
    width, count, _ = bands.shape
    row, column = np.indices((count, count))
    within = (row >= column) & (row - column < width)
    return bands.transpose(2, 0, 1)[:, (row - column).clip(0, width - 1), row] * within


def _inner_rows(surface: Surface, y: Floats, spacing: float) -> Floats:
    """Even rows that cover ``y`` with a margin, or ``y`` itself if that has no more."""
    count = math.ceil(np.ptp(y) / spacing) + 1 + 2 * _MARGIN
    if y.size <= count:
        return y
    pole = surface.circumference / 4
    if np.abs(y).max() + spacing < pole:
        return (y.min() + y.max()) / 2 + spacing * (np.arange(count) - (count - 1) / 2)
    # With a row on the pole, the field has one value there and a finite slope around it.
    spacing = pole / math.ceil(pole / spacing)
    south, north = math.floor(y.min() / spacing + 1e-6), math.ceil(y.max() / spacing - 1e-6)
    return spacing * np.arange(south - _MARGIN, north + _MARGIN + 1)


def _sampling(
    surface: Surface, inner: Floats, x: Floats, spacing: float, scale: Scale
) -> tuple[float, int]:
    """The period of the waves, and the number of points in it at which they are exact."""
    # The waves repeat beyond the horizon of the far edge, or else go round the globe.
    width = float(np.ptp(x))
    period = max(width + surface.x_reach(inner, scale.horizon), surface.x_reach(inner, scale.reach))
    period = min(period, surface.circumference)
    waves = math.ceil(period * surface.stretch(inner) / spacing / 2) + 1
    waves += -waves % 8  # matrix products are fastest in blocks of 16 cosines and sines

    step = width / (x.size - 1)
    columns = math.ceil(period / step - 0.01)
    own_period = min(columns * step, surface.circumference)
    place = np.abs(x - x[0]) * columns / own_period
    if columns < 2 * waves and np.abs(place - np.arange(x.size)).max() < 0.01:
        return (period if period == surface.circumference else own_period), columns
    return period, 2 * waves - 1


def _wave_covariances(
    surface: Surface, inner: Floats, bands: int, samples: int, period: float, scale: Scale
) -> Floats:
    """Each wave's banded covariance: [b, j, m] is that of wave m between rows j and j + b."""
    half = np.arange(samples // 2 + 1)  # the other half is its mirror image
    dx, mirrored = (
        half * period / samples,
        np.concatenate([half, half[(samples - 1) // 2 : 0 : -1]]),
    )
    images = [dx]
    if period < surface.circumference:
        images = [np.minimum(image, surface.circumference / 2) for image in (dx, period - dx)]
    spectra = np.zeros((bands, inner.size, samples // 2 + 1))
    for b in range(bands):
        near, far = inner[: inner.size - b, None], inner[b:, None]
        if math.isinf(surface.circumference) and np.ptp(far - near) <= 1e-12 * np.ptp(inner):
            near, far = near[:1], far[:1]  # on a plane, even rows all have the same spectrum
        around = sum(scale(surface.distance(near, far, shift)) for shift in images)
        spectra[b, : inner.size - b] = np.fft.rfft(np.take(around, mirrored, axis=1)).real / samples
    spectra[..., 1 : (samples + 1) // 2] *= 2
    return spectra


def _factorise(spectra: Floats, scale: Scale) -> tuple[Floats, float]:
    """Banded Cholesky factors, and the variance that was added to make them exist.

    Entry [b, j, m] of the factors is the weight of inner row j − b in inner row j.
    """
    by_wave = np.ascontiguousarray(spectra.T)  # which is the layout that LAPACK works in
    nugget = 0.0
    for wave in by_wave:
        wave.T[:], added = _cholesky(wave.T, scale.nugget)
        nugget += added
    factors = np.ascontiguousarray(by_wave.T)
    require_definite(nugget, scale)
    for b in range(1, len(factors)):
        factors[b] = np.roll(factors[b], b, axis=0)
    if not scale.fixed:
        return factors, nugget
    variance_beyond = np.cumsum((factors**2).sum(axis=2).max(axis=1)[::-1])[::-1]
    return factors[variance_beyond > (1e-5 if scale.kernel.rough else 1e-7)], nugget


def _cholesky(banded: Floats, added: float) -> tuple[Floats, float]:
    """The banded factor, and the variance added to the diagonal, doubled until it exists."""
    while True:
        with contextlib.suppress(np.linalg.LinAlgError):
            lifted = banded.copy(order="F")
            lifted[0] += added
            return scipy.linalg.cholesky_banded(lifted, lower=True, overwrite_ab=True), added
        added *= 2
