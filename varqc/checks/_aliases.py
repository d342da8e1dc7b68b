"""Reports with several readings of which at most one is right (Ingleby and Lorenc, 3.6)."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_count, as_level, as_probability, log
from varqc._arrays import Floats, Integers, host_floats, require, require_broadcast
from varqc._errors import InputError
from varqc.checks._problem import Covariances, Problem, as_departures
from varqc.checks._terms import EXACT_LIMIT, Choice, expand, marginal, shares
from varqc.checks._verdict import Verdict
from varqc.departures import PAD

_LOCAL_TERMS = 4096


@dataclasses.dataclass(frozen=True, eq=False)
class AliasVerdict(Verdict):
    """A Verdict on each report, whose ``pge`` is the probability that no alias is right.

    Attributes:
        best: The index of each report's likeliest alias; −1 if it is rejected or missing.
        probability: Of each alias, in shape (reports, aliases); NaN if missing.
    """

    best: Integers
    probability: Floats


def aliases(
    d: ArrayLike,
    S: Covariances,
    *,
    weight: ArrayLike = 1.0,
    prior: ArrayLike = 0.01,
    density: ArrayLike | None = None,
    reject_above: float = 0.5,
    neighbours: int | None = None,
) -> AliasVerdict:
    """Choose among the ambiguous winds of a scatterometer, by the background and by each other.

    Args:
        d: The departure of every alias, in shape (reports, aliases, components). An alias with a
            NaN is missing.
        S: The covariance of the true aliases' departures, which have shape (reports, components).
        weight: The relative prior probability of each alias. It broadcasts to (reports, aliases).
        prior: The probability that none is right: one value, or one for each report.
        density, reject_above: As for ``background``; the density is for each component.
        neighbours: How many other reports to sum over. The default is all while that makes at
            most 2²⁰ terms, and beyond that as many as make at most 4096.
    """
    values, level = as_departures(d), as_level(reject_above, "reject_above")
    if values.ndim != 3 or 0 in values.shape[1:]:
        raise InputError(f"d has shape {values.shape}, but must be (reports, aliases, components).")
    (size, readings, width), known = values.shape, np.asarray(~np.isnan(values).any(axis=2))
    first = values[np.arange(size), known.argmax(axis=1)]
    problem = Problem(np.where(known.any(axis=1, keepdims=True), first, np.nan), S)
    gross, rank = as_probability(prior, "prior"), host_floats(weight, "weight")
    require_broadcast(gross.shape, (size,), "prior", "the reports")
    require_broadcast(rank.shape, known.shape, "weight", "(reports, aliases)")
    require(rank, lambda a: (a > 0) & (a < np.inf) | ~known, "weight", "positive and finite")
    rank = np.where(known, rank, 0)
    rank = (1 - gross)[..., None] * rank / rank.sum(axis=1, keepdims=True).clip(1e-300)
    bad = log(gross) + log(problem.density(density)).reshape(size, width).sum(axis=1)

    # One more report, with a single sure alias, serves PAD.
    good, bad = log(np.vstack([rank, np.eye(1, readings)])), np.append(bad, -np.inf)
    values = np.concatenate([np.nan_to_num(values), np.zeros((1, readings, width))])

    def posterior(reports: Integers) -> Floats:
        rows = np.where(
            reports[..., None] == PAD, PAD, reports[..., None] * width + np.arange(width)
        )
        choices = [Choice(values[own], good[own], bad[own]) for own in reports.T]
        return shares(expand(problem.S._block(rows.reshape(len(reports), -1)), choices).log)

    leading, states = problem.rows[problem.rows % width == 0], readings + 1
    count, found = _neighbours(len(leading), states, neighbours), np.full((size, states), np.nan)
    if count + 1 >= len(leading):
        share = posterior(leading[None] // width)
        for place, report in enumerate(leading // width):
            found[report] = marginal(share, place, states)[:, 0]
    else:
        work = 4 * states ** (count + 1)
        for part, near in problem.neighbourhoods(leading, count, among=leading, work=work):
            reports = np.column_stack([near, leading[part]]) // width
            found[reports[:, -1]] = marginal(posterior(reports), count, states).T

    pge = found[:, -1].clip(max=1)
    best = np.where(pge <= level, found[:, :-1].argmax(axis=1), -1)
    return AliasVerdict(pge > level, pge, best, np.where(known, found[:, :-1], np.nan))


def _neighbours(size: int, states: int, asked: int | None) -> int:
    most = int(EXACT_LIMIT / math.log2(states))
    if asked is None:
        return size if size <= most else max(0, int(math.log(_LOCAL_TERMS + 1, states)) - 1)
    if min(size, as_count(asked, "neighbours") + 1) > most:
        raise InputError(
            f"{asked} neighbours with {states - 1} aliases each make more terms than the limit of "
            f"2²⁰. Use at most {most - 1}."
        )
    return asked
