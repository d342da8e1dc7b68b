"""The precision of a set's good errors, found from its penalty alone."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from varqc._algebra import whitening
from varqc._arrays import guarded_sqrt, matmul
from varqc.cost._observations import Observations
from varqc.penalties import is_independent


def couples_levels(one: Observations) -> bool:
    """Whether the set's penalty has one cost for each report, rather than for each datum."""
    if is_independent(one.penalty):  # which saves the usual case a trace
        return False
    return jax.eval_shape(one.penalty.cost, one.values).shape != one.values.shape


@jax.jit
def error_precision(one: Observations) -> jax.Array:
    """C⁻¹, the Hessian of the Gaussian cost, for a set that couples levels.

    Its shape is (reports, levels, levels), and a missing level has a row of the identity.
    """
    gaussian = one.penalty.gaussian().prepared(one.values)
    return _by_report(one, lambda z: gaussian.cost(one._marked(z)).sum())


def _by_report(one: Observations, quadratic: Callable[[jax.Array], jax.Array]) -> jax.Array:
    """The Hessian of a quadratic in z, laid out as ``error_precision`` is."""
    levels, missing, gradient = one.values.shape[-1], jnp.isnan(one.values), jax.grad(quadratic)
    units = jnp.eye(levels, dtype=one.values.dtype)
    columns = jax.vmap(lambda unit: gradient(jnp.broadcast_to(unit, missing.shape)), out_axes=-1)
    missing_row = missing.reshape(-1, levels, 1)
    return jnp.where(
        missing_row | missing_row.mT, units, columns(units).reshape(-1, levels, levels)
    )


@jax.jit
def weighted_root(one: Observations, weight: jax.Array) -> jax.Array:
    """K, where KᵀK is the precision of z: by datum, or else (reports, levels, levels).

    A datum of weight w counts as if it had a further, independent error of variance (1 − w)/w in
    units of σ². So an independent datum has precision w, and a rejected level of a correlated
    report leaves the rest of the report as if it were missing.
    """
    kept = guarded_sqrt(weight.astype(one.values.dtype))
    if not one.values.size or not couples_levels(one):
        return kept.ravel()
    half = whitening(error_precision(one).astype(float))
    correlation = matmul(half.mT, half)
    kept = kept.reshape(*correlation.shape[:2], 1)
    identity = jnp.eye(kept.shape[1])
    root = whitening(kept * (correlation - identity) * kept.mT + identity) * kept.mT
    return root.astype(one.values.dtype)


def root_by_modes(one: Observations, weight: jax.Array, z: jax.Array) -> jax.Array:
    """``weighted_root``, for a penalty whose weights by level only sum up those of its modes.

    Where they are not the penalty's own at z, as after a Gaussian analysis, they count by level.
    """
    penalty, marked = one.penalty.prepared(one.values), one._marked(z)
    precision = _by_report(one, lambda step: penalty.curvature(marked, step) / 2)
    # A rejected mode has no precision, and Cholesky's factor needs a little.
    least = 10 * jnp.finfo(z.dtype).eps * jnp.linalg.trace(precision)[:, None, None]
    precision += (least + jnp.finfo(z.dtype).tiny ** 0.5) * jnp.eye(z.shape[-1], dtype=z.dtype)
    present = ~jnp.isnan(marked).reshape(len(precision), 1, -1)
    own = (jnp.abs(penalty.weight(marked) - weight) < 1e-3).reshape(present.shape) | ~present
    root = matmul(whitening(precision), precision) * present
    return jnp.where(own.all(axis=-1, keepdims=True), root, weighted_root(one, weight))


def whitened(roots: list[jax.Array], z: list[jax.Array], dtype: Any) -> jax.Array:
    """K z, with the sets flattened and joined."""
    parts = [
        K * own.ravel() if K.ndim == 1 else matmul(K, own.reshape(*K.shape[:2], 1)).ravel()
        for K, own in zip(roots, z, strict=True)
    ]
    return jnp.concatenate([jnp.zeros(0, dtype), *parts])
