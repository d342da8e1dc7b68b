"""The square root of a correlation on a plane that repeats, where Fourier waves diagonalise it."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from varqc.covariance.roots._root import Root, Scale, require_definite, require_resolvable
from varqc.grids import Layout


class PeriodicRoot(Root):
    """White noise filtered by a two-dimensional Fourier transform.

    Distance is measured the shorter way round. An axis that does not repeat is padded until the
    correlation has died away across the padding.
    """

    def __init__(self, mesh: Layout, scale: Scale) -> None:
        self.shape = (mesh.y.size, mesh.x.size)
        steps = [np.ptp(axis) / max(axis.size - 1, 1) for axis in (mesh.y, mesh.x)]
        self.control_shape = tuple(
            size
            if repeats
            else 2 * math.ceil(max(size + scale.horizon / step, scale.reach / step) / 2)
            for size, step, repeats in zip(self.shape, steps, mesh.periodic, strict=True)
        )
        require_resolvable(8.0 * 6 * math.prod(self.control_shape), scale)
        dy, dx = (
            step * size * np.fft.fftfreq(size)
            for size, step in zip(self.control_shape, steps, strict=True)
        )
        variances = np.fft.fft2(scale(np.hypot(dy[:, None], dx))).real
        require_definite(-variances.clip(max=0).mean(), scale)
        self.amplitudes = np.sqrt(variances[:, : dx.size // 2 + 1].clip(0) + scale.nugget)

    def __call__(self, noise: jax.Array) -> jax.Array:
        waves = jnp.fft.rfft2(noise)
        field = jnp.fft.irfft2(waves * self.amplitudes.astype(waves.dtype), self.control_shape)
        return field[..., : self.shape[0], : self.shape[1]]
