"""Shared causes in sets too large to sum at once, where a neighbour may be wrong as a whole."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from cases.formulas import gaussian, great_circle, soar
from tests.support.checks_oracles import normal, part
from varqc import checks


def soundings(seed, sizes, *, towns=False):
    """Clean departures of profiles of these sizes, their covariance, and each one's profile."""
    rng, report = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    where = rng.uniform((45, 0), (55, 15), (len(sizes), 2))
    if towns:
        where = where[np.arange(len(sizes)) % 5] + 0.3 * rng.normal(size=where.shape)
    lat, lon = where[report].T
    z = np.concatenate([np.arange(size) / 4 for size in sizes])
    S = 9 * soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 400)
    S = S * gaussian((z[:, None] - z) / 0.5) + np.eye(len(z))
    return np.linalg.cholesky(S) @ rng.normal(size=len(z)), S, report


def by_brute_force(d, S, report, climate=None, cause=0.02, density=0.03):
    """Each datum's PGE from every set of spoilt reports, where data are never bad on their own."""
    rows = [report == label for label in np.unique(report)]
    spoilt = [
        density ** one.sum()
        if climate is None
        else normal(d[one], part(S, one) + 2 * climate * np.eye(one.sum()))
        for one in rows
    ]
    sets = np.array(list(itertools.product([False, True], repeat=len(rows))))
    logs = np.where(sets, np.log(cause) + np.log(spoilt), np.log1p(-cause)).sum(axis=1)
    for index, good in enumerate(~sets[:, report]):
        block = part(S, good)
        misfit = d[good] @ np.linalg.solve(block, d[good])
        logs[index] -= (misfit + np.linalg.slogdet(2 * np.pi * block)[1]) / 2
    return (softmax(logs) @ sets)[report]


WHOLE_REPORTS = {"prior": 0, "shared_prior": 0.02, "density": 0.03}


@pytest.mark.parametrize("climate", [None, 15.0])
@pytest.mark.parametrize("bias", [0, 4, 7])
def test_the_sum_is_exact_where_it_takes_in_every_neighbour(bias, climate):
    d, S, report = soundings(0, [5, 1, 4, 5, 2, 5, 3, 5], towns=True)
    d += bias * np.isin(report, [0, 2])
    found = checks.shared_cause(d, S, report=report, climate=climate, **WHOLE_REPORTS)
    assert_allclose(found.pge, by_brute_force(d, S, report, climate), atol=1e-9)
    assert_allclose(found.report_pge, found.pge, atol=1e-12)


@pytest.mark.parametrize("towns", [False, True])
@pytest.mark.parametrize("bias", [6, -10, 1e6])
def test_long_profiles_are_decided_as_by_brute_force(bias, towns):
    d, S, report = soundings(1, [10] * 11, towns=towns)
    d += bias * (report < 2)
    exact = by_brute_force(d, S, report) > 0.5
    assert exact.any() or bias == 6  # where stations are sparse, so small a bias is plausible
    for simultaneous in (False, True):
        found = checks.shared_cause(d, S, report=report, simultaneous=simultaneous, **WHOLE_REPORTS)
        assert_array_equal(found.rejected, exact)


@pytest.mark.parametrize("towns", [False, True])
@pytest.mark.parametrize(("seed", "bias"), [(2, 8), (3, -10), (4, 15), (5, 100)])
def test_biased_profiles_do_not_take_their_neighbours_with_them(seed, bias, towns):
    d, S, report = soundings(seed, [10, 8, 12] + [1, 4, 10, 10, 7] * 5, towns=towns)
    bad = report < 3
    rejected = checks.shared_cause(d + bias * bad, S, report=report).rejected
    assert rejected[bad].all()
    assert rejected[~bad].sum() <= 2


def test_one_bad_level_costs_neither_its_profile_nor_the_one_beside_it():
    d, S, report = soundings(6, [6] * 15, towns=True)
    d[[2, 40, 75]] += [9, -12, 1e4]
    assert list(np.flatnonzero(checks.shared_cause(d, S, report=report).rejected)) == [2, 40, 75]


def test_order_and_missing_data_change_nothing():
    d, S, report = soundings(7, [3, 8, 1, 6] * 4)
    d += 6 * (report == 1)
    d[[4, 11]] = np.nan
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(d)))
    shuffled = checks.shared_cause(d[rows], part(S, rows), report=report[rows])
    assert_allclose(shuffled.pge, checks.shared_cause(d, S, report=report).pge[rows], atol=1e-9)


def test_with_no_neighbours_each_report_is_judged_alone():
    d, S, report = soundings(8, [4, 2, 4])
    found = checks.shared_cause(d + 7, S, report=report, neighbours=0)
    for rows in (report == label for label in range(3)):
        assert_allclose(
            found.pge[rows], checks.shared_cause(d[rows] + 7, part(S, rows), report=0).pge
        )
