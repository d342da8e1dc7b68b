"""CorrelatedFlat(order="search"), against the sum over every pattern in NumPy."""

import itertools

import jax
import numpy as np
import pytest
from scipy.special import logsumexp

import varqc
from cases.channels import KINDS, correlation, departures
from tests.support.problems import assert_close
from varqc.testing import check_penalty


def searched(C, **parameters):
    return varqc.CorrelatedFlat(C, order="search", **parameters)


@jax.jit
def answers(penalty, z):
    return penalty.cost(z), penalty.pge(z)


def every_term(C, z, prior=0.01, half_width=5.0):
    """J and the PGE of each report, with no missing levels."""
    wrong = np.array(list(itertools.product([False, True], repeat=len(C))))
    covariance = np.where(wrong[:, None] | wrong[..., None], np.eye(len(C)), C)
    each = np.where(wrong, np.log(prior / 2 / half_width), np.log((1 - prior) / np.sqrt(2 * np.pi)))
    at_zero = each.sum(axis=1) - np.linalg.slogdet(covariance)[1] / 2
    precision = np.linalg.inv(covariance) * ~wrong[:, None]
    products = (z[:, None] * z[..., None]).reshape(len(z), -1)
    logs = at_zero - products @ precision.reshape(len(wrong), -1).T / 2
    total = logsumexp(logs, axis=1)
    return logsumexp(at_zero) - total, np.exp(logs - total[:, None]) @ wrong


def test_a_short_report_is_exact_with_a_matrix_and_priors_of_its_own():
    C = np.array([correlation(kind, 7) for kind in KINDS])
    z, prior = departures(C[1], 3, 3, sizes=(2, 6))[0], np.geomspace(0.001, 0.3, 7)
    found = answers(searched(C, prior=prior, half_width=4.0), z)
    for i in range(3):
        for own, wanted in zip(found, every_term(C[i], z[i : i + 1], prior, 4.0), strict=True):
            assert_close(own[i], wanted[0], 1e-10)


@pytest.mark.parametrize("errors", [{"sizes": (0, 8)}, {"sizes": (2, 8), "run": True}])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_it_makes_the_decisions_of_the_exact_sum(kind, errors):
    C = correlation(kind, 14)
    z = np.concatenate([departures(C, 100, bad, seed=bad, **errors)[0] for bad in range(8)])
    (cost, pge), (exact_cost, exact_pge) = answers(searched(C), z), every_term(C, z)
    assert np.mean((pge > 0.75) == (exact_pge > 0.75)) >= 0.999
    assert np.abs(cost - exact_cost).mean() < 0.02


@pytest.mark.slow
def test_it_conforms_where_it_must_choose_its_terms():
    C = correlation("smooth", 14)

    def without(level):
        return searched(np.delete(np.delete(C, level, 0), level, 1))

    check_penalty(searched(C), shape=(4, 14), without=without, varied=searched(C, prior=0.03))


@pytest.mark.slow
def test_an_analysis_of_many_channels_with_many_bad():
    C, random = correlation("smooth", 150), np.random.default_rng(0)
    errors, bad = departures(C, 3, 9)
    H = np.exp(-((np.linspace(0, 9, 150)[:, None] - np.arange(10)) ** 2))
    y = random.normal(size=(3, 10)) @ H.T + errors
    y[0, 40:50], bad[0, 40:50], y[1, np.argmax(bad[1])] = np.nan, False, 1e30
    sets = varqc.Observations(y, 1.0, np.kron(np.eye(3), H), penalty=searched(C))
    result = varqc.analyse(np.zeros((3, 10)), np.eye(30), sets)
    assert result.status.converged
    assert (result.feedback["set0"].rejected == bad).all()
    for x, own, kept in zip(result.state, y, ~bad & ~np.isnan(y), strict=True):
        S = (H @ H.T + C)[np.ix_(kept, kept)]
        assert_close(x, H[kept].T @ np.linalg.solve(S, own[kept]), 0.05)


def test_a_level_with_no_prior_is_never_rejected():
    C, z = correlation("apodised", 14), np.where(np.arange(14) % 7 == 3, 9.0, 0)
    pge = answers(searched(C, prior=0.01 * (np.arange(14) != 3)), z)[1]
    assert pge[3] == 0
    assert pge[10] > 0.99
