"""Analyses inside jit and vmap, their compilation, and their lowering for a GPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.support.compiling import compilations
from tests.support.problems import LONG, SOLVERS, assert_close, line


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_a_batch_built_inside_jit_and_vmap_has_a_status_for_each_member(solver):
    problems = [line(seed, bad=[seed]) for seed in range(8)]
    prior = np.full(8, 0.01)
    problems[1].y[5] = np.nan
    problems[2].sigma[0], problems[3].sigma[0], prior[4] = -1, np.inf, 1.5
    problems[5].background[:] = np.nan
    problems[6].B[0, 1] = problems[6].B[1, 0] = 3

    def member(arrays, prior):
        return type(problems[0])(**arrays).analyse(prior, SOLVERS[solver])

    stacked = jax.tree.map(lambda *a: np.stack(a), *map(vars, problems))
    result = jax.jit(jax.vmap(member))(stacked, prior)
    assert result.status.ok.tolist() == [True] * 2 + [False] * 5 + [True]
    assert [reasons[1] for reasons in result.status.reasons[2:7]] == ["non-finite"] * 5
    for i in (0, 1, 7):
        assert_close(result.state[i], problems[i].reweighted(~np.isnan(problems[i].y))[0], 1e-8)
    with pytest.raises(varqc.MinimisationError, match=r"member \[2\]"):
        result.status.raise_if_failed()


def test_traced_values_may_be_missing_where_a_fixed_sigma_is_padded():
    sigma = varqc.radiosonde.height_error([500, np.nan])

    @jax.jit
    def cost(y):
        sets = varqc.Observations(y, sigma, np.eye(2), penalty=varqc.Gaussian())
        return varqc.Cost(np.zeros(2), varqc.DenseCovariance(np.eye(2)), sets)(jnp.zeros(2))

    assert_close(cost(np.array([16.8, np.nan])), 2, 1e-14)
    assert np.isnan(cost(np.array([16.8, 1.0])))


def test_new_values_errors_and_parameters_do_not_compile_again():
    def interpolate(H, state):
        return H @ state

    def analyse(problem, prior, half_width):
        H = varqc.FunctionOperator(jax.tree_util.Partial(interpolate, problem.H), linear=True)
        penalty = varqc.GaussianFlat(prior=prior, half_width=half_width)
        sets = varqc.Observations(problem.y, problem.sigma, H, penalty=penalty)
        B = varqc.DenseCovariance(problem.B)
        return varqc.analyse(problem.background, B, sets, schedule=LONG).state

    with compilations() as first:
        analyse(line(0), 0.01, 5.0)
    other = line(1, bad=[2])
    other.B = 2 * other.B
    with compilations() as later:
        assert_close(analyse(other, 0, 3), other.blue(), 1e-8)
        other.y[4] = np.nan
        analyse(other, 0.2, 8.0)
    assert first and not later


def test_progress_is_refused_inside_jit():
    problem = line()
    with pytest.raises(varqc.InputError, match="progress runs on the host"):
        jax.jit(lambda prior: problem.analyse(prior, progress=print))(0.01)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_analysis_lowers_for_cuda(solver):
    """Lowering needs no GPU, and says nothing of how the program runs on one."""
    pressure = np.array([850.0, 700, 500])
    grid = varqc.LatLonGrid(lat=[40, 45, 50], lon=[0, 5, 10], pressure=pressure)
    B = varqc.GridCovariance(grid, sigma=10.0, length=400, vertical_length=0.5)
    H = varqc.Interpolation(grid, lat=[[42], [47]], lon=3, pressure=pressure)
    penalty = varqc.CorrelatedFlat(varqc.radiosonde.height_correlation(pressure))

    def analysis(background, y):
        sets = varqc.Observations(y, 5.0, H, penalty=penalty)
        return varqc.analyse(background, B, sets, schedule=SOLVERS[solver]).state

    export = jax.export.export(jax.jit(analysis), platforms=["cuda"])
    exported = export(np.zeros(grid.shape), np.zeros((2, 3)))
    assert exported.platforms == ("cuda",) and exported.out_avals[0].shape == grid.shape


def test_lowering_for_cuda_can_fail():
    with pytest.raises(NotImplementedError, match="schur"):
        jax.export.export(jax.jit(jax.scipy.linalg.schur), platforms=["cuda"])(np.eye(3))
