"""A problem as dense matrices."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import Floats, State, is_traced
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc.cost import Cost, Covariances, ObservationSets, as_named_sets
from varqc.covariance import require_dense_size


class Analysis(NamedTuple):
    """An analysis, and the covariance of its errors.

    Attributes:
        state: Shaped like the background.
        covariance: A, over the flattened state. A dict is flattened in the order of sorted keys.
    """

    state: State
    covariance: Floats


class Matrices:
    """B, and H and R for the data that take part, each datum in units of its own σ.

    H is linearised at the background.
    """

    def __init__(
        self, background: State, covariance: Covariances, observations: ObservationSets
    ) -> None:
        self._cost = Cost(background, covariance, as_named_sets(observations)).gaussian()
        if is_traced(self._cost):
            raise InputError("The references work on the host. Call them outside jax.jit and vmap.")
        self._background, self._unravel = ravel_pytree(self._cost.background)
        size, data = self._background.size, sum(o.values.size for o in self._cost.observations)
        require_dense_size(size)
        what = f"A direct analysis of {size:,} values and {data:,} data"
        require_memory(8.0 * 5 * (size + data) ** 2, what, "Use varqc.analyse.")
        b, h, precision = (np.asarray(a, float) for a in _dense(self._cost))
        self._active = precision.diagonal() > 0  # neither missing nor passive
        self.B, self.H = b, h[self._active]
        self.R = np.linalg.inv(precision[np.ix_(self._active, self._active)])

    def departures(self, increment: Floats) -> Floats:
        """y − H(background + increment)."""
        z = _departures(self._cost, increment.astype(self._background.dtype))
        return np.asarray(z, float)[self._active]

    def estimate(self, increment: Floats, covariance: Floats) -> Analysis:
        state = self._unravel(self._background + increment.astype(self._background.dtype))
        return Analysis(state, (covariance + covariance.T) / 2)


@jax.jit
def _departures(cost: Cost, increment: jax.Array) -> jax.Array:
    differences = cost._differences(ravel_pytree(cost.background)[1](increment))
    z = [one._normalised(d) for one, d in zip(cost.observations, differences, strict=True)]
    return ravel_pytree(z)[0]


@jax.jit
def _dense(cost: Cost) -> tuple[jax.Array, jax.Array, jax.Array]:
    """B, H and R⁻¹, which is the Hessian of the Gaussian J_o."""
    zero = jnp.zeros_like(ravel_pytree(cost.background)[0])
    z, by_set = ravel_pytree([jnp.zeros_like(one.values) for one in cost.observations])
    precision = jax.hessian(lambda z: cost._observation_cost(by_set(z)))(z)
    return cost.covariance.dense(), -jax.jacrev(_departures, 1)(cost, zero), precision
