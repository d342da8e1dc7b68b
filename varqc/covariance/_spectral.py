"""The square root of an isotropic correlation on a mesh of rows and columns.

On the plane and on the sphere alike, distance is unchanged by a shift in x. Fourier waves in x
are therefore uncorrelated, and each has its own covariance between rows, which is banded because
correlation dies away. So U is three steps:

1. for each wave, multiply by the Cholesky factor of that covariance, on a set of inner rows
   just close enough to resolve the correlation;
2. interpolate from the inner rows to the mesh's rows, by kriging;
3. sum the waves at the mesh's columns.

The control grows with the number of length scales in the domain, not with the number of nodes.
"""

import contextlib
import math

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from varqc._arrays import Floats, matmul
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc._pytree import Immutable
from varqc.covariance._kernels import Kernel
from varqc.grids._surface import Layout, Surface

_MARGIN = 2
"""Inner rows beyond each edge, so that kriging is as good there as in the middle."""


class SpectralRoot(Immutable):
    """Maps white noise of shape (..., *control_shape) to correlated fields of unit variance."""

    def __init__(self, mesh: Layout, kernel: Kernel, length: float) -> None:
        surface, y, x = mesh
        spacing = min(kernel.spacing * length, surface.circumference / 32)
        reach, width = kernel.reach * length, float(np.ptp(x))
        first, spacing, count = _inner_rows(surface, y, spacing)
        bands = min(count, math.ceil(reach / spacing) + 2 * _MARGIN)
        require_resolvable(8.0 * 4 * bands * count * (width + reach) / spacing, length)
        inner = first + spacing * np.arange(count)

        # The waves repeat beyond the horizon of the far edge, or else go round the globe.
        horizon = surface.x_reach(inner, kernel.horizon * length)
        period = max(width + horizon, surface.x_reach(inner, reach))
        period = min(period, surface.circumference)
        waves = math.ceil(period * surface.stretch(inner) / spacing / 2) + 1
        waves += -waves % 8  # matrix products are fastest in blocks of 16 cosines and sines
        require_resolvable(8.0 * (6 * bands * count * waves + 3 * count**2), length)
        spectra = _wave_covariances(surface, inner, bands, waves, period, kernel, length)
        factors, nugget = _factorise(spectra, length)

        phase = 2 * np.pi / period * np.outer(np.arange(waves), x - x.min())
        self.control_shape = (count, 2 * waves)
        self.bands = jnp.asarray(np.tile(factors, 2))
        self.rows = jnp.asarray(_kriging(inner / length, y / length, kernel, nugget))
        self.columns = jnp.asarray(np.concatenate([np.cos(phase), np.sin(phase)]))

    def __call__(self, noise: jax.Array) -> jax.Array:
        bands, count, _ = self.bands.shape
        padded = jnp.pad(noise, [(0, 0)] * (noise.ndim - 2) + [(bands - 1, 0), (0, 0)])
        waves = sum(
            self.bands[b] * padded[..., bands - 1 - b : bands - 1 - b + count, :]
            for b in range(bands)
        )
        return matmul(matmul(self.rows, waves), self.columns)


def require_resolvable(needed_bytes: float, length: float) -> None:
    require_memory(
        needed_bytes,
        f"A correlation length of {length:g} over this domain",
        "Check the length's units (km on the Earth), or use a longer one or a smaller domain.",
    )


def _inner_rows(surface: Surface, y: Floats, spacing: float) -> tuple[float, float, int]:
    """The first, the spacing and the number of rows that cover ``y`` with a margin."""
    pole = surface.circumference / 4
    if np.abs(y).max() + spacing < pole:
        count = math.ceil(np.ptp(y) / spacing) + 1 + 2 * _MARGIN
        return (y.min() + y.max() - spacing * (count - 1)) / 2, spacing, count
    # With a row on the pole, the field has one value there and a finite slope around it.
    spacing = pole / math.ceil(pole / spacing)
    south, north = math.floor(y.min() / spacing + 1e-6), math.ceil(y.max() / spacing - 1e-6)
    return (south - _MARGIN) * spacing, spacing, north - south + 1 + 2 * _MARGIN


def _wave_covariances(
    surface: Surface,
    inner: Floats,
    bands: int,
    waves: int,
    period: float,
    kernel: Kernel,
    length: float,
) -> Floats:
    """Entry [b, j, m] is the covariance of wave m between inner rows j and j + b."""
    samples = 2 * waves - 1
    dx = np.arange(samples) * period / samples
    images = [dx]
    if period < surface.circumference:
        images = [np.minimum(image, surface.circumference / 2) for image in (dx, period - dx)]
    spectra = np.zeros((bands, inner.size, waves))
    for b in range(bands):
        near, far = inner[: inner.size - b, None], inner[b:, None]
        around = sum(kernel.correlation(surface.distance(near, far, s) / length) for s in images)
        spectra[b, : inner.size - b] = np.fft.rfft(around).real / samples
    spectra[..., 1:] *= 2
    return spectra


def _factorise(spectra: Floats, length: float) -> tuple[Floats, float]:
    """Banded Cholesky factors, and the variance that was added to make them exist.

    Entry [b, j, m] of the factors is the weight of inner row j − b in inner row j.
    """
    factors = np.zeros_like(spectra)
    nugget = 0.0
    for m in range(spectra.shape[-1]):
        factors[..., m], added = _cholesky(spectra[..., m])
        nugget += added
    if nugget > 0.02:
        raise InputError(
            f"With a length of {length:g} km this correlation is not positive definite on the "
            "sphere, because it has not died away at the antipodes. Use a shorter length."
        )
    for b in range(1, len(factors)):
        factors[b] = np.roll(factors[b], b, axis=0)
    variance_beyond = np.cumsum((factors**2).sum(axis=2).max(axis=1)[::-1])[::-1]
    return factors[variance_beyond > 1e-7], nugget


def _cholesky(banded: Floats) -> tuple[Floats, float]:
    added = 1e-9
    while True:
        with contextlib.suppress(np.linalg.LinAlgError):
            lifted = np.concatenate([banded[:1] + added, banded[1:]])
            return scipy.linalg.cholesky_banded(lifted, lower=True), added
        added *= 2


def _kriging(inner: Floats, y: Floats, kernel: Kernel, nugget: float) -> Floats:
    """Weights from the inner rows to rows ``y``, scaled to give unit variance."""
    between = kernel.correlation(np.abs(inner[:, None] - inner)) + nugget * np.eye(inner.size)
    towards = kernel.correlation(np.abs(inner[:, None] - y))
    weights = np.linalg.solve(between, towards)
    weights[np.abs(weights) < 1e-12] = 0  # subnormal numbers would slow every product
    return (weights / np.sqrt((weights * towards).sum(axis=0))).T
