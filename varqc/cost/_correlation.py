"""The correlations of a set's good errors, found from its penalty alone."""

import jax
import jax.numpy as jnp

from varqc.cost._observations import Observations


def couples_levels(one: Observations) -> bool:
    """Whether the set's penalty has one cost for each report, rather than for each datum."""
    return jax.eval_shape(one.penalty.cost, one.values).shape != one.values.shape


@jax.jit
def error_precision(one: Observations) -> jax.Array:
    """C⁻¹, the Hessian of the Gaussian cost, for a set that couples levels.

    Its shape is (reports, levels, levels), and a missing level has a row of the identity.
    """
    levels, missing = one.values.shape[-1], jnp.isnan(one.values)
    gaussian = one.penalty.gaussian().prepared(one.values)
    gradient = jax.grad(lambda z: gaussian.cost(one._marked(z)).sum())
    units = jnp.eye(levels, dtype=one.values.dtype)
    columns = jax.vmap(lambda unit: gradient(jnp.broadcast_to(unit, missing.shape)), out_axes=-1)
    missing_row = missing.reshape(-1, levels, 1)
    return jnp.where(
        missing_row | missing_row.mT, units, columns(units).reshape(-1, levels, levels)
    )
