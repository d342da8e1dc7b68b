"""Derivatives of the analysis with respect to B, against closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.support import oracles
from tests.support.problems import LONG, POINTS, assert_close, line

LINE = line()
RNG = np.random.default_rng(0)
THIN, CHANGE = RNG.normal(size=(2, POINTS, 3))
APART = np.abs(np.arange(POINTS)[:, None] - np.arange(POINTS))
MATRICES = {
    "repeated eigenvalues": 2 * np.eye(POINTS),
    "rank three": THIN @ THIN.T,
    "singular by rounding": oracles.gaussian(APART / 8),
    "a variance of zero": np.diag(np.arange(POINTS, dtype=float)),
}


@jax.jit
@jax.grad
def gradient(B):
    sets = varqc.Observations(LINE.y, LINE.sigma, LINE.H, penalty=varqc.Gaussian())
    schedule = varqc.Schedule(gaussian=200, varqc=0)
    return varqc.analyse(LINE.background, varqc.DenseCovariance(B), sets, schedule=schedule).state[
        4
    ]


@pytest.mark.parametrize("name", MATRICES)
def test_a_traced_matrix(name):
    B, H = MATRICES[name], LINE.H
    gain = np.linalg.solve(H @ B @ H.T + np.diag(LINE.sigma**2), H).T
    wanted = np.outer((np.eye(POINTS) - B @ gain @ H)[4], gain @ (LINE.y - H @ LINE.background))
    free = np.outer(B.diagonal(), B.diagonal()) > 0
    assert_close(gradient(B), free * (wanted + wanted.T) / 2, 1e-6)


def test_an_invalid_matrix_gives_no_gradient():
    assert np.isnan(gradient(1 - np.eye(POINTS) / 2)).all()


def test_second_derivatives_at_repeated_eigenvalues():
    change = CHANGE @ CHANGE.T

    def entry(t):
        return varqc.DenseCovariance(np.eye(POINTS) + t * change + t**2 * change).dense()[0, 1]

    assert_close(jax.jit(jax.grad(jax.grad(entry)))(0.0), 2 * change[0, 1], 1e-9)


def test_through_a_grid_covariance_a_correlated_penalty_and_a_curved_operator():
    grid = varqc.LatLonGrid(lat=np.arange(50, 54), lon=np.arange(5))
    shape = varqc.GridCovariance(grid, sigma=1.0, length=200, length_range=(150, 250))
    H = varqc.Interpolation(grid, lat=RNG.uniform(50, 53, (4, 3)), lon=RNG.uniform(0, 4, (4, 3)))
    y = 1.3 + 0.2 * RNG.normal(size=(4, 3)) + np.diag([3, 0.9, 0, 0])[:, :3]

    def score(logs):
        length, sigma_b, sigma_o, prior, link = jnp.exp(logs)
        B = varqc.ScaledCovariance(shape.with_length(length), sigma=sigma_b)
        penalty = varqc.CorrelatedFlat(link ** APART[:3, :3], prior=prior, order=1)
        sets = varqc.Observations(y, sigma_o, lambda x: jnp.exp(H(x)), penalty=penalty)
        schedule = varqc.Schedule(gaussian=0, varqc=LONG.varqc)
        result = varqc.analyse(np.zeros(grid.shape), B, sets, schedule=schedule)
        return jnp.sin(result.state).sum() + result.feedback["set0"].pge.sum()

    both, logs = jax.jit(jax.value_and_grad(score)), np.log([200, 0.4, 0.25, 0.02, 0.5])
    differences = [(both(logs + h)[0] - both(logs - h)[0]) / 2e-4 for h in 1e-4 * np.eye(5)]
    assert_close(both(logs)[1] / np.array(differences), 1, 1e-5)
