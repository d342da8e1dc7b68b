"""The linear, Gaussian problem that an analysis amounts to once its weights are held fixed."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import Floats, State, is_traced, matmul
from varqc._errors import InputError
from varqc._pytree import Immutable
from varqc.analysis import Result
from varqc.checks import error_correlation
from varqc.cost import (
    Cost,
    Covariances,
    Observations,
    ObservationSets,
    as_problem,
)

Map = Callable[[jax.Array], jax.Array]


class Linearised(Immutable):
    """J's Hessian as I + AᵀA, where A = K ∂z/∂v at the analysis and KᵀK is the data's precision.

    A datum of weight w counts as if it had a further, independent error of variance (1 − w)/w in
    units of σ². So an independent datum has precision w, and a rejected level of a correlated
    report leaves the rest of the report as if it were missing.
    """

    def __init__(self, cost: Cost, control: jax.Array, weights: dict[str, Any]) -> None:
        self.cost, self.control = cost, np.asarray(control)
        self.size = sum(one.values.size for one in cost.observations)
        self._roots = [_root(one, weights[str(one.name)]) for one in cost.observations]

    def whitened(self, z: list[jax.Array]) -> jax.Array:
        """K z, with the sets flattened and joined."""
        pairs = zip(self._roots, z, strict=True)
        parts = [matmul(K, own.reshape(*K.shape[:2], 1)).ravel() for K, own in pairs]
        return jnp.concatenate([self.control[:0], *parts])

    def tangent(self) -> tuple[list[jax.Array], Callable[[jax.Array], list[jax.Array]]]:
        """z at the analysis, and ∂z/∂v."""
        z, transposed = jax.vjp(self.cost._z, self.control)
        if all(one.operator.linear for one in self.cost.observations):
            return z, self.cost._z_change
        # Transposing back serves operators with a hand-written adjoint, which jvp would refuse.
        _, forward = jax.vjp(transposed, z)
        return z, lambda v: forward((v,))[0]

    def maps(self) -> tuple[Map, Map]:
        """A and Aᵀ."""
        _, change = self.tangent()
        _, transposed = jax.vjp(lambda v: self.whitened(self.cost._z(v)), self.control)
        return lambda v: self.whitened(change(v)), lambda y: transposed(y)[0]

    def increment(self, control: jax.Array) -> jax.Array:
        return ravel_pytree(self.cost.increment(control))[0]

    def by_set(self, joined: Any) -> dict[str, Floats]:
        """One value for each datum, in the shapes of the sets."""
        sets = self.cost.observations
        parts = np.split(
            np.asarray(joined), np.cumsum([one.values.size for one in sets], dtype=int)
        )
        pairs = zip(sets, parts[:-1], strict=True)
        return {str(one.name): part.reshape(one.values.shape) for one, part in pairs}


def _root(one: Observations, weight: Any) -> Floats:
    """K for each report: (reports, levels, levels)."""
    correlation = error_correlation(one)
    kept = np.sqrt(np.asarray(weight, float).clip(0)).reshape(*correlation.shape[:2], 1)
    identity = np.eye(kept.shape[1])
    factor = np.linalg.cholesky(kept * (correlation - identity) * kept.mT + identity)
    return np.linalg.solve(factor, kept * identity).astype(one.values.dtype)


def linearised(
    background: State, covariance: Covariances, observations: ObservationSets, result: Result
) -> Linearised:
    cost = matched_cost(background, covariance, observations, result)
    return Linearised(cost, result.control, {k: one.weight for k, one in result.feedback.items()})


def matched_cost(
    background: State, covariance: Covariances, observations: ObservationSets, result: Result
) -> Cost:
    """The cost of which ``result`` is a sound analysis."""
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}. Pass what varqc.analyse returned.")
    cost = host_cost(background, covariance, observations, result)
    if result.control.ndim > 1:
        raise InputError("result is a batch. Pass one analysis, such as result.member(0).")
    result.status.raise_if_failed()
    advice = "Pass the same background, covariance and observations as to varqc.analyse."
    if result.control.shape != (cost.control_size,):
        raise InputError(f"result is not an analysis with this covariance. {advice}")
    for one, d in zip(cost.observations, cost._innovations, strict=True):
        own = result.feedback.get(str(one.name))
        used = np.empty(0) if own is None else np.asarray(own.background_departure)
        slack = 1e-3 * np.asarray(one.sigma) + 1e-5 * np.abs(one.values)
        same = used.shape == d.shape and (np.isnan(used) == np.isnan(d)).all()
        if not same or (np.abs(used - np.asarray(d)) > slack).any():
            raise InputError(f"result is not an analysis of this set {one.name!r}. {advice}")
    return cost


def host_cost(
    background: State, covariance: Covariances, observations: ObservationSets, *others: Any
) -> Cost:
    if is_traced((background, covariance, observations, others)):
        raise InputError("Diagnostics run on the host. Call them outside jax.jit, vmap and grad.")
    return _cost(*as_problem(background, covariance, observations))


_cost = jax.jit(Cost)
