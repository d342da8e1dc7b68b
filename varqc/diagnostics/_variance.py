"""The errors left in an analysis, and the information that it drew from the data."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arguments import as_count
from varqc._arrays import Floats, State
from varqc._errors import MinimisationError
from varqc.analysis import (
    FACTORISED,
    UNSOLVED,
    Linearised,
    Result,
    View,
    default_count,
    factor_of,
    gram,
    in_data,
    in_state,
    mean_square,
)
from varqc.cost import Covariances, ObservationSets
from varqc.diagnostics._problem import linearised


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
    variance = _mean_square(problem, in_state, samples, 2000, seed)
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
    few = problem.size < problem.cost.control_size and problem.size <= FACTORISED
    if samples is None and few and not problem.cost.terms:
        signal = np.asarray(gram(problem), float)
        shares = np.linalg.solve(signal + np.eye(len(signal)), signal).diagonal()
    else:
        shares = _mean_square(problem, in_data, samples, 50, seed)
    return {name: float(own.sum()) for name, own in problem.by_set(shares).items()}


def _mean_square(
    problem: Linearised, view: View, samples: int | None, default: int, seed: int
) -> Floats:
    count = default_count(problem, default) if samples is None else samples
    count, key = as_count(count, "samples", 1), jax.random.key(as_count(seed, "seed"))
    found = np.asarray(mean_square(problem, factor_of(problem), view, count, key))
    if not np.isfinite(found).all():
        raise MinimisationError(UNSOLVED)
    return found
