"""The mean of the posterior (Ingleby and Lorenc, 4.4)."""

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, Integers, require
from varqc._errors import InputError
from varqc.checks._problem import Covariances, Density, Entries, Problem, chunks
from varqc.checks._terms import expand, good_or_bad, local_size, shares
from varqc.departures import PAD, DepartureCovariance


def mean_analysis(
    d: ArrayLike,
    S: Covariances,
    *,
    R: ArrayLike | None = None,
    prior: ArrayLike = 0.01,
    density: Density = None,
    neighbours: int | None = None,
) -> Floats:
    """The increment at each datum: every combination's linear analysis, weighted by P(C | d).

    Unlike any analysis that rejects, it is continuous in d. Rows where d is NaN get their
    increment too, so grid points can be appended to the data.

    Args:
        d, S, prior, density, neighbours: As for ``individual``.
        R: Where S is a matrix, the part of it that is observation error: a matrix, or variances.
    """
    problem = Problem(d, S)
    odds, signal = problem.odds(prior, density), _signal(problem, R)
    rows, increment = problem.rows, np.full(problem.size, np.nan)
    everyone = np.arange(problem.size)
    placed = np.isfinite(problem.S._between(everyone[:, None], everyone[:, None])).ravel()
    points = np.concatenate([rows, np.flatnonzero(placed & ~problem.present)])

    def mean(at: Integers, block: Integers) -> Floats:
        # The truth at the point is one more row, of which only the conditional mean is read.
        joint = problem.S._block(np.column_stack([block, np.full(len(at), PAD)]))
        joint[:, -1, :-1] = np.where(block == PAD, 0, signal(at[:, None], block)[:, 0])
        terms = expand(joint, good_or_bad(problem, odds, block))
        return (shares(terms.log) * terms.mean[0]).sum(axis=0)

    count = local_size(len(rows), neighbours)
    if count is None:
        for part in chunks(len(points), 2 ** (len(rows) + 2)):
            at = points[part]
            increment[at] = mean(at, np.tile(rows, (len(at), 1)))
    else:
        for part, near in problem.neighbourhoods(points, count, work=2 ** (count + 3)):
            at = points[part]
            increment[at] = mean(
                at, np.column_stack([near, np.where(problem.present[at], at, PAD)])
            )
    return increment.reshape(problem.shape)


def _signal(problem: Problem, R: ArrayLike | None) -> Entries:
    """Entries of HBHᵀ."""
    if isinstance(problem.S, DepartureCovariance):
        if R is not None:
            raise InputError("A DepartureCovariance already holds R. Leave out R.")
        return problem.S._signal
    if R is None:
        raise InputError(
            "The mean analysis must tell background error from observation error. Pass R, the "
            "covariance or the variances of the observation errors."
        )
    noise, rows = problem.entries(R, "R"), np.arange(problem.size)[:, None]
    most = problem.S._variance * (1 + 1e-6)
    require(noise(rows, rows).ravel(), lambda a: ~(a > most), "The variance in R", "under S's")
    return lambda i, j: problem.S._between(i, j) - noise(i, j)
