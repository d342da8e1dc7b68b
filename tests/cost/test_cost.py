"""J and its terms as plain functions."""

import jax
import numpy as np

import varqc
from tests.support.problems import POINTS, assert_close, line


def test_the_terms_and_the_gradient_follow_their_formulas():
    problem, v = line(bad=[3]), np.random.default_rng(0).normal(size=POINTS)
    cost = varqc.Cost(problem.background, varqc.DenseCovariance(problem.B), problem.observations())
    U = np.asarray(jax.jacobian(cost.increment)(v))
    assert_close(U @ U.T, problem.B, 1e-13)

    state = problem.background + U @ v
    z = (problem.y - problem.H @ state) / problem.sigma
    gamma, normal = 0.01 * np.sqrt(2 * np.pi) / 9.9, np.exp(-(z**2) / 2)
    J_o = -np.log((gamma + normal) / (gamma + 1)).sum()
    assert_close(cost.state(v), state, 1e-13)
    assert_close(cost.departures(v)["line"], z, 1e-12)
    assert_close(cost.background_term(v), v @ v / 2, 1e-13)
    assert_close(cost.observation_terms(v)["line"], J_o, 1e-12)
    assert_close(cost.gaussian()(v), (v @ v + z @ z) / 2, 1e-11)

    value, gradient = jax.jit(jax.value_and_grad(cost))(v)
    pull = problem.H.T @ (z * normal / (gamma + normal) / problem.sigma)
    assert_close(value, v @ v / 2 + J_o, 1e-12)
    assert_close(gradient, v - U.T @ pull, 1e-12)
