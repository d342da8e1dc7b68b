"""A covariance with its deviations changed."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import State, floats, require, require_broadcast
from varqc._errors import InputError
from varqc.covariance._blocks import Covariances, as_root
from varqc.covariance._covariance import Covariance, increment_shapes


class ScaledCovariance(Covariance):
    """S B S, with S diagonal: every deviation is multiplied, and the correlations are kept.

    Args:
        covariance: B, or a dict of covariances.
        sigma: The factors, which are traced: one value or an array that broadcasts to the field.
            For a dict state it may be a dict of these, and keys left out are not scaled. Where
            it is zero the analysis keeps the background.
    """

    def __init__(self, covariance: Covariances, *, sigma: Any) -> None:
        self.covariance = as_root(covariance, "The covariance to scale")
        self.sigma = _factors(sigma, increment_shapes(self.covariance), "sigma")
        self.control_size = self.covariance.control_size

    def __call__(self, control: jax.Array) -> State:
        return _scaled(self.covariance(control), self.sigma)


def _factors(sigma: Any, shapes: State, name: str) -> Any:
    if isinstance(sigma, Mapping):
        keys = list(shapes) if isinstance(shapes, dict) else []
        if unknown := [key for key in sigma if key not in keys]:
            raise InputError(
                f"{name} has the key {unknown[0]!r}, but the covariance has "
                f"{', '.join(map(repr, keys)) or 'one array and no keys'}."
            )
        return {key: _factors(sigma[key], shapes[key], f"{name}[{key!r}]") for key in sigma}
    factors = floats(sigma, name)
    require(factors, lambda a: np.isfinite(a) & (a >= 0), name, "finite and zero or more")
    for field in jax.tree.leaves(shapes):
        require_broadcast(factors.shape, field.shape, name, "the increment")
    return jnp.asarray(factors)


def _scaled(increment: State, sigma: Any) -> State:
    if isinstance(sigma, dict):
        return increment | {key: _scaled(increment[key], sigma[key]) for key in sigma}
    return jax.tree.map(lambda field: jnp.where(sigma >= 0, sigma, jnp.nan) * field, increment)
