"""d and S from the arguments of an analysis."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import Floats, State, host_floats
from varqc._hasty import haste_if_small, jit
from varqc._memory import require_memory
from varqc.cost import (
    Cost,
    Covariances,
    Observations,
    ObservationSets,
    as_named_sets,
    as_problem,
    couples_levels,
    error_precision,
)
from varqc.departures import require_small

_NUMBERS_AT_ONCE = 2**22


def departures(
    background: State, covariance: Covariances, observations: ObservationSets
) -> tuple[Floats, Floats]:
    """d = y − H(x_b) and the matrix S = HBHᵀ + R, for the arguments of ``varqc.analyse``.

    The sets are flattened and joined in order, leaving out passive ones. H is linearised at the
    background, and R holds the correlations of each set's penalty. A missing datum has NaN in d,
    and a row of the identity.

    It costs a pass through B and H and back for each datum; for many, use a DepartureCovariance.
    """
    cost = Cost(background, covariance, as_named_sets(observations))
    d = innovations(cost)
    require_small(len(d))
    require_memory(40.0 * len(d) ** 2, f"S for {len(d):,} data", "Use a DepartureCovariance.")
    if not len(d):
        return d, np.zeros((0, 0))
    S, start = np.array(_normalised_signal(cost), np.float64), 0
    for one in cost.observations:
        correlation = error_correlation(one)
        rows = start + np.arange(one.values.size).reshape(correlation.shape[:2])
        S[rows[:, :, None], rows[:, None]] += correlation
        start += one.values.size
    sigma = joined([np.broadcast_to(one.sigma, one.values.shape) for one in cost.observations])
    sigma = np.where(np.isnan(d), 1, sigma)
    return d, (S + S.T) / 2 * np.outer(sigma, sigma)


def innovations(cost: Cost) -> Floats:
    return joined(cost._innovations)


def innovations_of(background: State, covariance: Covariances, sets: list[Observations]) -> Floats:
    """y − H(x_b) from one program that runs once, and not an operation at a time."""
    with haste_if_small(0):
        return joined(_innovations(*as_problem(background, covariance, sets)))


@jit
def _innovations(*problem: Any) -> list[jax.Array]:
    return Cost(*problem)._innovations


def joined(arrays: Sequence[Any]) -> Floats:
    return np.concatenate([np.empty(0), *(host_floats(a, "The data").ravel() for a in arrays)])


@jax.jit
def _normalised_signal(cost: Cost) -> jax.Array:
    """HBHᵀ / σσᵀ, a few columns at a time."""
    z, forward = jax.linearize(lambda v: ravel_pytree(cost._z(v))[0], cost._zero())
    transposed = jax.linear_transpose(forward, cost._zero())

    def column(index: jax.Array) -> jax.Array:
        return forward(*transposed(jnp.zeros_like(z).at[index].set(1)))

    at_once = min(max(_NUMBERS_AT_ONCE // sum(cost._sizes()), 1), 16)
    return jax.lax.map(column, jnp.arange(z.size), batch_size=at_once)


def error_correlation(one: Observations) -> Floats:
    """(reports, levels, levels): the inverse of the Hessian of the set's Gaussian cost."""
    if not one.values.size or not couples_levels(one):
        return np.ones((one.values.size, 1, 1))
    return np.linalg.inv(np.asarray(error_precision(one), np.float64))
