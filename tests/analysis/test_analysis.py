"""Whole analyses of arrays, against dense solutions."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import varqc
from tests.support import oracles
from tests.support.problems import DATA, LONG, POINTS, SOLVERS, assert_close, line

either_solver = pytest.mark.parametrize("schedule", SOLVERS.values(), ids=SOLVERS)


@either_solver
@pytest.mark.parametrize("seed", range(5))
def test_no_prior_gives_the_blue(schedule, seed):
    problem = line(seed, bad=[3])
    result = problem.analyse(0.0, schedule)
    assert result.status.ok
    assert_close(result.state, problem.blue(), 1e-8)


@either_solver
def test_a_singular_covariance_gives_the_blue(schedule):
    problem = line()
    root = np.random.default_rng(0).normal(size=(POINTS, 3))
    root[5] = 0
    problem.B = root @ root.T
    result = problem.analyse(0.0, schedule)
    assert_close(result.state, problem.blue(), 1e-8)
    assert result.increment[5] == 0


@either_solver
@pytest.mark.parametrize("seed", range(3))
def test_gross_errors_are_rejected_as_in_a_dense_solution(schedule, seed):
    problem = line(seed, bad=[3, 11])
    result, (state, pge) = problem.analyse(schedule=schedule), problem.reweighted()
    feedback = result.feedback["line"]
    assert_close(result.state, state, 1e-8)
    assert_close(result.increment, state - problem.background, 1e-8)
    assert np.flatnonzero(feedback.rejected).tolist() == [3, 11]
    assert_close(feedback.pge, pge, 1e-8)
    assert_close(feedback.weight, 1 - pge, 1e-8)
    assert_close(feedback.background_departure, problem.y - problem.H @ problem.background, 1e-12)
    assert_close(feedback.analysis_departure, problem.y - problem.H @ state, 1e-8)


def test_rejection_begins_at_a_pge_of_three_quarters():
    problem = line()
    problem.B = 0 * problem.B
    z = np.resize([3.7622, 3.7624, -3.7622, -3.7624], DATA)
    problem.y = problem.H @ problem.background + z * problem.sigma
    assert problem.analyse().feedback["line"].rejected.tolist() == [False, True] * (DATA // 2)


@either_solver
def test_missing_equals_deleted(schedule):
    problem, gone = line(bad=[3]), np.arange(DATA) % 4 == 0
    problem.y[gone], problem.sigma[0], problem.sigma[4] = np.nan, np.nan, 0
    result = problem.analyse(schedule=schedule)
    feedback = result.feedback["line"]
    assert_close(result.state, problem.reweighted(~gone)[0], 1e-8)
    assert np.isnan(feedback.pge[gone]).all() and np.isnan(feedback.analysis_departure[gone]).all()
    assert not feedback.weight[gone].any() and not feedback.rejected[gone].any()


@either_solver
def test_a_placeholder_value_does_no_harm(schedule):
    problem = line()
    problem.y[7] = 1e6
    result = problem.analyse(schedule=schedule)
    assert result.status.ok
    assert np.flatnonzero(result.feedback["line"].rejected).tolist() == [7]
    assert_close(result.state, problem.reweighted(np.arange(DATA) != 7)[0], 1e-8)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_and_order_change_nothing(factor):
    problem = line(bad=[3])
    wanted, order = problem.reweighted()[0], np.random.default_rng(0).permutation(DATA)
    problem.background, problem.B = factor * problem.background, factor**2 * problem.B
    problem.y, problem.sigma = factor * problem.y[order], factor * problem.sigma[order]
    problem.H = problem.H[order]
    assert_close(problem.analyse().state / factor, wanted, 1e-8)


@either_solver
def test_float32_keeps_the_digits_of_the_increment(schedule):
    problem = line(bad=[3])
    problem.H = np.eye(POINTS)[np.arange(DATA) % POINTS]
    problem.background = (problem.background + 16_000).astype(np.float32)
    departures = np.random.default_rng(0).normal(size=DATA) + 12 * (np.arange(DATA) == 3)
    problem.y = (problem.H @ problem.background + departures).astype(np.float32)
    result = problem.analyse(schedule=schedule)
    assert result.status.ok
    assert result.state.dtype == result.feedback["line"].pge.dtype == np.float32
    # The state itself is spaced 1e-3 apart.
    assert_close(result.increment, problem.reweighted()[0] - problem.background, 2e-4)


def test_no_observations_return_the_background():
    problem = line()
    result = varqc.analyse(problem.background, varqc.DenseCovariance(problem.B), [])
    assert (result.state == problem.background).all()
    assert result.status.converged and result.feedback == {}


def test_empty_sets_return_the_background():
    grid, background = varqc.CartesianGrid(y=[0, 1], x=[0, 1]), np.arange(4.0).reshape(2, 2)
    profiles = varqc.CorrelatedFlat(np.eye(3))
    sets = [
        varqc.Observations([], 1.0, varqc.Interpolation(grid, y=[], x=[])),
        varqc.Observations(np.zeros((0, 3)), 1.0, np.zeros((0, 4)), penalty=profiles),
    ]
    result = varqc.analyse(background, varqc.DenseCovariance(np.eye(4)), sets)
    assert (result.state == background).all() and result.status.converged
    assert result.feedback["set1"].pge.shape == (0, 3)


@either_solver
def test_all_missing_returns_the_background(schedule):
    problem = line()
    problem.y[:] = np.nan
    result = problem.analyse(schedule=schedule)
    assert (result.state == problem.background).all() and result.status.converged


@either_solver
def test_all_rejected_returns_the_background(schedule):
    problem = line()
    problem.y += 1000 * (-1) ** np.arange(DATA)
    result = problem.analyse(schedule=schedule)
    assert result.feedback["line"].rejected.all() and result.status.converged
    assert_close(result.state, problem.background, 1e-12)


@either_solver
def test_a_gap_in_the_background_that_nothing_reads_stays_a_gap(schedule):
    problem = line()
    problem.H[:, 0] = 0
    wanted = problem.blue()
    wanted[0] = problem.background[0] = np.nan
    assert_close(problem.analyse(0.0, schedule).state, wanted, 1e-8)


def test_winds_in_a_dict_state_do_not_depend_on_the_axes():
    problem, rng = line(), np.random.default_rng(1)
    B = varqc.DenseCovariance(problem.B)
    H = varqc.FunctionOperator(
        lambda x: jnp.stack([problem.H @ x["u"], problem.H @ x["v"]], -1), linear=True
    )
    winds = rng.normal(size=(DATA, 2))
    winds[2], winds[9] = (9, 0), (-5, 5)

    def analysed(y, prior=0.01):
        sets = varqc.Observations(y, 1.0, H, penalty=varqc.JointFlat(prior=prior))
        zero = np.zeros(POINTS)
        result = varqc.analyse({"v": zero, "u": zero}, {"u": B, "v": B}, sets, schedule=LONG)
        return np.stack([result.state["u"], result.state["v"]], -1), result.feedback["set0"]

    turn = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    (state, feedback), (turned, turned_feedback) = analysed(winds), analysed(winds @ turn)
    assert_close(turned, state @ turn, 1e-8)
    assert_close(turned_feedback.pge, feedback.pge, 1e-8)
    assert np.argwhere(feedback.rejected).tolist() == [[2, 0], [2, 1], [9, 0], [9, 1]]
    wanted = oracles.blue(np.zeros((POINTS, 2)), problem.B, problem.H, np.eye(DATA), winds)
    assert_close(analysed(winds, 0.0)[0], wanted, 1e-8)


def test_one_covariance_couples_the_arrays_of_a_dict_and_sets_add_up():
    problem = line()
    background = {"b": problem.background[4:].reshape(2, 4), "a": problem.background[:4]}
    sets = [
        varqc.Observations(problem.y[s], problem.sigma[s], problem.H[s], penalty=varqc.Gaussian())
        for s in (slice(5), slice(5, None))
    ]
    result = varqc.analyse(background, varqc.DenseCovariance(problem.B), sets, schedule=LONG)
    assert_close(result.state["a"], problem.blue()[:4], 1e-8)
    assert_close(result.state["b"], problem.blue()[4:].reshape(2, 4), 1e-8)


class Cauchy(varqc.Penalty):
    def rho(self, z):
        return jnp.log1p(z**2 / 2)


def test_a_non_linear_operator_and_a_users_penalty_reach_the_minimum():
    problem = line()
    y = (problem.H @ problem.background) ** 2 / 20 + np.where(np.arange(DATA) == 6, 15, 0.5)
    y[2] = np.nan
    squares = varqc.Observations(y, 1.0, lambda x: (problem.H @ x) ** 2 / 20, penalty=Cauchy())
    B = varqc.DenseCovariance(problem.B)
    result = varqc.analyse(problem.background, B, squares, schedule=varqc.Schedule(gaussian=0))

    def stationary(x):
        z = np.nan_to_num(y - (problem.H @ x) ** 2 / 20)
        pull = problem.H.T @ (z / (1 + z**2 / 2) * (problem.H @ x) / 10)
        return x - problem.background - problem.B @ pull

    feedback = result.feedback["set0"]
    assert result.status.solver == "lbfgs"
    assert_close(result.state, scipy.optimize.fsolve(stationary, problem.background), 1e-7)
    assert np.flatnonzero(feedback.rejected).tolist() == [6] and np.isnan(feedback.pge).all()
