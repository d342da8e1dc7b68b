"""The adaptive buddy check of Dee et al., and clusters of rejections."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cases.twins import network
from tests.support import checks_oracles as oracles
from tests.support.checks_oracles import part
from varqc import checks

POINTS = np.arange(1, 33)
LINE = 0.5 * np.exp(-0.2 * np.subtract.outer(POINTS, POINTS) ** 2) + 0.5 * np.eye(32)


def draws(count):
    return np.random.default_rng(0).normal(size=(count, 32)) @ np.linalg.cholesky(LINE).T


def rejections(samples, smoothing):
    return np.array([checks.adaptive_buddy(d, LINE, smoothing=smoothing).rejected for d in samples])


@pytest.mark.parametrize("smoothing", [0, 5])
@pytest.mark.parametrize("seed", range(3))
def test_both_forms_match_the_paper_step_by_step(seed, smoothing):
    d, S, where = network(seed, 90, side=12)
    d *= 1.6
    whole = checks.adaptive_buddy(d, S, smoothing=smoothing)
    assert whole.iterations > 1
    assert_array_equal(whole.rejected, oracles.dee(d, S, smoothing))
    local = oracles.dee(d, S, smoothing, buddies=25)
    assert 0 < local.sum() < whole.suspect.sum()
    lazy = checks.DepartureCovariance(**where)
    assert_array_equal(checks.adaptive_buddy(d, lazy, smoothing=smoothing).rejected, local)
    assert_array_equal(checks.adaptive_buddy(d, S, smoothing=smoothing, buddies=25).rejected, local)


def test_adaptation_keeps_good_data_when_errors_are_underestimated():
    samples = 2 * np.sin(np.pi * POINTS / 32) + 2 * draws(200)
    assert rejections(samples, 0).mean() < rejections(samples, math.inf).mean() / 2


def test_adaptation_catches_bad_data_when_errors_are_overestimated():
    samples = 0.5 * draws(200)
    samples[:, [9, 21]] = [2.2, -2.2]
    adaptive, fixed = (rejections(samples, m)[:, [9, 21]].mean() for m in (0, math.inf))
    assert adaptive > 0.9
    assert fixed < 0.3


def test_rates_on_clean_data():
    found = [checks.adaptive_buddy(d, LINE, smoothing=math.inf) for d in draws(1000)]
    assert np.mean([one.suspect for one in found]) == pytest.approx(0.0455, abs=0.004)
    assert 0.001 < np.mean([one.rejected for one in found]) < 0.003


@pytest.mark.parametrize("buddies", [None, 25])
def test_a_suspect_with_no_buddies_is_checked_against_the_background(buddies):
    assert not checks.adaptive_buddy([5.8], [[4]], buddies=buddies).rejected
    lone = checks.adaptive_buddy([6.2], [[4]], buddies=buddies)
    assert (lone.estimate, lone.sigma, lone.factor, lone.rejected) == (0, 2, 1, True)


def test_winds_are_rejected_whole_and_counted_by_type():
    d = np.array([[0.5, -1], [9, 0.2], [1, 2.2], [np.nan, 8], [-1.5, 1]])
    kind = np.array(["ship", "ship", "buoy", "buoy", "ship"])[:, None]
    assert checks.adaptive_buddy(d, np.eye(10)).rejected.sum() == 2
    found = checks.adaptive_buddy(d, np.eye(10), report=np.arange(5)[:, None])
    assert np.flatnonzero(found.rejected).tolist() == [2, 3, 7]
    assert found.rates(kind) == {"buoy": (3, 2 / 3, 1 / 3), "ship": (6, 1 / 6, 2 / 6)}


def test_data_flagged_elsewhere_are_tested_too():
    d, S = np.array([3.0, 3.2, 2.9, -3.0]), 4 + 0.1 * np.eye(4)
    assert not checks.adaptive_buddy(d, S).rejected.any()
    assert checks.adaptive_buddy(d, S, suspect=d < 0).rejected.tolist() == [0, 0, 0, 1]


def test_the_tolerance_factor_is_equation_20():
    d, S, where = network(3, 20)
    rejected = np.abs(d) > 5
    expected = []
    for i in range(20):
        y = ~rejected & (np.arange(20) != i)
        expected.append((d[y] @ np.linalg.solve(part(S, y), d[y]) + 2) / (y.sum() + 2))
    found = checks.tolerance_factor(d, checks.DepartureCovariance(**where), rejected=rejected)
    assert_allclose(found**2, expected)


def test_gross_errors_scattered_among_good_data_are_no_cluster():
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(40, 45, (2, 5000))
    S = checks.DepartureCovariance(lat=lat, lon=lon, sigma_b=2, sigma_o=1, length=200)
    bad = rng.random(5000) < 0.03
    assert checks.rejected_clusters(20.0 * bad, S, rejected=bad) == []


def test_only_neighbours_that_agree_make_a_cluster():
    lon = np.array([0, 0.5, 1, 1.2, 60, 60.5, 61, 100, 110, 120, 0.7])
    d = np.array([-15.0, -18, -14, 16, 12, -12, 40, 15, 15, 15, -16])
    S = checks.DepartureCovariance(lat=40, lon=lon, sigma_b=2, sigma_o=1, length=200)
    rejected = np.arange(11) < 10
    for covariance in (S, S.dense()):
        (cluster,) = checks.rejected_clusters(d, covariance, rejected=rejected)
        assert cluster.tolist() == [0, 1, 2]
    assert checks.rejected_clusters(d, S, rejected=rejected, report=lon // 1) == []
    assert checks.rejected_clusters(d, S, rejected=False) == []
    copies = checks.DepartureCovariance(lat=40, lon=lon / 100, sigma_b=2, sigma_o=1, length=200)
    assert checks.rejected_clusters(d, copies, rejected=d < -13) == []
