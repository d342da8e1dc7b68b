"""Ingleby and Lorenc's checks, against their tables and against brute force."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cases.twins import network
from tests.support import checks_oracles as oracles
from tests.support.checks_oracles import normal, part
from varqc import checks

PAPER = {"prior": 0.04, "density": 0.043}


def collocated(size, sigma_b=1.5, sigma_o=1.0):
    return sigma_b**2 + sigma_o**2 * np.eye(size)


@pytest.mark.parametrize(
    ("d", "background", "individual", "kept", "mean"),
    [
        ([-8, -6], [0.9935, 0.6731], [0.5841, 0.3957], 2, -3.1745),
        ([-9, -9, -6], [0.9995, 0.9995, 0.6731], [0.6318, 0.6318, 0.4070], 0, -3.5542),
        ([-4, 4], 0.0867, 0.5226, 1, 0),
        ([-3, 3], 0.0313, 0.4877, 1, 0),
    ],
)
def test_table_1(d, background, individual, kept, mean):
    S = collocated(len(d))
    assert_allclose(checks.background(d, S, **PAPER).pge, background, atol=5e-5)
    iqc = checks.individual(d, S, **PAPER)
    assert_allclose(iqc.pge, individual, atol=5e-5)
    assert (iqc.rejected == (np.array(individual) > 0.5)).all()
    for restarts in (None, 0):
        assert (~checks.simultaneous(d, S, restarts=restarts, **PAPER).rejected).sum() == kept
    assert_allclose(checks.mean_analysis(d, S, R=1, **PAPER), mean, atol=5e-5)


def test_table_2():
    table = 1e6 * np.exp(checks.combinations([-8, -6], collocated(2), **PAPER))
    assert_allclose(table, [[3.110, 0.019], [1.437, 2.958]], atol=5e-4)


@pytest.mark.parametrize("check", [checks.individual, checks.simultaneous])
def test_figures_4_to_6(check):
    assert check([-5], collocated(1, sigma_o=0.3), **PAPER).rejected.all()
    assert check([-8.5, -6], collocated(2), **PAPER).rejected.all()
    assert check([-9, -6], collocated(2), **PAPER).rejected.all()
    assert check([-8, -6], collocated(2, sigma_b=1.27), **PAPER).rejected.all()
    assert not check([-8, -6], collocated(2, sigma_b=1.7), **PAPER).rejected.any()


@pytest.mark.parametrize("seed", range(4))
def test_small_sets_match_brute_force_with_correlated_errors_and_uneven_densities(seed):
    d, S, where = network(seed, 7, bad=0.3)
    R = np.diag(where["sigma_o"] ** 2) + 0.5 ** np.abs(np.subtract.outer(range(7), range(7)))
    signal = S - np.diag(where["sigma_o"] ** 2)
    S, prior = signal + R, np.linspace(0, 0.2, 7)
    options = {"prior": prior, "density": lambda d: np.exp(-np.abs(d) / 8) / 16}
    bad, chance = oracles.terms(d, S, prior, options["density"](d))
    share = chance / chance.sum()
    assert_allclose(np.exp(checks.combinations(d, S, **options)).ravel(), chance)
    assert_allclose(checks.individual(d, S, **options).pge, share @ bad)
    for restarts in (None, 6):
        found = checks.simultaneous(d, S, restarts=restarts, **options)
        assert_array_equal(found.rejected, bad[chance.argmax()])
    analyses = [signal[:, ~b] @ np.linalg.solve(part(S, ~b), d[~b]) for b in bad]
    assert_allclose(checks.mean_analysis(d, S, R=R, **options), share @ analyses)


def test_the_mean_analysis_reaches_points_with_no_datum():
    d, S, where = network(0, 30, bad=0)
    d[:3], lazy = np.nan, checks.DepartureCovariance(**where)
    signal = S - np.diag(where["sigma_o"] ** 2)
    blue = signal[:, 3:] @ np.linalg.solve(S[3:, 3:], d[3:])
    assert_allclose(checks.mean_analysis(d, lazy, prior=0, neighbours=13), blue, atol=0.2)
    d[12:] = np.nan
    blue = signal[:, 3:12] @ np.linalg.solve(S[3:12, 3:12], d[3:12])
    assert_allclose(checks.mean_analysis(d, lazy, prior=0), blue)


def test_the_approximations_are_near_the_exact_answers():
    errors, searched, local = [], [], []
    for seed in range(40):
        d, S, _ = network(seed, 14)
        errors += [checks.individual(d, S, neighbours=9).pge - checks.individual(d, S).pge]
        exact = checks.simultaneous(d, S).rejected
        searched += [(checks.simultaneous(d, S, restarts=6).rejected == exact).all()]
        local += [checks.simultaneous(d, S, neighbours=9).rejected == exact]
    assert 0 < np.abs(errors).mean() < 0.005
    assert np.mean(searched) >= 0.97
    assert np.mean(local) > 0.99


def test_local_iqc_is_the_exact_sum_over_the_best_buddies():
    d, S, where = network(1, 40)
    found = checks.individual(d, checks.DepartureCovariance(**where), density=0.04, neighbours=4)
    for i in range(40):
        rows = np.argsort(-S[i] / np.sqrt(S.diagonal()))[:5]
        bad, chance = oracles.terms(d[rows], part(S, rows), 0.01, 0.04)
        assert found.pge[i] == pytest.approx(chance @ bad[:, 0] / chance.sum())


def test_the_search_ends_where_no_single_change_is_better():
    d, S, _ = network(2, 60, bad=0.3)
    bad = checks.simultaneous(d, S, prior=0.1, density=0.04).rejected

    def chance(b):
        return np.where(b, 0.004, 0.9).prod() * normal(d[~b], part(S, ~b))

    assert bad.sum() > 10
    assert chance(bad) > max(chance(bad ^ flip) for flip in np.eye(60, dtype=bool))


@pytest.mark.parametrize(
    ("dampings", "expected"), [((0.8, 0.6), [0.053149, 0.106297]), ((1, 1), [0.056767, 0.113534])]
)
def test_the_met_office_pair(dampings, expected):
    S = [[5, 2 * 0.819034], [2 * 0.819034, 5]]
    options = dict(zip(("agreement_damping", "update_damping"), dampings, strict=True))
    assert_allclose(
        checks.pairwise([1, -2], S, pge=[0.05, 0.1], **options).pge, expected, atol=1e-6
    )


@pytest.mark.parametrize("d", [[-8, -6], [-4, 4], [0, 9], [15, 15], [1e4, 1]])
def test_undamped_pairwise_is_exact_for_two(d):
    S = collocated(2, sigma_b=3)
    found = checks.pairwise(d, S, update_damping=1, **PAPER)
    assert_allclose(found.pge, checks.individual(d, S, **PAPER).pge)


def test_pairs_are_taken_in_order_of_correlation():
    d, S, _ = network(3, 12, bad=0.3)
    pge, sigma = checks.background(d, S).pge, np.sqrt(S.diagonal())
    pairs = map(list, itertools.combinations(range(12), 2))
    for pair in sorted(pairs, key=lambda p: -S[*p] / sigma[p].prod()):
        F = normal(d[pair], part(S, pair)) / normal(d[pair], np.diag(sigma[pair] ** 2))
        pge[pair] /= (1 - (1 - pge[pair]).prod() * (1 - F**0.9)) ** 0.5
    assert_allclose(checks.pairwise(d, S, neighbours=11, agreement_damping=0.9).pge, pge)


@pytest.mark.parametrize("seed", range(3))
def test_the_oi_check_rejects_the_worst_first(seed):
    d, S, _ = network(seed, 40, bad=0.25)
    d[0] = 1e6
    expected = oracles.lorenc(d, S)
    assert 3 < expected.sum() < 15
    assert_array_equal(checks.optimal_interpolation(d, S).rejected, expected)
    assert_array_equal(checks.optimal_interpolation(d, S, neighbours=38).rejected, expected)
