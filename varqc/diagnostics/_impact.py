"""What each datum contributed to a change between the background and the analysis."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import Floats, State
from varqc._errors import InputError, MinimisationError
from varqc.analysis import Linearised, Result
from varqc.cost import Covariances, ObservationSets
from varqc.diagnostics._problem import linearised
from varqc.minimise import solve_hessian


def observation_impact(
    background: State,
    covariance: Covariances,
    observations: ObservationSets,
    result: Result,
    *,
    measure: Callable[[State], jax.Array],
) -> dict[str, Floats]:
    """Each datum's share of measure(analysis) − measure(background), by set; zero if missing.

    It is the datum's background departure times Kᵀ∇measure, where the gain K has the analysis's
    final weights and the gradient is the mean of those at the two ends. For a converged analysis
    with linear operators, and a measure that is at most quadratic, the shares add up to the
    change. A doubtful level of a correlated report makes that approximate, and a Term makes a
    change of its own that is in no share.

    For the sensitivity to a value, with the weights free to respond, take ``jax.grad`` through
    ``varqc.analyse``.

    Args:
        background, covariance, observations: As given to ``varqc.analyse``.
        result: What it returned.
        measure: A JAX function from a state to one number, such as the error of a forecast.
    """
    problem = linearised(background, covariance, observations, result)
    shape = getattr(jax.eval_shape(measure, result.state), "shape", None)
    if shape != ():
        raise InputError(f"measure returns shape {shape}, but must return one number. Sum it.")
    gradient = jax.jit(lambda state: ravel_pytree(jax.grad(measure)(state))[0])
    slope = np.mean([gradient(end) for end in (problem.cost.background, result.state)], axis=0)
    if not np.isfinite(slope).all():
        raise InputError(
            "The gradient of measure is NaN or infinite at the background or at the analysis. "
            "Use a smooth measure, such as a mean square, that reads no gap in the state."
        )
    shares = _shares(problem, slope)
    if not np.isfinite(shares).all():
        raise MinimisationError("The adjoint of the analysis did not converge. Use float64.")
    return problem.by_set(np.asarray(shares))


@jax.jit
def _shares(problem: Linearised, slope: jax.Array) -> jax.Array:
    (forward, _), information = problem.maps(), problem.information()
    (target,) = jax.vjp(problem.increment, problem.control)[1](slope)
    size = jnp.where(target.any(), jnp.abs(target).max(), 1)
    response = size * forward(solve_hessian(lambda v: v + information(v), target / size))
    z = problem.cost._z(problem.cost._zero())
    (sensitivity,) = jax.vjp(problem.whitened, z)[1](-response)
    return ravel_pytree(jax.tree.map(jnp.multiply, z, sensitivity))[0]
