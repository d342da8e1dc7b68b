"""New numbers of observations use the programs that there are, and get the same answers."""

import jax
import numpy as np
import pytest

import varqc
from tests.support import oracles
from tests.support.compiling import compilations
from tests.support.problems import assert_close
from varqc.analysis._padding import padded

GRID = varqc.CartesianGrid(y=np.arange(7), x=np.arange(9))


def stations(shape, seed=0):
    rng = np.random.default_rng(seed)
    return {"y": rng.uniform(0, 6, shape), "x": rng.uniform(0, 8, shape)}


@pytest.mark.slow
def test_fifty_numbers_of_observations_compile_at_most_four_times():
    B, rng = varqc.GridCovariance(GRID, sigma=1.0, length=2.0), np.random.default_rng(0)
    with compilations() as found:
        for count in range(100, 200, 2):
            H = varqc.Interpolation(GRID, **stations(count, count))
            values = rng.normal(size=count) + 30 * (np.arange(count) == count - 1)
            sets = varqc.Observations(values, rng.uniform(1, 2, count), H, name="y")
            feedback = varqc.analyse(np.zeros(GRID.shape), B, sets).feedback["y"]
            assert np.flatnonzero(np.asarray(feedback.rejected)).tolist() == [count - 1]
            assert np.array_equal(np.asarray(feedback.background_departure), values)
    assert len(found) <= 4


def test_a_padded_matrix_gives_the_closed_form():
    rng = np.random.default_rng(0)
    H, y, sigma = rng.normal(size=(37, 5)), rng.normal(size=37), rng.uniform(1, 2, 37)
    sets = varqc.Observations(y, sigma, H, penalty=varqc.Gaussian(), name="y")
    assert len(padded(sets).values) > 37
    result = varqc.analyse(np.zeros(5), np.eye(5), sets, schedule=varqc.Schedule(varqc=0))
    expected = oracles.blue(np.zeros(5), np.eye(5), H, np.diag(sigma**2), y)
    assert_close(result.state, expected, 1e-9)
    assert_close(result.feedback["y"].analysis_departure, y - H @ expected, 1e-9)
    assert isinstance(result.feedback["y"].weight, jax.Array)


@pytest.mark.parametrize(
    ("shape", "penalty", "is_padded"),
    [
        ((35,), lambda: varqc.GaussianFlat(prior=np.linspace(0, 0.5, 35)), True),
        ((35, 35), lambda: varqc.GaussianFlat(prior=np.linspace(0, 0.5, 35)), True),
        ((35, 3), lambda: varqc.CorrelatedFlat(0.5 + 0.5 * np.eye(3)), True),
        ((35, 35), lambda: varqc.CorrelatedGaussian(0.5 + 0.5 * np.eye(35)), False),
    ],
)
def test_padding_leaves_j_as_it_is(shape, penalty, is_padded):
    rng, H = np.random.default_rng(0), varqc.Interpolation(GRID, **stations(shape))
    sigma = rng.uniform(1, 2, shape[-1])
    sets = varqc.Observations(3 * rng.normal(size=shape), sigma, H, penalty=penalty())
    assert (padded(sets).values.shape != shape) == is_padded
    cost = jax.jit(lambda one: varqc.Cost(np.zeros(GRID.shape), np.eye(63), one)(np.ones(63)))
    assert float(cost(padded(sets))) == pytest.approx(float(cost(sets)), rel=1e-12)
