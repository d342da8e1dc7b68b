"""The sum over all 2ⁿ terms of a report whose errors are a Markov chain, in O(n²).

Where C_ij = exp(−|x_i − x_j|), the levels that a term keeps are a Markov chain too: each depends
only on the last one kept, with ρ = exp(−Δx) and a variance of 1 − ρ². So one pass up the report,
holding the sum of the terms for each "last level kept", adds up every combination.

Arrays here have the levels in order of x on their first axis, and the reports on their last.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp

NEVER = -1e30
"""The logarithm of an impossible event. −∞ would leave logsumexp with no derivative."""


class Chain(NamedTuple):
    z: jax.Array
    keep: jax.Array
    """ln[(1 − A) / √(2π)], or NEVER where the level is missing."""
    reject: jax.Array
    """ln(A / 2l), or 0 where the level is missing."""


def log_density(
    chain: Chain, position: jax.Array, step: jax.Array | None = None, size: jax.Array | float = 0.0
) -> jax.Array:
    """ln p(z). With ``step``, each term is multiplied by exp(size × its quadratic form of step)."""
    # Slot 0 stands for "none kept yet": a level so far below that ρ is zero.
    slots = jnp.arange(len(position) + 1)[:, None]
    below = jnp.concatenate([position[:1] - 1e4, position])
    earlier, earlier_step = jax.tree.map(lambda a: jnp.pad(a, ((1, 0), (0, 0))), (chain.z, step))

    def add_level(sums: jax.Array, level: tuple) -> tuple[jax.Array, None]:
        slot, x, own, own_step = level
        apart = jnp.where(slots < slot, jnp.maximum(x - below, jnp.finfo(x.dtype).eps), 1)
        rho, variance = jnp.exp(-apart), -jnp.expm1(-2 * apart)
        link = -jnp.log(variance) / 2 - (own.z - rho * earlier) ** 2 * (0.5 / variance)
        if own_step is not None:
            link += size * (own_step - rho * earlier_step) ** 2 / variance
        kept = own.keep + logsumexp(sums + link, axis=0)
        return jnp.where(slots == slot, kept, sums + own.reject), None

    start = jnp.where(slots == 0, jnp.zeros_like(earlier), NEVER)
    sums, _ = jax.lax.scan(add_level, start, (slots[1:], position, chain, step))
    return logsumexp(sums, axis=0)


def pge(chain: Chain, position: jax.Array) -> jax.Array:
    """For each level, the share of the terms that reject it."""

    def total(reject: jax.Array) -> jax.Array:
        return log_density(chain._replace(reject=reject), position).sum()

    return jnp.minimum(jax.grad(total)(chain.reject), 1)


def curvature(chain: Chain, position: jax.Array, step: jax.Array) -> jax.Array:
    """stepᵀ W step, with W the posterior mean of the terms' precision matrices."""
    zero = jnp.zeros((), step.dtype)
    return jax.jvp(lambda size: log_density(chain, position, step, size), (zero,), (zero + 1,))[1]
