"""The Gauss–Newton solver, and the batches of retrievals that it is for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import varqc
from cases import retrievals
from tests.support.problems import assert_close, line

SCHEDULE = varqc.Schedule(solver="gauss-newton")


@pytest.mark.slow
@pytest.mark.rounding
def test_two_thousand_retrievals_in_one_call():
    case = retrievals.Retrievals(2000, gross=0.01)
    batch = case.solve(posterior=True)
    assert batch.status.solver == "gauss-newton"
    assert batch.status.converged.all()
    sigma, kernel = batch.posterior.sigma, batch.posterior.averaging_kernel
    assert np.mean(np.abs(batch.state - case.truth) < sigma) == pytest.approx(0.683, abs=0.01)
    for i in range(0, 2000, 20):
        x, (equivalents, H) = batch.state[i], retrievals.with_jacobian(batch.state[i])
        z = (case.y[i] - equivalents) / retrievals.SIGMA_O
        good = 0.99 * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        weight = good / (good + 0.01 / 10)
        pull = H.T @ (weight * z) / retrievals.SIGMA_O
        assert_close(x - case.background[i], retrievals.B @ pull, 1e-6)
        wanted = retrievals.laplace(x, weight)
        assert_close(sigma[i] / wanted[0], 1, 1e-6)
        assert_close(kernel[i], wanted[1], 1e-6)


@pytest.mark.slow
def test_more_data_than_controls_with_a_gross_error():
    case = line(bad=[4])
    result = case.analyse(schedule=SCHEDULE)
    assert_close(result.state, case.reweighted()[0], 1e-7)
    assert result.status.iterations[0] == 1  # Newton's step is exact for the Gaussian stage


@pytest.mark.slow
def test_in_float32_none_of_them_is_said_to_have_failed():
    with jax.enable_x64(False):
        case = retrievals.Retrievals(2000, gross=0.01)
        batch = case.solve(posterior=True)
    assert batch.state.dtype == np.float32
    assert batch.status.near_minimum.all()
    assert np.mean(np.abs(batch.state - case.truth) < batch.posterior.sigma) > 0.67


@pytest.mark.slow
def test_a_whole_step_that_leaves_the_operators_domain():
    y, background = np.array([-3.0, 3.0, -2.0]), np.ones(3, np.float32)
    sets = varqc.Observations(y, 0.1, jnp.log, penalty=varqc.Gaussian())
    result = varqc.analyse(background, 25 * np.eye(3), sets, schedule=SCHEDULE)
    assert result.status.near_minimum
    assert result.status.iterations.sum() < 200  # in float32 it must notice that it has stalled
    for x, own in zip(result.state, y, strict=True):

        def slope(x, own=own):
            return (x - 1) / 25 - (own - np.log(x)) / 0.01 / x

        assert x == pytest.approx(scipy.optimize.brentq(slope, 1e-4, 50), rel=1e-3)
