"""The leave-one-out check, against exact sums, Bayes' theorem and the truth of twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

import varqc
from cases.networks import SEVEN, twin
from cases.twins import network
from varqc import checks


def test_with_no_gross_errors_it_predicts_as_optimal_interpolation_does():
    d, S, described = network(0, 14, bad=0)
    verdict = checks.leave_one_out(
        d, checks.DepartureCovariance(**described), prior=0, scale_prior=0
    )
    precision = np.linalg.inv(S)
    assert_allclose(verdict.expected, d - precision @ d / precision.diagonal(), atol=1e-6)
    assert_allclose(verdict.expected_sigma, precision.diagonal() ** -0.5, rtol=1e-6)
    assert (verdict.weight == 1).all()


def test_with_the_scale_fixed_it_makes_the_decisions_of_exact_iqc():
    different = 0
    for seed in range(300):
        d, S, _ = network(seed, 14, bad=0.05)
        exact = checks.individual(d, S, prior=0.05, density=1 / 24)
        ours = checks.leave_one_out(d, S, sigma_o=1, prior=0.05, half_width=12, scale_prior=0)
        different += (ours.rejected != exact.rejected).sum()
    assert different <= 0.001 * 300 * 14


@pytest.mark.parametrize("d", [[4.0, -4.5], [6.0, -1.0], [9.0, 1.0], [13.0, 12.0]])
def test_two_data_have_their_exact_probabilities(d):
    S, flat = 25 + np.eye(2), 0.05 / 24
    alone = 0.95 * norm.pdf(d, scale=26**0.5)
    both = 0.95**2 * multivariate_normal.pdf(d, cov=S)
    exact = flat * (alone[::-1] + flat) / (both + flat * alone.sum() + flat**2)
    verdict = checks.leave_one_out(d, S, sigma_o=1, prior=0.05, half_width=12, scale_prior=0)
    assert_allclose(verdict.pge, exact, rtol=1e-6)


@pytest.mark.parametrize("size", [3, 4, 6])
def test_two_winds_that_contradict_each_other_are_each_as_likely_as_not_to_be_bad(size):
    d, S = size * np.array([1, 1, -1, -1.01]), np.kron(25 + np.eye(2), np.eye(2))
    given = {"sigma_o": 1, "prior": 0.05, "half_width": 12, "scale_prior": 0}
    assert_allclose(checks.leave_one_out(d, S, together=[0, 0, 1, 1], **given).pge, 0.55, atol=0.05)


@pytest.mark.parametrize("size", [3, 4, 6])
def test_two_pairs_that_contradict_each_other_are_not_both_kept(size):
    d = size * np.array([1, 1.05, -1, -1.1])
    given = {"sigma_o": 1, "prior": 0.05, "half_width": 12, "scale_prior": 0}
    assert checks.leave_one_out(d, 25 + np.eye(4), **given).pge.sum() == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("ratio", [2, 3, 10, 30])
def test_a_lone_datum_is_rejected_where_bayes_theorem_says(ratio):
    spread = np.hypot(ratio, 1)
    # 0.01 × 1/10 = 3 × 0.99 × the Gaussian density
    limit = spread * np.sqrt(-2 * np.log(0.001 / 3 / 0.99 * np.sqrt(2 * np.pi) * spread))
    for factor, rejected in ((0.95, False), (1.05, True), (1e6, True)):
        verdict = checks.leave_one_out(
            [factor * limit], [[spread**2]], sigma_o=1, reject_above=0.75
        )
        assert verdict.rejected[0] == rejected


@pytest.mark.slow
def test_the_probabilities_are_calibrated():
    cases = [twin(seed, 600, **SEVEN[kind]) for kind in list(SEVEN)[:5] for seed in range(20, 40)]
    pge = np.hstack([checks.leave_one_out(case.values, case.S).pge for case in cases])
    bad, bins = np.hstack([case.bad for case in cases]), np.minimum(5 * pge, 4).astype(int)
    for own in (bins == number for number in range(5)):
        sampling = np.sqrt((pge * (1 - pge))[own].sum()) / own.sum()
        assert abs(bad[own].mean() - pge[own].mean()) < 0.1 + 2 * sampling


def test_it_keeps_storms_and_not_errors_that_all_have_one_sign():
    storms, high = (twin(21, 600, **SEVEN[kind]) for kind in ("storms", "one-sided"))
    verdict = checks.leave_one_out(storms.values, storms.S)
    deep = (storms.values < -8) & ~storms.bad
    assert deep.sum() > 20
    assert verdict.rejected[deep].mean() < 0.03
    assert checks.leave_one_out(high.values, high.S).rejected[high.bad].mean() > 0.93


@pytest.mark.parametrize("size", [80, 1e6, 1e90])
def test_a_wild_value_is_as_good_as_missing(size):
    case = twin(0, 300, 10, towns=True)
    wild, without = (
        checks.leave_one_out(np.append(value, case.values[1:]), case.S, prior=0.01, half_width=5)
        for value in (size, np.nan)
    )
    assert wild.rejected.tolist() == [True, *without.rejected[1:]]
    assert np.abs(wild.weight - without.weight)[1:].max() < 0.05
    assert np.isnan(without.pge[0])


def test_the_order_of_the_data_changes_nothing():
    case = twin(0, 200, 2, bad=0.1)
    order = np.random.default_rng(0).permutation(200)
    S = checks.DepartureCovariance(
        lat=case.lat[order], lon=case.lon[order], sigma_b=2, sigma_o=1, length=170
    )
    expected = checks.leave_one_out(case.values, case.S).pge[order]
    assert_allclose(checks.leave_one_out(case.values[order], S).pge, expected, atol=1e-12)


def test_data_that_go_together_fall_together():
    verdict = checks.leave_one_out([0.0, 30, 0], 2 * np.eye(3), sigma_o=1, together=[0, 0, 1])
    assert verdict.rejected.tolist() == [True, True, False]


def test_a_few_very_precise_data_are_not_all_rejected():
    d = np.linspace(-2, 2, 9)
    assert not checks.leave_one_out(d, np.eye(9), sigma_o=1e-4).rejected.any()


def test_no_data():
    assert checks.leave_one_out([np.nan], [[1.0]], sigma_o=0.5).rejected.tolist() == [False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give sigma_o"),
        ({"sigma_o": 0}, "sigma_o"),
        ({"sigma_o": 1, "prior": 1}, "prior"),
        ({"sigma_o": 1, "half_width": -1}, "half_width"),
        ({"sigma_o": 1, "scale_prior": 1}, "scale_prior"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(varqc.InputError, match=message):
        checks.leave_one_out([1.0], [[2.0]], **options)
