"""A covariance with no correlations."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import floats, on_device, require
from varqc._dimensions import dimensions_of
from varqc._errors import InputError
from varqc._pytree import Aside
from varqc.covariance._covariance import Covariance, nan_if_invalid


class DiagonalCovariance(Covariance):
    """B = diag(σ²): independent errors, as of a few parameters or of bias coefficients.

    Args:
        sigma: The standard deviations, which are traced: shaped like the state, or flat. Where
            one is zero the analysis keeps the background.
    """

    def __init__(self, *, sigma: ArrayLike) -> None:
        errors = floats(sigma, "sigma")
        if not errors.size:
            raise InputError("sigma is empty. Give one for each value of the state.")
        require(errors, lambda a: np.isfinite(a) & (a >= 0), "sigma", "finite and zero or more")
        self.sigma = on_device(errors)
        self.control_size = self.sigma.size
        self._dimensions = Aside(dimensions_of(sigma))  # to be checked against the operators'

    def __call__(self, control: jax.Array) -> jax.Array:
        increment = nan_if_invalid(self.sigma) * control.reshape(self.sigma.shape)
        return jnp.atleast_1d(increment)
