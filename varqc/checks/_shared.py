"""Causes of gross error that spoil a whole report (Ingleby and Lorenc, 3.1 and 3.2)."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_level, log
from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.checks._problem import (
    Covariances,
    Density,
    Entries,
    Odds,
    Problem,
    as_odds,
    by_size,
    chunks,
)
from varqc.checks._terms import (
    EXACT_LIMIT,
    Choice,
    expand,
    is_bad,
    local_size,
    require_exact,
    shares,
)
from varqc.checks._verdict import Verdict
from varqc.departures import NEGLIGIBLE, PAD, cholesky, log_joint_normal

_LOCAL_CHOICES = 14
"""A report's data and the neighbours that are summed with it number about this many."""

_PASSES = 5
"""The most passes over a large set. After the second, few reports are judged again."""


@dataclasses.dataclass(frozen=True, eq=False)
class SharedVerdict(Verdict):
    """A Verdict whose ``pge`` counts both causes.

    Attributes:
        report_pge: For each datum, the probability that the shared cause struck its report.
    """

    report_pge: Floats


def shared_cause(
    d: ArrayLike,
    S: Covariances,
    *,
    report: ArrayLike,
    shared_prior: ArrayLike = 0.01,
    climate: ArrayLike | None = None,
    prior: ArrayLike = 0.01,
    density: Density = None,
    reject_above: float = 0.5,
    neighbours: int | None = None,
    simultaneous: bool = False,
) -> SharedVerdict:
    """IQC or SQC where each report may be wrong as a whole, as well as datum by datum (33).

    It is exact for up to 20 data. In a larger set each report is judged with its neighbouring
    reports, any of which may be wrong as a whole too.

    Args:
        d, S, prior, density, reject_above: As for ``individual``.
        report: A label for each datum. Those with the same label share the cause.
        shared_prior: Its prior probability: one value, or one for each datum.
        climate: C, for errors of position: a spoilt report is distributed as N(0, S + 2C) (36).
            Give variances, or a matrix like S. Without it, all its data are gross (34).
        neighbours: How many buddies, each from a different report, bring their reports to judge
            each one. The default is 9.
        simultaneous: Reject the most likely combination instead of those above ``reject_above``.
    """
    problem, level = Problem(d, S), as_level(reject_above, "reject_above")
    labels, cause = problem.labels(report, "report")[1], problem.prior(shared_prior, "shared_prior")
    single, k = problem.prior(prior), problem.density(density)
    C = None if climate is None else problem.entries(climate, "climate")
    priors = _Priors(problem, as_odds(single, k), np.append(cause, 0), k, C)
    count = local_size(len(problem.rows), neighbours)
    groups = list(by_size(problem.rows, labels))
    for members in groups:
        require_exact(members.shape[1], "Split the report, or use checks.quadratic_form.")
        if np.ptp(cause[members], axis=1).any():
            raise InputError("shared_prior varies within a report. Give each report one value.")

    posterior = _Posterior(problem.size)
    if count is None:
        reports = [one[None] for members in groups for one in members]
        nobody = np.empty((1, 0, 1), int)
        _sum_terms(priors, posterior, reports, summed=nobody, trusted=nobody[..., 0])
    else:
        _sum_locally(priors, posterior, list(_neighbourhoods(problem, groups, count)))
    rejected = posterior.likeliest if simultaneous else posterior.pge > level
    return SharedVerdict(*map(problem.shaped, (rejected, posterior.pge, posterior.struck)))


class _Priors(NamedTuple):
    """The two causes of gross error. The methods take rows of shape (batch, data of one report)."""

    problem: Problem
    odds: Odds
    cause: Floats
    """The shared cause's probability by row. The last entry, 0, serves PAD."""
    density: Floats
    climate: Entries | None

    def spared(self, rows: Integers) -> Floats:
        """ln of the probability that the shared cause has not struck."""
        return np.log1p(-self.cause[rows].max(axis=1))

    def struck(self, rows: Integers) -> Floats:
        """ln of the probability that it has, times the density of the departures if so."""
        real = rows != PAD
        if self.climate is None:
            spoilt = np.where(real, log(self.density[rows]), 0).sum(axis=1)
        else:
            added = np.where(real[:, :, None] & real[:, None], 2 * self.climate(rows, rows), 0)
            spoilt = log_joint_normal(self.problem.S._block(rows) + added, self.problem.d[rows])
        return log(self.cause[rows].max(axis=1)) + spoilt

    def patterns(self, rows: Integers) -> tuple[Floats, Floats]:
        """ln of the prior and gross densities of each pattern of bad data, (patterns, batch).

        With it comes the shared cause's share of the last pattern, in which all are bad.
        """
        table, struck = self.spared(rows)[None], self.struck(rows)
        for row in rows.T:
            table = np.concatenate([table + self.odds.good[row], table + self.odds.bad[row]])
        table[-1] = np.logaddexp(table[-1], struck)
        return table, np.exp(struck - np.where(np.isneginf(struck), 0, table[-1]))

    def whole(self, rows: Integers, departures: Floats) -> Choice:
        """The choice between the first and last of those patterns. ``rows`` may hold PAD."""
        real, spared = rows != PAD, self.spared(rows)
        good = spared + self.odds.good[rows].sum(axis=1)
        each_bad = spared + np.where(real, self.odds.bad[rows], 0).sum(axis=1)
        bad = np.where(real.any(axis=1), np.logaddexp(each_bad, self.struck(rows)), -np.inf)
        return Choice(departures[:, None], good[:, None], bad)


class _Posterior:
    """What is known so far of each row, and of PAD in the last place.

    Attributes:
        pge: The probability that it is bad.
        all_bad: The probability that all its report is.
        struck: The probability that the shared cause struck its report.
        likeliest: Whether the most likely combination rejects it.
    """

    def __init__(self, size: int) -> None:
        self.pge, self.all_bad, self.struck = np.zeros((3, size + 1))
        self.likeliest = np.zeros(size + 1, bool)


def _sum_terms(
    priors: _Priors,
    posterior: _Posterior,
    reports: list[Integers],
    *,
    summed: Integers,
    trusted: Integers,
) -> None:
    """Record the posterior of some reports, from all their patterns of bad data.

    Args:
        reports: The rows of each, of shape (batch, size).
        summed: (batch, neighbours, width): other reports, each either all good or all bad.
        trusted: (batch, data): other data, which are taken to be good.
    """
    judged = np.column_stack([np.empty((len(summed), 0), int), *reports])
    batch, count, width = summed.shape
    S, d = _given(priors.problem, np.column_stack([summed.reshape(batch, -1), judged]), trusted)
    choices = [priors.whole(summed[:, i], d[:, i * width : (i + 1) * width]) for i in range(count)]
    # The prior of a report is not a product over its data, so it is added after the expansion.
    zero = np.zeros(batch)
    choices += [Choice(one[:, None, None], zero[:, None], zero) for one in d.T[count * width :]]
    size = judged.shape[1]
    terms = expand(S, choices).log.reshape(2**size, 2**count, batch)
    first, blame = 0, []
    for rows in reports:
        table, fraction = priors.patterns(rows)
        pattern = np.arange(2**size) >> first & (len(table) - 1)
        terms += table[pattern, None]
        blame.append((pattern == len(table) - 1, fraction))
        first += rows.shape[1]

    share = shares(terms.reshape(-1, batch)).reshape(terms.shape).sum(axis=1)
    best = terms.max(axis=1).argmax(axis=0)
    for place, row in enumerate(judged.T):
        posterior.pge[row] = (is_bad(place, size) @ share).clip(max=1)
        posterior.likeliest[row] = best >> place & 1
    for rows, (all_bad, fraction) in zip(reports, blame, strict=True):
        chance = share[all_bad].sum(axis=0).clip(max=1)[:, None]
        posterior.all_bad[rows], posterior.struck[rows] = chance, chance * fraction[:, None]


def _given(problem: Problem, rows: Integers, trusted: Integers) -> tuple[Floats, Floats]:
    """The covariance and the departures of ``rows``, conditioned on the ``trusted`` data."""
    if (trusted == PAD).all():
        return problem.S._block(rows), problem.d[rows]
    known = trusted.shape[1]
    block = np.column_stack([trusted, rows])
    S, d = problem.S._block(block), problem.d[block]
    root = cholesky(S)
    white = np.linalg.solve(root[:, :known, :known], d[:, :known, None])
    rest = root[:, known:, known:]
    return rest @ rest.mT, d[:, known:] - (root[:, known:, :known] @ white)[..., 0]


def _sum_locally(
    priors: _Priors, posterior: _Posterior, neighbourhoods: list[tuple[Integers, Integers]]
) -> None:
    """Record each report's posterior given its neighbours, in passes until nothing changes.

    The nearest neighbours are summed over, so that a report and the one beside it are weighed
    against each other. They go without the data that the last pass found bad on their own. Of the
    other neighbours, the data that it found good are trusted; the first pass trusts none.
    """
    untrusted, bad_alone = np.ones_like(posterior.likeliest), np.zeros_like(posterior.likeliest)
    previous: dict[int, Integers] = {}
    for _ in range(_PASSES):
        for index, (members, near) in enumerate(neighbourhoods):
            size, (count, width) = members.shape[1], near.shape[1:]
            count = min(count, _most_summed(size, width))
            left_out = np.hstack([bad_alone[near[:, :count]], untrusted[near[:, count:]]])
            kept = np.where(left_out, PAD, near)
            changed = np.arange(len(members))
            if index in previous:
                changed = changed[(kept != previous[index]).any(axis=(1, 2))]
            previous[index] = kept
            work = max(2 ** (count + max(size, width) + 2), (near[0].size + size) ** 2)
            for part in chunks(len(changed), work):
                at = changed[part]
                summed, trusted = kept[at, :count], kept[at, count:].reshape(len(at), -1)
                _sum_terms(priors, posterior, [members[at]], summed=summed, trusted=trusted)
        untrusted, bad_alone = posterior.pge > 0.5, posterior.pge - posterior.all_bad > 0.5


def _most_summed(size: int, width: int) -> int:
    """How many neighbours of up to ``width`` data can be summed with a report of ``size``."""
    longest = max(size, width)
    affordable = EXACT_LIMIT if longest == 1 else max(_LOCAL_CHOICES - longest, 2)
    return min(affordable, EXACT_LIMIT - size)


def _neighbourhoods(
    problem: Problem, groups: list[Integers], count: int
) -> Iterator[tuple[Integers, Integers]]:
    """Batches of reports, (batch, size), with their neighbours' rows, (batch, count, width).

    A report's neighbours are those that hold the best buddies of its data, best first. PAD fills
    out the short ones.
    """
    longest, total = groups[-1].shape[1], sum(map(len, groups))
    # The last report, which is empty, is that of PAD.
    table, report_of = np.full((total + 1, longest), PAD), np.full(problem.size + 1, total)
    first = 0
    for members in groups:
        table[first : first + len(members), : members.shape[1]] = members
        report_of[members] = first + np.arange(len(members))[:, None]
        first += len(members)
    sizes = (table != PAD).sum(axis=1)

    search = problem.S._search(problem.rows)
    for members in groups:
        size = members.shape[1]
        candidates, near = count * longest + size, np.empty((len(members), count), int)
        for part in chunks(len(members), 4 * size * candidates):
            rows = members[part]
            found = search(rows.ravel(), candidates)
            score = np.abs(problem.S._correlation(rows.ravel(), found)).reshape(len(rows), -1)
            reports, each = report_of[found].reshape(len(rows), -1), np.arange(len(rows))
            taken = report_of[rows[:, 0]]
            for place in range(count):
                score[reports == taken[:, None]] = 0
                best = score.argmax(axis=1)
                taken = np.where(score[each, best] > NEGLIGIBLE, reports[each, best], total)
                near[part, place] = taken
        widths = sizes[near].max(axis=1, initial=1)
        for width in np.unique(widths):
            yield members[widths == width], table[near[widths == width], :width]
