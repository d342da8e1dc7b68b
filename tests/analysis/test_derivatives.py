"""Derivatives through the analysis, against finite differences of converged analyses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.support.problems import LONG, POINTS, assert_close, line

PROBLEM = line(bad=[3])
PROBLEM.y[5] += 2.6 * PROBLEM.sigma[5]  # doubtful, so that A matters
DISTANCE = np.abs(np.arange(POINTS)[:, None] - np.arange(POINTS))
GIVEN = {
    "y": PROBLEM.y,
    "sigma": PROBLEM.sigma,
    "background": PROBLEM.background,
    "prior": np.array(0.02),
    "sigma_b": np.array(1.2),
    "length": np.array(2.0),
}


def score(given, schedule=LONG):
    r = DISTANCE / given["length"]
    B = varqc.DenseCovariance(given["sigma_b"] ** 2 * (1 + r) * jnp.exp(-r))
    penalty = varqc.GaussianFlat(prior=given["prior"])
    sets = varqc.Observations(given["y"], given["sigma"], PROBLEM.H, penalty=penalty, name="y")
    result = varqc.analyse(given["background"], B, sets, schedule=schedule)
    return jnp.sin(result.state).sum() + result.feedback["y"].pge.sum() + result.history.cost[-1]


def test_gradients_match_finite_differences():
    gradient, value = jax.jit(jax.grad(score))(GIVEN), jax.jit(score)
    for name, given in GIVEN.items():
        step = 1e-5 * np.random.default_rng(0).normal(size=given.shape)
        ahead, behind = (value(GIVEN | {name: given + s}) for s in (step, -step))
        assert_close((gradient[name] * step).sum() / ((ahead - behind) / 2), 1, 1e-5)


def test_an_unconverged_analysis_gives_no_gradient():
    def hasty(y):
        B = varqc.DenseCovariance(PROBLEM.B)
        sets = varqc.Observations(y, PROBLEM.sigma, PROBLEM.H)
        short = varqc.Schedule(gaussian=0, varqc=3)
        return varqc.analyse(PROBLEM.background, B, sets, schedule=short).state.sum()

    with pytest.raises(varqc.MinimisationError, match=r"not converged.*more iterations"):
        jax.grad(hasty)(PROBLEM.y)
    assert np.isnan(jax.jit(jax.grad(hasty))(PROBLEM.y)).all()


def test_the_pge_that_vqc_decided_by_has_its_derivative():
    def pge(y):
        penalty = varqc.GaussianFlat(prior=0.04, half_width=11.63)
        sets = varqc.Observations(y, 1.0, np.ones((2, 1)), penalty=penalty, name="y")
        schedule = varqc.Schedule(stages=[varqc.Stage("varqc", 99), varqc.Stage("vqc", 9)])
        result = varqc.analyse(
            np.zeros(1), varqc.DenseCovariance([[2.25]]), sets, schedule=schedule
        )
        return result.feedback["y"].pge[0]

    both, y, step = jax.jit(jax.value_and_grad(pge)), np.array([2.5, -0.5]), np.array([0, 1e-5])
    assert_close(both(y)[1][1], (both(y + step)[0] - both(y - step)[0]) / 2e-5, 1e-8)


def test_a_saddle_has_no_derivative():
    def state(y):
        sets = varqc.Observations(y, 1.0, np.ones((2, 1)), penalty=varqc.GaussianFlat(prior=0.04))
        idle = varqc.Schedule(stages=[varqc.Stage("varqc", 0)])
        B = varqc.DenseCovariance([[2.25]])
        return varqc.analyse(np.zeros(1), B, sets, schedule=idle).state[0]

    assert np.isnan(jax.jit(jax.grad(state))(np.array([-3.0, 3.0]))).all()
