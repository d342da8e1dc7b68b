"""Penalties of independent data and of winds, against published numbers and their formulas."""

import jax
import numpy as np
import pytest

import varqc
from tests.support.problems import assert_close
from varqc.penalties._logarithm import log

KNOWN = [
    (0.01, 2.531948e-3, 3.76228, [0.997474, 0.814386, 0.116991, 0.001470]),
    (3e-4, 7.522141e-5, 4.60297, [0.999925, 0.993274, 0.816839, 0.047204]),
]


@jax.jit
def answers(penalty, z):
    gradient = jax.grad(lambda z: penalty.cost(z).sum())(z)
    return penalty.cost(z), gradient, penalty.pge(z), penalty.weight(z)


@pytest.mark.parametrize(("prior", "gamma", "limit", "weights"), KNOWN)
def test_known_answers(prior, gamma, limit, weights):
    z = np.array([0, 3, 4, 5, limit - 5e-6, limit + 5e-6])
    _, _, pge, weight = answers(varqc.GaussianFlat(prior=prior, half_width=5.0), z)
    assert pge[0] / (1 - pge[0]) == pytest.approx(gamma, rel=3e-7)
    assert_close(weight[:4], weights, 5e-7)
    assert pge[4] < 0.75 < pge[5]


def test_parameters_by_observation_follow_equations_7_and_8():
    z = np.array([-6, -3.5, 0.1, 2, 4, 9])
    prior, width = np.array([0.01, 0.2, 0.5, 0, 1e-4, 0.9]), np.array([5, 3, 8, 5, 20, 4.0])
    gamma = (prior / (2 * width)) / ((1 - prior) / np.sqrt(2 * np.pi))
    normal = np.exp(-(z**2) / 2)
    cost, gradient, pge, _ = answers(varqc.GaussianFlat(prior=prior, half_width=width), z)
    assert_close(cost, -np.log((gamma + normal) / (gamma + 1)), 1e-13)
    assert_close(pge, gamma / (gamma + normal), 1e-13)
    assert_close(gradient, z * normal / (gamma + normal), 1e-13)


@pytest.mark.parametrize("kind", [varqc.GaussianFlat, varqc.JointFlat])
@pytest.mark.parametrize(
    ("dtype", "prior"),
    [(np.float64, 0.01), (np.float64, 1e-200), (np.float32, 0.01), (np.float32, 1e-20)],
)
@pytest.mark.rounding
def test_a_huge_departure_has_a_finite_cost_and_no_pull(kind, dtype, prior):
    z = np.array([[1e6, 1e6], [-1e6, 1e6]], dtype)
    cost, gradient, pge, weight = answers(kind(prior=prior), z)
    assert np.isfinite(cost).all()
    assert (gradient == 0).all() and (pge == 1).all() and (weight == 0).all()


@pytest.mark.parametrize("kind", [varqc.GaussianFlat, varqc.JointFlat])
@pytest.mark.rounding
def test_no_prior_is_gaussian_however_far_out(kind):
    z = np.array([[0.5, -3], [50, 1e6]])
    cost, gradient, pge, _ = answers(kind(prior=0.0), z)
    np.testing.assert_allclose(cost.reshape(2, -1).sum(1), (z**2).sum(1) / 2, rtol=1e-14)
    np.testing.assert_allclose(gradient, z, rtol=1e-14)
    assert (pge == 0).all()


def test_wind_pairs_have_the_known_gamma():
    z, gamma = np.array([[0, 0], [3, -2.5]]), 1.275741e-3
    cost, _, pge, _ = answers(varqc.JointFlat(prior=0.01, half_width=5.0), z)
    assert pge[0, 0] / (1 - pge[0, 0]) == pytest.approx(gamma, rel=4e-7)
    assert_close(cost, -np.log((gamma + np.exp(-(z**2).sum(1) / 2)) / (gamma + 1)), 4e-7)
    assert (pge[:, 0] == pge[:, 1]).all()


def test_wind_pairs_do_not_depend_on_the_axes():
    z = np.array([[3, 3], [4.2, 0.1]])
    turn = np.array([[np.cos(0.7), np.sin(0.7)], [-np.sin(0.7), np.cos(0.7)]])
    cost, gradient, pge, _ = answers(varqc.JointFlat(), z)
    turned = answers(varqc.JointFlat(), z @ turn)
    for actual, wanted in zip(turned, (cost, gradient @ turn, pge), strict=False):
        assert_close(actual, wanted, 1e-13)


def test_half_a_wind_is_a_single_datum():
    z = np.array([[3.7, np.nan], [np.nan, -2]])
    joint, single = answers(varqc.JointFlat(), z), answers(varqc.GaussianFlat(), z)
    assert_close(joint[0], single[0].sum(1), 1e-13)
    assert_close(joint[1:], single[1:], 1e-13)


def test_penalties_are_immutable():
    with pytest.raises(AttributeError, match="immutable"):
        varqc.GaussianFlat().prior = 0.5


@pytest.mark.rounding
def test_the_vectorised_logarithm_is_as_good_as_numpys():
    x = np.concatenate([np.geomspace(1e-307, 1e307, 999), np.linspace(0.5, 2, 9999), [np.nan]])
    np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=1e-15, atol=0)
