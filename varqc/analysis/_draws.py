"""Draws v whose covariance is the inverse of J's Hessian, for problems of any size.

Each is a linear function of a probe of unit variance. Unit vectors as probes make a sum of squares
over the draws exact, and random signs estimate it.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg

from varqc._algebra import eigh, unless_swamped
from varqc._arrays import matmul
from varqc.analysis._linearised import Linearised, Map

FACTORISED = 3000
"""With no more data, or no more controls, than this, the Hessian is factorised."""
_EXACT = 10_000
_CHEAP_DRAWS, _COSTLY_DRAWS = 2000, 200
_ACCURACY = 3e-3

UNSOLVED = (
    "The analysis errors could not be solved for. Use float64, and check that no observation "
    "error is vanishingly small, and that any Term has a minimum at the analysis and is not far "
    "stiffer than it need be."
)

View = Callable[[Linearised], Map]
"""What is seen of a draw."""


def in_state(problem: Linearised) -> Map:
    return problem.increment


def in_data(problem: Linearised) -> Map:
    return problem.maps()[0]


def is_factorised(problem: Linearised) -> bool:
    return _smaller_side(problem) <= FACTORISED


def default_count(problem: Linearised, otherwise: int) -> int:
    """Enough probes for an exact sum where that is affordable, and else ``otherwise``."""
    return _EXACT if is_factorised(problem) and problem.cost.control_size <= _EXACT else otherwise


def _smaller_side(problem: Linearised) -> int:
    controls = problem.cost.control_size
    return controls if problem.cost.terms else min(problem.size, controls)


@jax.jit
def gram(problem: Linearised) -> jax.Array:
    """AᵀA + T; or AAᵀ, where there is no T and that is smaller."""
    size = _smaller_side(problem)
    if size == problem.cost.control_size:
        return problem.matrix(problem.information(), size)
    forward, transposed = problem.maps()
    return problem.matrix(lambda unit: forward(transposed(unit)), size)


def factor_of(problem: Linearised) -> jax.Array | None:
    """W, where the Hessian's inverse root is WWᵀ or else I − AᵀWWᵀA; None if both are too large.

    The product is not formed, since its rounding would swamp the directions that are best observed.
    """
    return _factor(problem) if is_factorised(problem) else None


@jax.jit
def _factor(problem: Linearised) -> jax.Array:
    values, vectors = eigh(gram(problem).astype(float))
    root = jnp.sqrt(1 + (values if problem.cost.terms else values.clip(0)))
    root = unless_swamped(root, values[-1:], problem.control.dtype)
    divisor = root if len(root) == problem.cost.control_size else root * (1 + root)
    return (vectors / jnp.sqrt(divisor)).astype(problem.control.dtype)


def probe_length(problem: Linearised, factor: jax.Array | None) -> int:
    perturbs_data = factor is None and not problem.cost.terms
    return problem.cost.control_size + (problem.size if perturbs_data else 0)


def drawing(problem: Linearised, factor: jax.Array | None) -> Map:
    """The function from a probe to a draw, which is NaN if it cannot be solved for."""
    (forward, transposed), controls = problem.maps(), problem.cost.control_size
    if factor is not None:

        def both(vector: jax.Array) -> jax.Array:
            return matmul(factor, matmul(vector, factor))

        if len(factor) == controls:
            return both
        return lambda probe: probe - transposed(both(forward(probe)))
    information = problem.information()

    def solved(target: jax.Array, shift: float | jax.Array, within: jax.Array) -> jax.Array:
        def shifted(v: jax.Array) -> jax.Array:
            return (1 + shift) * v + information(v)

        v, _ = cg(shifted, target, tol=0, atol=within, maxiter=5000)
        return jnp.where(jnp.linalg.norm(shifted(v) - target) <= 10 * within, v, jnp.nan)

    def perturbed_analysis(probe: jax.Array) -> jax.Array:
        # No eigenvalue is under 1, so the draw is at least as accurate as the residual is small.
        within = _ACCURACY * jnp.linalg.norm(probe) * (controls / len(probe)) ** 0.5
        return solved(probe[:controls] + transposed(probe[controls:]), 0, within)

    def by_quadrature(probe: jax.Array) -> jax.Array:
        """A term has no data to perturb, so this sums M^(−½) = (2/π) ∫ (M + t²)⁻¹ dt over t > 0.

        With t = sinh(u) / 2, steps of 1.2 in u are good to 0.1% for eigenvalues from ¼ to 10⁹.
        """
        u = 1.2 * (np.arange(16) + 0.5)
        nodes = jnp.array([np.sinh(u) ** 2 / 4, 1.2 / np.pi * np.cosh(u)], probe.dtype).T
        within = _ACCURACY * jnp.linalg.norm(probe)

        def add(total: jax.Array, node: jax.Array) -> tuple[jax.Array, None]:
            return total + node[1] * solved(probe, node[0], within), None

        return jax.lax.scan(add, jnp.zeros_like(probe), nodes)[0]

    return by_quadrature if problem.cost.terms else perturbed_analysis


@functools.partial(jax.jit, static_argnums=(2, 3))
def mean_square(
    problem: Linearised, factor: jax.Array | None, view: View, count: int, key: jax.Array
) -> jax.Array:
    """Of each value of a view of the draws. It is exact if ``count`` reaches the probes' length."""
    draw, seen, dtype = drawing(problem, factor), view(problem), problem.control.dtype
    length = probe_length(problem, factor)
    exact, count = count >= length, min(count, length)

    def square(index: jax.Array) -> jax.Array:
        if exact:
            probe = (jnp.arange(length) == index).astype(dtype)
        else:
            probe = jax.random.rademacher(jax.random.fold_in(key, index), (length,), dtype)
        return seen(draw(probe * (index < count))) ** 2

    def add(total: jax.Array, indices: jax.Array) -> tuple[jax.Array, None]:
        return total + jax.vmap(square)(indices).sum(axis=0), None

    batch = problem.batch_size(64)
    indices = jnp.arange(-(-count // batch) * batch).reshape(-1, batch)
    blank = jnp.zeros_like(jax.eval_shape(seen, problem.control))
    return jax.lax.scan(add, blank, indices)[0] / (1 if exact else count)


def state_variance(
    problem: Linearised, factor: jax.Array | None, key: jax.Array
) -> tuple[jax.Array, int]:
    """Of the flattened increment, and how many draws estimated it; 0 if it is exact."""
    count = default_count(problem, _COSTLY_DRAWS if factor is None else _CHEAP_DRAWS)
    variance = mean_square(problem, factor, in_state, count, key)
    return variance, count if count < probe_length(problem, factor) else 0
