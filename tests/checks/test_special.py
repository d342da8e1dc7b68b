"""Shared causes, significance tests, corrections and aliases (Ingleby and Lorenc, section 3)."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cases.twins import network
from tests.support import checks_oracles as oracles
from tests.support.checks_oracles import normal, part
from varqc import checks


@pytest.mark.parametrize("climate", [None, 30.0, 20 * np.eye(6) + 10])
def test_shared_causes_match_equation_33(climate):
    d, S, _ = network(4, 6, bad=0)
    report, cause = np.array([1, 0, 1, 2, 1, 0]), np.array([0.05, 0.02, 0.1])
    d[report == 1] += 5.5
    total, pge, report_pge, patterns = 0, np.zeros(6), np.zeros(6), {}
    for struck in map(np.array, itertools.product([False, True], repeat=3)):
        factor, rest = np.where(struck, cause, 1 - cause).prod(), ~struck[report]
        for rows in (report == one for one in np.flatnonzero(struck)):
            if climate is None:
                factor *= 0.04 ** rows.sum()
            else:
                C = climate if np.ndim(climate) else climate * np.eye(6)
                factor *= normal(d[rows], part(S + 2 * C, rows))
        for own, chance in zip(*oracles.terms(d[rest], part(S, rest), 0.03, 0.04), strict=True):
            bad = ~rest
            bad[rest] = own
            total, pge = total + factor * chance, pge + factor * chance * bad
            report_pge += factor * chance * ~rest
            patterns[tuple(bad)] = patterns.get(tuple(bad), 0) + factor * chance

    options = {"report": report, "shared_prior": cause[report], "prior": 0.03, "density": 0.04}
    found = checks.shared_cause(d, S, climate=climate, simultaneous=True, **options)
    assert_allclose(found.pge, pge / total)
    assert_allclose(found.report_pge, report_pge / total)
    assert_array_equal(found.rejected, max(patterns, key=patterns.get))


def test_a_single_shared_cause_is_the_bayesian_quadratic_form():
    d, S = np.array([4.0, -3, 3.5]), 2 + np.eye(3) * 2
    found = checks.shared_cause(d, S, report=0, shared_prior=0.1, prior=0, density=0.05)
    assert_allclose(found.pge, 0.1 * 0.05**3 / (0.1 * 0.05**3 + 0.9 * normal(d, S)))


def test_a_misplaced_ship_is_rejected_whole_in_a_large_set():
    _, S, where = network(5, 50, bad=0)
    d = np.linalg.cholesky(S) @ np.random.default_rng(0).normal(size=(50, 3))
    d[7] += [9, -8, 0.5]
    d[20, 1] += 9
    where |= {name: where[name][:, None] for name in ("lat", "lon", "sigma_o")}
    S = checks.DepartureCovariance(**where, variable=["p", "t", "u"])
    found = checks.shared_cause(d, S, report=np.arange(50)[:, None], climate=40)
    assert np.argwhere(found.rejected).tolist() == [[7, 0], [7, 1], [7, 2], [20, 1]]
    assert found.report_pge[7, 0] > 0.5 > found.report_pge[20, 0]
    assert not checks.individual(d, S).rejected[7, 2]
    alone = checks.shared_cause(d, S, report=np.arange(150).reshape(50, 3), shared_prior=0)
    assert_allclose(alone.pge, checks.individual(d, S).pge)


def test_the_quadratic_form_of_each_report():
    d, S, _ = network(6, 9, bad=0)
    report = np.array(list("abacabcca"))
    d[0], d[1] = np.nan, 12
    found = checks.quadratic_form(d, S, report=report)
    for label in "abc":
        rows = (report == label) & ~np.isnan(d)
        r2 = d[rows] @ np.linalg.solve(part(S, rows), d[rows])
        assert_allclose(found.statistic[rows], r2)
        assert_allclose(found.p_value[rows], stats.chi2.sf(r2, rows.sum()))
    assert_array_equal(found.rejected, report == "b")
    assert checks.quadratic_form(d, S).degrees == 8


def test_the_joint_test_of_dee():
    example = checks.joint_test(np.full(16, 1.5), np.eye(16), suspect=True)
    assert (example.statistic, example.degrees) == (36, 16)
    assert example.p_value == pytest.approx(0.002893, abs=5e-7)
    assert example.rejected.all()

    d, S, where = network(7, 20)
    x = np.arange(20) % 5 == 0
    gain = part(S, x, ~x) @ np.linalg.inv(part(S, ~x))
    miss = d[x] - gain @ d[~x]
    expected = miss @ np.linalg.solve(part(S, x) - gain @ part(S, ~x, x), miss)
    for covariance in (S, checks.DepartureCovariance(**where)):
        assert checks.joint_test(d, covariance, suspect=x).statistic == pytest.approx(expected)


def test_a_bias_that_no_single_datum_shows():
    d, S = np.append(np.full(25, 1.6), np.nan), 0.2 + np.eye(26)
    assert not checks.individual(d, S).rejected.any()
    found = checks.linear_test(d, S)
    assert (found.value, found.sigma) == pytest.approx((1.6, np.sqrt(0.24)))
    assert found.p_value == pytest.approx(2 * stats.norm.sf(1.6 / np.sqrt(0.24)))
    assert found.rejected

    W = np.stack([np.full(26, 0.04), np.eye(26)[0] - np.eye(26)[1], np.eye(26)[25]])
    found = checks.linear_test(d, S, weights=W, bias=2, prior=0.05)
    wrong, right = stats.norm.pdf(1.6, scale=np.sqrt([4.24, 0.24])) * [0.05, 0.95]
    assert found.pge[0] == pytest.approx(wrong / (wrong + right))
    assert_allclose(found.value, [1.6, 0, np.nan])
    assert found.rejected.tolist() == [True, False, False]


def test_corrections_match_equation_41():
    d, S, _ = network(8, 4, bad=0)
    d[:2] += [10, -100]
    shift, chance = np.array([0, -10, 100, 0]), np.array([0.97, 0.015, 0.005, 0.01 * 0.004])
    posterior = np.zeros((4, 4))
    for state in map(np.array, itertools.product(range(4), repeat=4)):
        term = normal((d + shift[state])[state < 3], part(S, state < 3))
        posterior[range(4), state] += chance[state].prod() * term
    posterior /= posterior[0].sum()
    before = d.copy()
    found = checks.corrections(d, S, offsets=[-10, 100], offset_prior=[0.015, 0.005], density=0.004)
    assert_allclose(found.pge, 1 - posterior[:, 0])
    assert_allclose(found.probability, posterior[:, 1:3].max(axis=1))
    assert found.correction.tolist() == [-10, 100, 0, 0]
    assert_array_equal(d, before)


def test_corrections_in_a_large_set_need_the_buddies_to_agree():
    d, _, where = network(9, 80, bad=0)
    value = d + 15
    d[:4] += [10, -100, 47, -2 * value[3]]
    offsets = np.column_stack([np.tile([-100, -10, 10, 100], (80, 1)), -2 * (d + 15)])
    found = checks.corrections(d, checks.DepartureCovariance(**where), offsets=offsets)
    assert_allclose(found.correction[:4], [-10, 100, 0, 2 * value[3]])
    assert not found.correction[4:].any()
    assert np.flatnonzero(found.rejected).tolist() == [0, 1, 2, 3]


def test_aliases_match_brute_force():
    rng = np.random.default_rng(0)
    S, d = np.kron(network(10, 3)[1], [[1, 0.3], [0.3, 1]]), rng.normal(0, 3, (3, 2, 2))
    d[2, 0] = np.nan
    chance = np.array([[0.6, 0.3, 0.1 * 0.03**2]] * 2 + [[0, 0.9, 0.1 * 0.03**2]])
    posterior = np.zeros((3, 3))
    for state in map(np.array, itertools.product(range(3), range(3), [1, 2])):
        kept = state < 2
        term = normal(d[kept, state[kept]].ravel(), part(S, kept.repeat(2)))
        posterior[range(3), state] += chance[range(3), state].prod() * term
    posterior /= posterior[0].sum()
    found = checks.aliases(d, S, weight=[2, 1], prior=0.1, density=0.03)
    assert_allclose(np.nan_to_num(found.probability), posterior[:, :2])
    assert_allclose(found.pge, posterior[:, 2])


def test_neighbours_choose_aliases_better_than_the_background_does():
    rng = np.random.default_rng(1)
    _, S, where = network(11, 150, side=15)
    forecast, error = np.array([2.0, 1.0]), np.linalg.cholesky(S) @ rng.normal(size=(150, 2))
    d = np.stack([error, -(forecast + error) - forecast], axis=1)
    d[0], d[1] = 40, np.nan
    where |= {name: where[name][:, None] for name in ("lat", "lon", "sigma_o")}
    S = checks.DepartureCovariance(**where, variable=["u", "v"])
    together, alone = checks.aliases(d, S), checks.aliases(d, S, neighbours=0)
    assert together.best[:2].tolist() == [-1, -1]
    assert np.flatnonzero(together.rejected).tolist() == [0]
    assert (together.best == 0).sum() > (alone.best == 0).sum()
