"""The Gaussian approximation to the posterior, about one analysis."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from varqc._algebra import inverse_root, one_at_a_time
from varqc._arrays import State, guarded_sqrt, matmul
from varqc._errors import InputError
from varqc._pytree import Immutable
from varqc.analysis._draws import (
    FACTORISED,
    drawing,
    factor_of,
    probe_length,
    state_variance,
)
from varqc.analysis._linearised import Linearised
from varqc.cost import Cost

_MOST_STATES, _MOST_NUMBERS = 2048, 2**25


class Posterior(Immutable):
    """The errors of an analysis. In a batch, each array has the members on its first axis.

    The matrices are over the flattened state, with a dict's arrays in the order of their sorted
    keys. Asking for one that was not formed raises InputError.

    Attributes:
        sigma: The standard deviation of the analysis error, shaped like the state. It is NaN
            where the background is.
        sampling_error: The relative standard error of ``sigma``, which is 0 where that is exact.
        samples: States drawn from the posterior, on a new first axis.
    """

    def __init__(self, problem: Linearised, samples: int, key: jax.Array, matrices: bool) -> None:
        flat, shaped = ravel_pytree(problem.cost.state(problem.control))
        if matrices:
            root, gain, kernel = _dense(problem)
            formed: Any = matmul(root, root.T), gain, kernel
            variance, count = jnp.square(root).sum(axis=1), 0
            errors = matmul(jax.random.normal(key, (samples, root.shape[1]), flat.dtype), root.T)
        else:
            formed, (errors, variance, count) = None, _sampled(problem, samples, key)
        self._matrices, self._count = formed, count
        self.sigma: State = shaped(guarded_sqrt(variance))
        self.samples: State = jax.vmap(shaped)(flat + errors)

    @property
    def sampling_error(self) -> float:
        return (2 * self._count) ** -0.5 if self._count else 0.0

    @property
    def covariance(self) -> jax.Array:
        """The covariance of the analysis error, of shape (values of the state,) × 2."""
        return self._formed()[0]

    @property
    def gain(self) -> dict[str, jax.Array]:
        """K = ∂x/∂y for each set that is not passive: (values of the state, *shape of its y)."""
        return self._formed()[1]

    @property
    def averaging_kernel(self) -> jax.Array:
        """K H, whose row i is the response of value i of the analysis to the true state."""
        return self._formed()[2]

    def _formed(self) -> tuple[jax.Array, dict[str, jax.Array], jax.Array]:
        if self._matrices is None:
            raise InputError(
                f"This posterior has no matrices. By default they are formed only for up to "
                f"{_MOST_STATES} values. Use sigma or samples, or give varqc.posterior "
                "matrices=True."
            )
        return self._matrices


def is_small(cost: Cost) -> bool:
    states, controls, data = cost._sizes()
    return states <= _MOST_STATES and states * max(controls, data) <= _MOST_NUMBERS


def posterior_bytes(cost: Cost, samples: int, matrices: bool) -> int:
    """An estimate of the memory that it takes, from shapes alone."""
    states, controls, data = cost._sizes()
    side = min(controls, data, FACTORISED)
    work = states * (5 * states + 2 * controls + 3 * data) if matrices else 4 * side**2
    return int(jax.tree.leaves(cost.background)[0].dtype.itemsize * (work + 3 * samples * states))


@one_at_a_time
def _narrowed(U: jax.Array) -> jax.Array:
    return jnp.linalg.qr(U.T, mode="r").T


def _dense(problem: Linearised) -> tuple[jax.Array, dict[str, jax.Array], jax.Array]:
    """A square root of the covariance, the gain and the averaging kernel."""
    cost, increment = problem.cost, problem.increment(problem.control)
    shaped = ravel_pytree(cost.background)[1]

    def whitened(differences: list[jax.Array]) -> jax.Array:
        pairs = zip(cost.observations, differences, strict=True)
        return problem.whitened([one._normalised(own) for one, own in pairs])

    _, adjoint = jax.vjp(lambda dx: -whitened(cost._differences(shaped(dx))), increment)
    if problem.size <= increment.size:
        H = problem.matrix(lambda unit: adjoint(unit)[0], problem.size)
    else:
        _, tangent = jax.vjp(adjoint, jnp.zeros(problem.size, increment.dtype))
        H = problem.matrix(lambda unit: tangent((unit,))[0], increment.size).T

    _, transposed = jax.vjp(problem.increment, cost._zero())
    U = problem.matrix(lambda unit: transposed(unit)[0], increment.size)
    if U.shape[1] > U.shape[0]:  # another root of the same B, with fewer columns
        U = _narrowed(U)

    extra = None
    if cost.terms:
        slope = jax.grad(lambda x: sum(term(shaped(x)) for term in cost.terms))
        _, curved = jax.linearize(slope, ravel_pytree(cost.state(problem.control))[0])
        extra = matmul(U.T, matmul(problem.matrix(curved, increment.size), U))
    S, control_gain = inverse_root(matmul(H, U), extra)
    root, response = S.after(U), matmul(U, control_gain)

    _, per_value = jax.vjp(whitened, [jnp.zeros_like(one.values) for one in cost.observations])
    (gain,) = jax.vmap(per_value)(response)
    return root, dict(zip(cost._names(), gain, strict=True)), matmul(response, H)


def _sampled(problem: Linearised, samples: int, key: jax.Array) -> tuple[Any, jax.Array, int]:
    """Draws of the error, its variance, and how many draws estimated that; 0 if it is exact."""
    factor = factor_of(problem)
    draw, length = drawing(problem, factor), probe_length(problem, factor)

    def error(key: jax.Array) -> jax.Array:
        return problem.increment(draw(jax.random.normal(key, (length,), problem.control.dtype)))

    keys = jax.random.split(key, samples + 1)
    errors = jnp.zeros((0, problem.cost._sizes()[0]), problem.control.dtype)
    if samples:
        errors = jax.lax.map(error, keys[1:], batch_size=problem.batch_size(samples))
    if factor is None and samples:
        return errors, jnp.square(errors).mean(axis=0), samples
    return errors, *state_variance(problem, factor, keys[0])
