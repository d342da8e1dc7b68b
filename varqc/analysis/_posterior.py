"""The posterior of one analysis, or of each member of a batch."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arguments import as_count
from varqc._arrays import State, is_traced
from varqc._errors import InputError, MinimisationError
from varqc._memory import require_memory
from varqc._pytree import replace
from varqc.analysis._chunks import Batch
from varqc.analysis._draws import UNSOLVED
from varqc.analysis._laplace import Posterior, is_small, posterior_bytes
from varqc.analysis._linearised import Linearised
from varqc.analysis._matching import matches, require_matches, require_result, same_errors
from varqc.analysis._members import Members
from varqc.analysis._result import Result
from varqc.cost import Cost, Covariances, ObservationSets, as_problem


def posterior(
    background: State | Members,
    covariance: Covariances | Members,
    observations: ObservationSets | Members,
    result: Result,
    *,
    samples: int = 0,
    seed: int | jax.Array = 0,
    matrices: bool | None = None,
    devices: Sequence[Any] | None = None,
) -> Posterior:
    """The errors of an analysis: their size, samples, and for a small problem the matrices.

    It is the Laplace approximation with the Gauss–Newton Hessian: H is linearised at the analysis,
    and each datum counts by the weight that it ended with, so a rejected one reduces nothing. Any
    Term adds its curvature. The chance that a decision was wrong is not included.

    It works inside ``jax.jit`` and ``jax.vmap``. There, and in a batch, the posterior of an
    analysis that failed is NaN.

    Args:
        background, covariance, observations: As given to ``analyse`` or ``analyse_batch``.
        result: What it returned.
        samples: How many states to draw. Beyond 3000 of both data and controls each costs about
            one Gaussian analysis, and ``sigma`` is estimated from them, or from 200 by default.
        seed: For the samples: a whole number, or a key from ``jax.random``.
        matrices: Whether to form the covariance, the gain and the averaging kernel. The default
            does for a state of up to 2048 values.
        devices: For a batch, as for ``analyse_batch``.

    Examples:
        >>> y = [1.0, -2.0, 20.0]  # the last is a gross error
        >>> sensors = varqc.Observations(y, 1.0, np.eye(3), name="sensors")
        >>> problem = np.zeros(3), np.eye(3), [sensors]
        >>> errors = varqc.posterior(*problem, varqc.analyse(*problem))
        >>> print(np.round(errors.sigma, 2))
        [0.71 0.71 1.  ]
    """
    require_result(result)
    count = as_count(samples, "samples")
    arguments: tuple[Any, Any, Any] = background, covariance, observations
    if any(isinstance(argument, Members) for argument in arguments):
        return of_batch(Batch(*arguments, devices), result, count, seed, matrices)
    if result.control.ndim > 1:
        raise InputError(
            "result is a batch. Pass the same Members as to varqc.analyse_batch, or pass one "
            "analysis, such as result.member(0)."
        )
    if not is_traced(result.status):
        result.status.raise_if_failed()
    return of_one(as_problem(*arguments), result, count, seed, matrices)


def of_one(
    problem: tuple,
    result: Result,
    samples: int = 0,
    seed: int | jax.Array = 0,
    matrices: bool | None = None,
) -> Posterior:
    """``problem`` is as ``as_problem`` gives it."""
    found, same, solved = _Request(samples, matrices)(problem, (result, _as_key(seed)))
    if not is_traced((same, solved)) and result.status.ok:
        require_matches(same)
        if not solved:
            raise MinimisationError(UNSOLVED)
    return found


def of_batch(
    batch: Batch,
    result: Result,
    samples: int = 0,
    seed: int | jax.Array = 0,
    matrices: bool | None = None,
) -> Posterior:
    if result.control.shape[:-1] != (batch.size,):
        raise InputError(f"result is not a batch of {batch.size} members. Pass the same Members.")
    request = _Request(samples, matrices)
    keys = jax.random.key_data(
        jax.random.split(jax.random.wrap_key_data(_as_key(seed)), batch.size)
    )
    own = jax.tree.map(np.asarray, (replace(result, history=None, posterior=None), keys))
    found, same, solved = batch.map(request, request.bytes(batch.cost), own=own)
    require_matches(same, among=np.asarray(result.status.ok))
    if not solved.any() and result.status.ok.any():
        raise MinimisationError(UNSOLVED)
    return found


def _as_key(seed: int | jax.Array) -> jax.Array:
    """As plain numbers, which NumPy can hold."""
    if not isinstance(seed, jax.Array):
        seed = jax.random.key(as_count(seed, "seed"))
    elif not seed.ndim and jnp.issubdtype(seed.dtype, jnp.integer):
        seed = jax.random.key(seed)
    return jax.random.key_data(seed)


@dataclasses.dataclass(frozen=True)
class _Request:
    samples: int
    matrices: bool | None

    def is_dense(self, cost: Cost) -> bool:
        return is_small(cost) if self.matrices is None else self.matrices

    def bytes(self, cost: Cost) -> int:
        return posterior_bytes(cost, self.samples, self.is_dense(cost))

    @functools.partial(jax.jit, static_argnums=0)
    def __call__(self, problem: tuple, own: tuple[Result, jax.Array]) -> tuple[Posterior, Any, Any]:
        """The posterior, which parts of the problem match the result, and whether it is finite."""
        cost, (result, key) = Cost(*problem), own
        require_memory(self.bytes(cost), "The posterior", "Ask for fewer samples, or no matrices.")
        same = matches(cost, result) | same_errors(cost, result)
        linearised = Linearised.at(cost, result)
        found = Posterior(
            linearised, self.samples, jax.random.wrap_key_data(key), self.is_dense(cost)
        )
        sound = result.status.ok & jnp.array([*same.values()]).all()
        found = jax.tree.map(lambda array: jnp.where(sound, array, jnp.nan), found)
        solved = jnp.isfinite(ravel_pytree(found.sigma)[0]).all()
        sigma = jax.tree.map(lambda s, x: jnp.where(jnp.isnan(x), x, s), found.sigma, result.state)
        return replace(found, sigma=sigma), same, solved
