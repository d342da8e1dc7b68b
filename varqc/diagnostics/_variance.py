"""The errors left in an analysis, and the information that it drew from the data.

Both are sums of squares over draws v with covariance (I + AᵀA)⁻¹, each a linear function of a
probe. Unit vectors as probes make the sums exact, and random signs estimate them.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import cg

from varqc._arguments import as_count
from varqc._arrays import Floats, State, matmul
from varqc._errors import MinimisationError
from varqc.analysis import Result
from varqc.cost import Covariances, ObservationSets
from varqc.diagnostics._linearised import Linearised, Map, linearised

_FACTORISED = 3000
"""With no more data, or no more controls, than this, the Hessian is factorised."""
_EXACT = 10_000
_BATCH_VALUES = 2**19


def analysis_variance(
    background: State,
    covariance: Covariances,
    observations: ObservationSets,
    result: Result,
    *,
    samples: int | None = None,
    seed: int = 0,
) -> State:
    """The variance of the analysis error, shaped like the background.

    Each datum counts by the weight that it ended with, so a rejected one reduces nothing. H is
    linearised at the analysis. The chance that a decision was wrong is not included.

    By default it is exact for up to 10,000 controls, if they or the data number at most 3000.
    Otherwise it is estimated from 2000 samples, with a relative standard error of √(2/samples),
    or 3%. Beyond 3000 of both, each sample costs about as much as a Gaussian analysis.

    Args:
        background, covariance, observations: As given to ``varqc.analyse``.
        result: What it returned.
        samples: How many to draw. As many as there are controls and data give the exact value.
        seed: For the samples.
    """
    problem = linearised(background, covariance, observations, result)
    count = _count(problem, samples, 2000)
    variance = _summed(problem, _factor(problem), _in_state, count, as_count(seed, "seed"))
    return jax.tree.map(np.asarray, ravel_pytree(problem.cost.background)[1](jnp.asarray(variance)))


def degrees_of_freedom(
    background: State,
    covariance: Covariances,
    observations: ObservationSets,
    result: Result,
    *,
    samples: int | None = None,
    seed: int = 0,
) -> dict[str, float]:
    """The degrees of freedom for signal, tr(HK), of each set that is not passive.

    It counts the independent facts that the analysis took from the set. The arguments and the
    weights are as for ``analysis_variance``. By default it is exact for up to 3000 data or up to
    3000 controls, and otherwise estimated from 50 samples.
    """
    problem = linearised(background, covariance, observations, result)
    if samples is None and problem.size <= min(_FACTORISED, problem.cost.control_size):
        gram = np.asarray(_gram(problem), float)
        shares = np.linalg.solve(gram + np.eye(len(gram)), gram).diagonal()
    else:
        count = _count(problem, samples, 50)
        shares = _summed(problem, _factor(problem), _in_data, count, as_count(seed, "seed"))
    return {name: float(own.sum()) for name, own in problem.by_set(shares).items()}


def _is_factorised(problem: Linearised) -> bool:
    return min(problem.size, problem.cost.control_size) <= _FACTORISED


def _count(problem: Linearised, samples: int | None, default: int) -> int:
    if samples is not None:
        return as_count(samples, "samples", 1)
    return _EXACT if _is_factorised(problem) and problem.cost.control_size <= _EXACT else default


@jax.jit
def _gram(problem: Linearised) -> jax.Array:
    """AᵀA or AAᵀ, whichever is smaller."""
    size = min(problem.size, problem.cost.control_size)
    first, second = problem.maps()[:: 1 if size == problem.cost.control_size else -1]
    units = jnp.eye(size, dtype=problem.control.dtype)
    if not size:
        return units
    return jax.lax.map(lambda unit: second(first(unit)), units, batch_size=_batch(problem, size))


def _factor(problem: Linearised) -> Floats | None:
    """(I + AᵀA)^(−½) itself, or the M that makes it I − AᵀMA; None if both are too large."""
    if not _is_factorised(problem):
        return None
    values, vectors = np.linalg.eigh(np.asarray(_gram(problem), float))
    root = np.sqrt(1 + values.clip(0))
    divisor = root if len(root) == problem.cost.control_size else root * (1 + root)
    return (vectors / divisor @ vectors.T).astype(problem.control.dtype)


def _drawing(problem: Linearised, factor: jax.Array | None) -> Map:
    """The function from a probe to a draw."""
    (forward, transposed), controls = problem.maps(), problem.cost.control_size
    if factor is not None and len(factor) == controls:
        return functools.partial(matmul, factor)
    if factor is not None:
        return lambda probe: probe - transposed(matmul(factor, forward(probe)))

    def hessian(v: jax.Array) -> jax.Array:
        return v + transposed(forward(v))

    def perturbed_analysis(probe: jax.Array) -> jax.Array:
        target = probe[:controls] + transposed(probe[controls:])
        # No eigenvalue is under 1, so the draw is at least as accurate as the residual is small.
        within = 3e-3 * jnp.linalg.norm(probe) * (controls / len(probe)) ** 0.5
        v, _ = cg(hessian, target, tol=0, atol=within, maxiter=5000)
        return jnp.where(jnp.linalg.norm(hessian(v) - target) <= 10 * within, v, jnp.nan)

    return perturbed_analysis


def _in_state(problem: Linearised) -> Map:
    return problem.increment


def _in_data(problem: Linearised) -> Map:
    return problem.maps()[0]


def _batch(problem: Linearised, count: int) -> int:
    """Batches of equal size, since a remainder would be compiled separately."""
    values = sum(leaf.size for leaf in jax.tree.leaves(problem.cost.background))
    most = min(64, _BATCH_VALUES // max(values, problem.size, problem.cost.control_size))
    return max(size for size in range(1, max(most, 1) + 1) if count % size == 0)


def _summed(
    problem: Linearised, factor: Floats | None, view: Callable, count: int, seed: int
) -> Floats:
    """The mean square of each value of a view of the draws."""
    length = problem.cost.control_size + (problem.size if factor is None else 0)
    exact, count = count >= length, min(count, length)
    rng, batch, total = np.random.default_rng(seed), _batch(problem, 64), 0.0
    for first in range(0, count, batch):
        signs = np.eye(batch, length, first) if exact else rng.choice([-1, 1], (batch, length))
        probes = signs * (first + np.arange(batch) < count)[:, None]
        total += np.asarray(_squares(problem, factor, view, probes.astype(problem.control.dtype)))
    if not np.isfinite(total).all():
        raise MinimisationError(
            "The analysis errors could not be solved for. Use float64, and check that no "
            "observation error is vanishingly small."
        )
    return np.asarray(total) / (1 if exact else count)


@functools.partial(jax.jit, static_argnums=2)
def _squares(
    problem: Linearised, factor: jax.Array | None, view: Callable, probes: jax.Array
) -> jax.Array:
    draw, seen = _drawing(problem, factor), view(problem)
    return (jax.vmap(lambda probe: seen(draw(probe)))(probes) ** 2).sum(axis=0)
