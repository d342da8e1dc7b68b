"""What a sounder on a satellite sees of a temperature profile."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import State, floats, positive, require, require_broadcast
from varqc._errors import InputError
from varqc.operators._operator import Operator

_C1 = 1.191042972e-5
"""2hc², in mW m⁻² sr⁻¹ cm⁴."""
_C2 = 1.438776877
"""hc/k, in cm K."""


class Radiance(Operator):
    """I = Σ_k w_k B(ν, T_k), where B(ν, T) = c₁ν³ / (exp(c₂ν/T) − 1) is Planck's function.

    It takes temperatures in kelvin, of shape (..., levels), and returns (..., channels) in
    mW m⁻² sr⁻¹ (cm⁻¹)⁻¹. For a field on a grid, compose it with an Interpolation to the levels.

    Args:
        weights: The weighting functions, (channels, levels) or (..., channels, levels): the
            change in transmittance to space across each level's layer. A surface is one more level.
        wavenumber: ν of each channel, in cm⁻¹.
        brightness_temperature: Whether to return the T, in kelvin, for which B(ν, T) = I.
    """

    def __init__(
        self, *, weights: ArrayLike, wavenumber: ArrayLike, brightness_temperature: bool = False
    ) -> None:
        shares = floats(weights, "weights")
        if shares.ndim < 2:
            raise InputError(f"weights has shape {shares.shape}, but needs (channels, levels).")
        require(shares, lambda a: np.isfinite(a) & (a >= 0), "weights", "finite and zero or more")
        rule = "above 0 and at most 1: multiply dτ/d ln p by each layer's depth"
        require(shares.sum(axis=-1), lambda a: (a > 0) & (a < 1.01), "A channel's weight", rule)
        self.weights = jnp.asarray(shares)
        self.wavenumber = positive(wavenumber, "wavenumber")
        require_broadcast(self.wavenumber.shape, shares.shape[:-1], "wavenumber", "the channels")
        self.brightness_temperature = bool(brightness_temperature)

    def __call__(self, state: State) -> jax.Array:
        if getattr(state, "shape", ())[-1:] != self.weights.shape[-1:]:
            raise InputError(
                f"Radiance needs temperatures of shape (..., {self.weights.shape[-1]}), but got "
                f"{jax.tree.map(jnp.shape, state)}. Compose it with an Interpolation to the levels."
            )
        energy = _C2 * self.wavenumber * jnp.where(self.wavenumber > 0, 1, jnp.nan)
        photons = (self.weights / jnp.expm1(energy[..., None] / state[..., None, :])).sum(axis=-1)
        if self.brightness_temperature:
            return energy / jnp.log1p(1 / photons)
        return _C1 * self.wavenumber**3 * photons
