"""The penalties beyond Gaussian plus flat, against closed forms and brute force."""

import jax
import numpy as np
import pytest
from scipy import stats

import varqc
from tests.support import oracles
from tests.support.problems import assert_close

Z = np.array([-40, -4.2, -1.7, -0.3, 0, 1e-4, 0.9, 1.6, 3, 25])
PRESSURE = np.array([1000.0, 850, 620, 500, 300])
C = varqc.radiosonde.height_correlation(PRESSURE)
REPORTS = np.array([[0.3, -1, 0.2, 0.8, 1], [0.5, 6, np.nan, -0.4, 0], [4, -5, 6, np.nan, np.nan]])


@jax.jit
def answers(penalty, z):
    pge = penalty.pge(z) if hasattr(penalty, "pge") else None
    return penalty.cost(z), jax.grad(lambda z: penalty.cost(z).sum())(z), pge


def markov(x):
    return np.exp(-np.abs(x[..., None] - x[..., None, :]))


def test_heavy_tails_follow_their_formulas():
    size, c, k, kappa = np.abs(Z) + 1e-300, np.where(Z < 0, 1.2, 2.0), 3.0, -0.6
    power = 1.5**2 * (((size / 1.5) ** (1 + kappa) - 1) / (1 + kappa) + 0.5)
    for penalty, cost, weight in [
        (
            varqc.Huber(left=1.2, right=2),
            np.where(size < c, Z**2 / 2, c * size - c**2 / 2),
            np.minimum(1, c / size),
        ),
        (varqc.Hyperbola(k=k), np.sqrt(k * (Z**2 + k)) - k, (1 + Z**2 / k) ** -0.5),
        (
            varqc.PowerTail(kappa=kappa),
            np.where(size < 1.5, Z**2 / 2, power),
            np.maximum(size / 1.5, 1) ** (kappa - 1),
        ),
    ]:
        assert_close(penalty.cost(Z), cost, 1e-12)
        assert_close(penalty.weight(Z), weight, 1e-12)
        assert not hasattr(penalty, "pge")


def test_the_wide_gaussian_is_a_mixture_of_densities():
    good, bad = 0.98 * stats.norm.pdf(Z), 0.02 * stats.norm.pdf(Z, scale=3)
    cost, _, pge = answers(varqc.GaussianMixture(prior=0.02), Z)
    assert_close(cost, np.log((good + bad)[Z == 0] / (good + bad)), 1e-12)
    assert_close(pge, bad / (good + bad), 1e-12)
    assert_close(varqc.GaussianMixture(prior=0).cost(Z), Z**2 / 2, 1e-12)


@pytest.mark.parametrize(("prior", "limit"), [(0.01, 3.76228), (3e-4, 4.60297)])
def test_the_rejection_limit_and_its_inverse(prior, limit):
    assert_close(varqc.GaussianFlat(prior=prior).rejection_limit(), limit, 1e-5)
    tuned = varqc.GaussianFlat.from_rejection_limit(limit)
    assert_close(tuned.prior / prior, 1, 1e-4)
    other = varqc.GaussianFlat.from_rejection_limit(limit, half_width=8, pge=0.4)
    assert_close(other.pge(limit), 0.4, 1e-12)


def test_tolerance_widens_the_limit_and_leaves_the_core():
    penalty = varqc.Tolerant(varqc.GaussianFlat(), 3.0)
    assert_close(penalty.pge(3 * 3.76228), 0.75, 1e-5)
    assert_close(penalty.cost(0.5), 0.125, 1e-3)
    assert not hasattr(varqc.Tolerant(varqc.Huber(), 3.0), "pge")


@pytest.mark.parametrize(
    ("inner", "correlation", "prior", "order"),
    [
        (varqc.GaussianFlat(prior=0.03), np.eye(5), 0.03, 5),
        (varqc.JointFlat(prior=0.03), np.eye(5), 0.03, 0),
        (varqc.CorrelatedFlat(C, prior=0.03, order=1), C, 0.03, 1),
        (varqc.MarkovFlat(np.log(PRESSURE), prior=0.03), markov(np.log(PRESSURE)), 0.03, 5),
        (None, C, 0.0, 0),
    ],
    ids=["independent", "joint", "order 1", "Markov", "whole report"],
)
def test_a_shared_cause_is_one_more_term(inner, correlation, prior, order):
    gross = {"prior": 0.02, "half_width": 7}
    penalty = varqc.SharedCause(inner, **gross) if inner else varqc.WholeReportFlat(C, **gross)

    def terms(z):
        here = ~np.isnan(z)
        n = here.sum()
        own = correlation[np.ix_(here, here)], np.full(n, prior), np.full(n, 5.0), order
        logs, _, rejected = oracles.profile_terms(z[here], *own)
        return np.append(0.98 * np.exp(logs), 0.02 / 14.0**n), np.vstack([rejected, np.ones(n)])

    cost, _, pge = answers(penalty, REPORTS)
    for z, own_cost, own_pge in zip(REPORTS, cost, np.asarray(pge), strict=True):
        density, rejected = terms(z)
        assert_close(own_cost, np.log(terms(0 * z)[0].sum() / density.sum()), 1e-11)
        assert_close(own_pge[~np.isnan(z)], density @ rejected / density.sum(), 1e-11)


def test_a_missing_level_leaves_the_derivative_of_a_shared_pge_finite():
    def total(prior):
        return jax.numpy.nansum(varqc.SharedCause(varqc.GaussianFlat(), prior=prior).pge(REPORTS))

    both = jax.jit(jax.value_and_grad(total))
    assert_close(both(0.02)[1], (both(0.02 + 1e-7)[0] - both(0.02 - 1e-7)[0]) / 2e-7, 1e-6)


def test_the_diagonalised_form_checks_the_modes_of_the_covariance():
    sigma = varqc.radiosonde.height_error(PRESSURE)
    cost, _, pge = answers(varqc.Diagonalised(C, sigma=sigma), REPORTS)
    gamma = 0.01 * np.sqrt(2 * np.pi) / (0.99 * 10)
    for z, own_cost, own_pge in zip(REPORTS, cost, np.asarray(pge), strict=True):
        here = ~np.isnan(z)
        values, E = np.linalg.eigh((C * np.outer(sigma, sigma))[np.ix_(here, here)])
        likelihood = np.exp(-((E.T @ (sigma * z)[here]) ** 2) / values / 2)
        assert_close(own_cost, np.log((gamma + 1) / (gamma + likelihood)).sum(), 1e-11)
        assert_close(own_pge[here], E**2 @ (gamma / (gamma + likelihood)), 1e-11)


def test_order_n_the_exact_form_and_the_recursion_equal_brute_force():
    rng = np.random.default_rng(0)
    x, prior = rng.uniform(0, 4, (4, 12)), rng.uniform(0.005, 0.1, 12)
    prior[3] = 0
    z = rng.normal(size=x.shape) * np.where(rng.random(x.shape) < 0.3, 6, 0.5)
    z[1, [0, 5, 11]], z[2, 7], z[3, 1:] = np.nan, 1e6, np.nan
    wanted = oracles.profiles(z, markov(x), prior, 5.0, 12)
    for penalty in (
        varqc.MarkovFlat(np.where(np.isnan(z), np.nan, x), prior=prior),
        varqc.CorrelatedFlat(markov(x), prior=prior, order="exact"),
        varqc.CorrelatedFlat(markov(x), prior=prior, order=12),
    ):
        for actual, expected in zip(answers(penalty, z), wanted, strict=True):
            assert_close(actual, expected, 1e-9)


def test_the_recursions_curvature_is_the_posterior_mean_of_the_precisions():
    x, z, step = np.log(PRESSURE), np.array([0.5, 2.2, 0, -1.5, 0.3]), np.arange(5.0) - 1
    rest = markov(x), np.full(5, 0.01), np.full(5, 5.0), 5
    share = np.exp(oracles.profile_terms(z, *rest)[0])
    wanted = share @ (oracles.profile_terms(step, *rest)[1] @ step) / share.sum()
    assert_close(jax.jit(varqc.MarkovFlat.curvature)(varqc.MarkovFlat(x), z, step), wanted, 1e-9)


@pytest.mark.rounding
def test_twenty_bad_levels_in_two_hundred_are_singled_out():
    rng = np.random.default_rng(1)
    correlation = markov(np.linspace(0, 6, 200))
    z = np.linalg.cholesky(correlation) @ rng.normal(size=200)
    bad = np.isin(np.arange(200), [*range(50, 55), *rng.permutation(np.arange(60, 200))[:15]])
    z += bad * rng.choice([-1, 1], 200) * rng.uniform(8, 30, 200)
    cost, gradient, pge = answers(varqc.CorrelatedFlat(correlation, order="exact"), z)
    assert np.isfinite(cost) and ((pge > 0.75) == bad).all()
    assert_close(gradient[bad], 0, 1e-9)


def test_the_recursions_program_does_not_grow_with_the_levels():
    def lines(n):
        program = answers.lower(varqc.MarkovFlat(np.arange(float(n))), np.zeros((2, n)))
        return len(program.as_text().splitlines())

    assert lines(200) == lines(15)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: varqc.Huber(left=0), "left is 0"),
        (lambda: varqc.Hyperbola(k=-1), "k is -1"),
        (lambda: varqc.PowerTail(kappa=-1), r"kappa is -1.*\(-1, 0\]"),
        (lambda: varqc.GaussianMixture(scale=0.5), "scale is 0.5.*over 1"),
        (lambda: varqc.MarkovFlat([0, 1, 1]), "different at each level"),
        (lambda: varqc.MarkovFlat([0, 1]).cost(np.zeros(3)), "one position for each level"),
        (lambda: varqc.SharedCause(varqc.Huber()), "normalised density"),
        (lambda: varqc.WholeReportFlat(C, prior=[0.1] * 5).cost(REPORTS), r"\(reports, 1\)"),
        (lambda: varqc.Tolerant(varqc.JointFlat(), [1, 2]).cost(np.ones((3, 2))), "couples"),
        (lambda: varqc.Tolerant(varqc.Huber, 2), "an instance of a Penalty"),
        (lambda: varqc.GaussianFlat().rejection_limit(pge=1), "pge is 1"),
        (lambda: varqc.CorrelatedFlat(np.eye(21) * 0.9 + 0.1, order="exact"), "MarkovFlat"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(varqc.InputError, match=message):
        build()
