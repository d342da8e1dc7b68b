"""optax's optimisers as the solver, and the Result of a control that the user found."""

import jax
import numpy as np
import optax
import pytest
import scipy.optimize

import varqc
from tests.support.problems import POINTS, assert_close, line

CASE = line(bad=[4])
OPTIMISERS = {
    "adam": lambda: optax.adam(0.05),
    "lookahead": lambda: optax.lookahead(optax.adam(0.05), 5, 0.5),
    "a line search": optax.lbfgs,
    "a pause at first": lambda: optax.sgd(optax.linear_schedule(0, 0.01, 5, 9), momentum=0.9),
}


@pytest.mark.parametrize(
    "name", ["adam", *(pytest.param(name, marks=pytest.mark.slow) for name in [*OPTIMISERS][1:])]
)
def test_an_optimiser_finds_the_analysis(name):
    result = CASE.analyse(schedule=varqc.Schedule(solver=OPTIMISERS[name]()))
    assert result.status.solver == "optax"
    assert result.status.converged
    assert_close(result.state, CASE.analyse().state, 1e-3)
    assert np.flatnonzero(result.feedback["line"].rejected).tolist() == [4]


@pytest.mark.filterwarnings("ignore::varqc.ConvergenceWarning")
def test_its_steps_are_exactly_the_optimisers_own_even_uphill():
    optimiser = optax.sgd(0.03, momentum=0.95)
    result = CASE.analyse(schedule=varqc.Schedule(gaussian=150, varqc=0, solver=optimiser))
    A = CASE.H @ np.linalg.cholesky(CASE.B) / CASE.sigma[:, None]
    d, v, velocity = (CASE.y - CASE.H @ CASE.background) / CASE.sigma, np.zeros(POINTS), 0
    for _ in range(150):
        velocity = 0.95 * velocity + v - A.T @ (d - A @ v)
        v = v - 0.03 * velocity
    assert_close(result.control, v, 1e-9)
    assert (np.diff(result.history.cost) > 0.01).any()


def test_an_optimiser_that_was_not_built_is_refused():
    with pytest.raises(varqc.InputError, match=r"optax.adam\(0.05\)"):
        varqc.Schedule(solver=optax.adam)


def test_a_result_from_a_control():
    cost = varqc.Cost(CASE.background, CASE.B, CASE.observations())
    found = scipy.optimize.minimize(jax.jit(jax.value_and_grad(cost)), np.zeros(POINTS), jac=True)
    result, wanted = varqc.Result.from_control(cost, found.x), CASE.analyse()
    assert (result.control == found.x).all()
    assert result.status.converged
    assert result.status.solver == "user"
    assert_close(result.history.cost, [found.fun], 1e-10)
    assert_close(result.feedback["line"].pge, wanted.feedback["line"].pge, 1e-5)

    far = varqc.Result.from_control(cost, np.zeros(POINTS))
    assert not far.status.near_minimum
    assert_close(far.state, CASE.background, 0)
    with pytest.raises(varqc.InputError, match=r"needs \(12,\)"):
        varqc.Result.from_control(cost, np.zeros(5))
