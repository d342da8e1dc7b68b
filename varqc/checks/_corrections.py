"""Errors of a known size, such as a wrong digit (Ingleby and Lorenc, 3.6)."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_count, as_level, as_probability, log
from varqc._arrays import Floats, Integers, host_floats, require, require_broadcast
from varqc._errors import InputError
from varqc.checks._problem import Covariances, Density, Problem, as_odds
from varqc.checks._terms import (
    EXACT_LIMIT,
    NEIGHBOURS,
    Choice,
    expand,
    good_or_bad,
    marginal,
    require_exact,
    shares,
)
from varqc.checks._verdict import Verdict


@dataclasses.dataclass(frozen=True, eq=False)
class CorrectionVerdict(Verdict):
    """A Verdict on the data as reported: one that needs a correction is rejected.

    Attributes:
        correction: What to add to the observation; 0 where nothing is proposed, NaN if missing.
        probability: Of the likeliest correction, whether or not it is proposed.
    """

    correction: Floats
    probability: Floats


def corrections(
    d: ArrayLike,
    S: Covariances,
    *,
    offsets: ArrayLike,
    offset_prior: ArrayLike = 0.001,
    prior: ArrayLike = 0.01,
    density: Density = None,
    reject_above: float = 0.5,
    neighbours: int | None = None,
) -> CorrectionVerdict:
    """Propose corrections (equation 41). Nothing is applied.

    A datum is good, or good once one of ``offsets`` is added to it, or gross. A correction is
    proposed where its probability is over ``reject_above``. All combinations are summed while there
    are at most 2²⁰. Beyond that each datum is summed with buddies that are simply good or bad.

    Args:
        d, S, prior, reject_above, neighbours: As for ``individual``.
        offsets: The corrections to try, such as ``[-100, -10, 10, 100]``. An array of shape
            (*d.shape, offsets) gives each datum its own, as an error of sign needs.
        offset_prior: The prior probability that each is needed. It broadcasts likewise.
        density: As for ``background``, but the default is widened to cover the offsets.
    """
    problem, level = Problem(d, S), as_level(reject_above, "reject_above")
    shift, chance = _offsets(problem, offsets, offset_prior)
    gross, k = problem.prior(prior), problem.density(density, np.abs(shift).max(axis=1))
    wrong = gross + chance.sum(axis=1)
    require(wrong, lambda a: a < 1, "The sum of prior and offset_prior", "under 1")
    good, bad = log(np.column_stack([1 - wrong, chance])), log(gross * k)
    shift = np.column_stack([np.zeros(problem.size), shift])

    def choice(own: Integers) -> Choice:
        return Choice((problem.d[own, None] + shift[own])[..., None], good[own], bad[own])

    rows, states = problem.rows, shift.shape[1] + 1
    posterior = np.zeros((problem.size, states))
    count = NEIGHBOURS if neighbours is None else as_count(neighbours, "neighbours")
    everyone = neighbours is None or count + 1 >= len(rows)
    if everyone and len(rows) * np.log2(states) <= EXACT_LIMIT:
        share = shares(expand(problem.S._block(rows[None]), [*map(choice, rows[:, None])]).log)
        for place, row in enumerate(rows):
            posterior[row] = marginal(share, place, states)[:, 0]
    else:
        count, odds = min(count, len(rows) - 1), as_odds(wrong, k)
        require_exact(count + 1)
        for part, near in problem.neighbourhoods(rows, count, work=states * 2 ** (count + 1)):
            own = rows[part]
            block = problem.S._block(np.column_stack([near, own]))
            share = shares(expand(block, [*good_or_bad(problem, odds, near), choice(own)]).log)
            posterior[own] = share.reshape(states, -1, len(own)).sum(axis=1).T

    each, best = np.arange(problem.size), 1 + posterior[:, 1:-1].argmax(axis=1)
    pge, probability = posterior[:, 1:].sum(axis=1).clip(max=1), posterior[each, best]
    correction = np.where(probability > level, shift[each, best], 0)
    return CorrectionVerdict(*map(problem.shaped, (pge > level, pge, correction, probability)))


def _offsets(problem: Problem, offsets: ArrayLike, prior: ArrayLike) -> tuple[Floats, Floats]:
    """The offsets and their priors, each of shape (rows, offsets)."""
    shift = np.atleast_1d(host_floats(offsets, "offsets"))
    chance, shape = as_probability(prior, "offset_prior"), (*problem.shape, shift.shape[-1])
    if not shape[-1]:
        raise InputError("offsets is empty. List the corrections to try, such as [-10, 10].")
    require_broadcast(shift.shape, shape, "offsets", "(*d.shape, offsets)")
    require_broadcast(chance.shape, shape, "offset_prior", "(*d.shape, offsets)")
    shift, chance = (np.broadcast_to(a, shape).reshape(-1, shape[-1]) for a in (shift, chance))
    shift = np.where(problem.present[:, None], shift, 0)
    require(shift, np.isfinite, "offsets", "finite")
    return shift, np.where(shift == 0, 0, chance)
