"""The schedule, the history and the truth of each status."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.support.problems import DATA, SOLVERS, assert_close, line

either_solver = pytest.mark.parametrize("solver", SOLVERS)


def one_stage(solver, **options):
    return varqc.Schedule(gaussian=300, varqc=0, solver=solver, **options)


@either_solver
@pytest.mark.rounding
def test_converged_stages_stop_early_and_never_climb(solver):
    problem = line(bad=[3])
    result = problem.analyse(schedule=SOLVERS[solver])
    history, status = jax.tree.map(np.asarray, result.history), result.status
    assert status.reasons == ["converged", "converged"] and status.solver == solver
    assert status.stages == ("gaussian", "varqc") and (status.iterations < 60).all()
    status.raise_if_failed()
    for stage in (0, 1):
        cost = history.cost[history.ran & (history.stage == stage)]
        assert len(cost) == status.iterations[stage] + 1
        assert (np.diff(cost) < 1e-10).all()
    z = (problem.y - problem.H @ problem.background) / problem.sigma
    increment = np.asarray(result.increment)
    assert_close(history.cost[0], z @ z / 2, 1e-11)
    J_b = increment @ np.linalg.solve(problem.B, increment) / 2
    assert_close(history.background_cost[-1], J_b, 1e-11)
    assert_close(history.observation_cost[-1], result.feedback["line"].cost, 1e-11)
    assert history.gradient_norm[-1] < 1e-9


def test_the_gaussian_stage_is_conjugate_gradients_and_stops_at_its_limit():
    problem = line(bad=[3])
    result = problem.analyse(schedule=varqc.Schedule(gaussian=3, varqc=0))
    assert result.status.reasons == ["iteration limit"] and result.status.solver == "conjugate"
    assert result.status.ok and not result.status.converged
    assert not result.feedback["line"].rejected.any()

    # Three such steps minimise J over a Krylov space of three dimensions.
    U = np.linalg.cholesky(problem.B)
    G = problem.H @ U / problem.sigma[:, None]
    hessian = np.eye(len(U)) + G.T @ G
    b = G.T @ ((problem.y - problem.H @ problem.background) / problem.sigma)
    K = np.linalg.qr(np.stack([b, hessian @ b, hessian @ hessian @ b], axis=1))[0]
    assert_close(result.increment, U @ K @ np.linalg.solve(K.T @ hessian @ K, K.T @ b), 1e-10)


def test_a_stage_that_outruns_its_record_still_ends_it_with_its_last_iteration():
    sigma = np.geomspace(1e-3, 1, 40)
    sets = varqc.Observations(np.ones(40), sigma, np.eye(40), penalty=varqc.Gaussian())
    arguments = np.zeros(40), varqc.DenseCovariance(np.eye(40)), sets
    result = varqc.analyse(*arguments, schedule=varqc.Schedule(varqc=0, precondition=False))
    assert result.status.iterations[0] > len(result.history.cost) == 65
    assert_close(result.history.cost[-1], varqc.Cost(*arguments)(result.control), 1e-9)


@either_solver
@pytest.mark.rounding
def test_a_tolerance_below_rounding_stalls_at_the_answer(solver):
    problem = line()
    result = problem.analyse(schedule=one_stage(solver, tolerance=0.0))
    assert result.status.reasons == ["stalled"] and result.status.ok
    assert_close(result.state, problem.blue(), 1e-8)


@jax.custom_vjp
def wrong_adjoint(x):
    return x


wrong_adjoint.defvjp(lambda x: (x, None), lambda _, slope: (-slope,))


@pytest.mark.parametrize(
    ("solver", "dtype"),
    [("conjugate", np.float64), ("conjugate", np.float32), ("lbfgs", np.float64)],
)
@pytest.mark.parametrize("size", [1, 0.03])
def test_a_wrong_adjoint_fails_the_line_search_and_keeps_the_last_point(solver, dtype, size):
    H = varqc.FunctionOperator(wrong_adjoint, linear=True)
    sets, B = varqc.Observations(size * np.arange(3.0), 1.0, H), varqc.DenseCovariance(np.eye(3))
    result = varqc.analyse(np.zeros(3, dtype), B, sets, schedule=one_stage(solver))
    assert result.status.reasons == ["line search failed"] and not result.status.ok
    assert not result.state.any()
    with pytest.raises(varqc.MinimisationError, match=r"gaussian stage.*custom derivative"):
        result.status.raise_if_failed()


@either_solver
@pytest.mark.rounding
def test_an_overflow_is_non_finite(solver):
    problem = line()
    problem.y[0] = 1e200
    result = problem.analyse(0.0, SOLVERS[solver])
    assert result.status.reasons == ["non-finite"] * 2 and not result.status.ok
    assert (result.state == problem.background).all()
    with pytest.raises(varqc.MinimisationError, match="NaN or infinite"):
        result.status.raise_if_failed()


@pytest.mark.rounding
def test_lbfgs_backs_away_from_the_edge_of_an_operators_domain():
    sets, B = varqc.Observations([-3.0], 0.1, jnp.log), varqc.DenseCovariance([[1.0]])
    result = varqc.analyse([0.5], B, sets, schedule=one_stage("auto"))
    x = float(result.state[0])
    assert result.status.ok
    assert x - 0.5 == pytest.approx((-3 - np.log(x)) / 0.01 / x, abs=1e-6)


class Lopsided(varqc.Penalty):
    """Far steeper for positive z, so that a step from the other side overshoots."""

    def rho(self, z):
        return jnp.where(z > 0, 50, 0.02) * z**2 / 2


def test_the_conjugate_step_is_shortened_where_a_penalty_rises_above_its_quadratic():
    problem = line()
    sets = varqc.Observations(problem.y, problem.sigma, problem.H, penalty=Lopsided())
    B, schedule = varqc.DenseCovariance(problem.B), varqc.Schedule(gaussian=0, varqc=1000)
    result = varqc.analyse(problem.background, B, sets, schedule=schedule)
    assert result.status.converged and (np.diff(result.history.cost) < 1e-10).all()
    above = problem.y > problem.H @ result.state
    assert 0 < above.sum() < DATA
    weighted = dataclasses.replace(problem, sigma=problem.sigma / np.where(above, 50, 0.02) ** 0.5)
    assert_close(result.state, weighted.blue(), 1e-8)


def test_progress_counts_up_to_the_total_and_leaves_the_answer_alone():
    problem, calls = line(bad=[3]), []
    result = problem.analyse(progress=lambda *call: calls.append(call))
    assert_close(result.state, problem.reweighted()[0], 1e-8)
    first, second = result.status.iterations.tolist()
    done = [*range(1, first), 200, *range(201, 200 + second), 400]
    assert calls == [(count, 400) for count in done]


@pytest.mark.slow
def test_progress_works_with_compilation_switched_off():
    problem = line(bad=[3])
    with jax.disable_jit():
        result = problem.analyse(progress=lambda *call: None)
    assert_close(result.state, problem.reweighted()[0], 1e-8)


def test_progress_that_asks_for_an_interval_is_called_less_often():
    problem, calls = line(bad=[3]), []

    def progress(done, total):
        calls.append(done)

    progress.interval = float("inf")
    result = problem.analyse(progress=progress)
    assert_close(result.state, problem.reweighted()[0], 1e-8)
    assert calls[:3] == [1, 3, 7] and calls[-1] == 400
