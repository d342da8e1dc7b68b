"""Probabilities of gross error, datum by datum (Ingleby and Lorenc, 2.3 and 2.4)."""

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats
from varqc.checks._problem import Covariances, Density, Odds, Problem
from varqc.checks._terms import expand, good_or_bad, local_size, marginal, require_exact, shares
from varqc.checks._verdict import Verdict, by_threshold
from varqc.departures import PAD, log_normal


def background(
    d: ArrayLike,
    S: Covariances,
    *,
    prior: ArrayLike = 0.01,
    density: Density = None,
    reject_above: float = 0.5,
) -> Verdict:
    """Check each datum against the background alone: PGE = kP / (kP + (1 − P) n(d | 0, S_ii)).

    Args:
        d: The departures y − H(x_b), of any shape. NaN means missing.
        S: Their covariance HBHᵀ + R: a matrix over the flattened d, or a DepartureCovariance.
        prior: P, the prior probability of gross error: one value, or one for each datum.
        density: k, the density of gross errors in the inverse of d's units. Where it is not flat
            (section 3.5), give its value at each datum, or a function of d. The default is flat
            over five standard deviations of the departure to either side.
        reject_above: Data are rejected above this PGE.
    """
    problem = Problem(d, S)
    log_pge = background_log_pge(problem, problem.odds(prior, density))
    return by_threshold(problem, np.exp(log_pge), reject_above)


def individual(
    d: ArrayLike,
    S: Covariances,
    *,
    prior: ArrayLike = 0.01,
    density: Density = None,
    reject_above: float = 0.5,
    neighbours: int | None = None,
) -> Verdict:
    """Individual quality control (IQC): each datum's PGE given all the others (equation 30).

    Args:
        d, S, prior, density, reject_above: As for ``background``.
        neighbours: Sum over each datum and this many of its best buddies. By default the sum is
            exact for up to 20 data, and takes 9 neighbours in a larger set.
    """
    problem = Problem(d, S)
    pge = individual_pge(problem, problem.odds(prior, density), neighbours)
    return by_threshold(problem, pge, reject_above)


def combinations(
    d: ArrayLike, S: Covariances, *, prior: ArrayLike = 0.01, density: Density = None
) -> Floats:
    """ln p(d | C) P(C) for every combination C of good and bad data (equation 27).

    The result has an axis for each datum, on which 0 is good and 1 is bad. A missing datum counts
    as good. The arguments are as for ``background``, with at most 20 data.
    """
    problem = Problem(d, S)
    odds = problem.odds(prior, density)
    require_exact(problem.size, "Use checks.individual or checks.simultaneous.")
    block = np.where(problem.present, np.arange(problem.size), PAD)[None]
    log = expand(problem.S._block(block), good_or_bad(problem, odds, block)).log
    return log.reshape((2,) * problem.size).T


def background_log_pge(problem: Problem, odds: Odds) -> Floats:
    variance = np.where(problem.present, problem.S._variance, 1)
    good = odds.good[:-1] + log_normal(problem.d[:-1], variance)
    return -np.logaddexp(0, good - odds.bad[:-1])


def individual_pge(problem: Problem, odds: Odds, neighbours: int | None) -> Floats:
    rows, pge = problem.rows, np.zeros(problem.size)
    count = local_size(len(rows), neighbours)
    if count is None:
        terms = expand(problem.S._block(rows[None]), good_or_bad(problem, odds, rows[None]))
        share = shares(terms.log)
        pge[rows] = [marginal(share, place)[1, 0] for place in range(len(rows))]
    else:
        for part, near in problem.neighbourhoods(rows, count, work=2 ** (count + 2)):
            block = np.column_stack([near, rows[part]])
            terms = expand(problem.S._block(block), good_or_bad(problem, odds, block))
            pge[rows[part]] = marginal(shares(terms.log), near.shape[1])[1]
    return pge.clip(max=1)
