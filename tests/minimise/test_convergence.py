"""The default schedule on hard networks, against dense solutions."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import varqc
from cases.networks import GRID, twin
from tests.support import oracles
from tests.support.problems import assert_close

GAMMA = 0.01 * np.sqrt(2 * np.pi) / (0.99 * 10)


@functools.cache
def unit_root():
    """U for σ_b = 1, of shape (grid points, controls)."""
    B = twin(0, 1, 1).B
    return (
        np.asarray(jax.jit(jax.vmap(B.__call__))(np.eye(B.control_size)))
        .reshape(B.control_size, -1)
        .T
    )


def nearest_minimum(case, sigma_b, state):
    """Reweighted least squares on dense matrices, from ``state`` until nothing changes."""
    index, weight = (np.asarray(a) for a in case.H._stencil)
    H = scipy.sparse.csr_array((weight.ravel(), index.ravel(), 4 * np.arange(len(index) + 1)))
    H.resize(len(index), state.size)
    B, x = sigma_b**2 * unit_root() @ unit_root().T, np.asarray(state, float).ravel()
    for _ in range(30):
        good = np.exp(-((case.values - H @ x) ** 2) / 2)
        weighted = H.T * (good / (GAMMA + good))
        last, x = (
            x,
            np.linalg.solve(np.eye(len(x)) + B @ (weighted @ H), B @ (weighted @ case.values)),
        )
        if np.abs(x - last).max() < 1e-4:
            return x.reshape(GRID.shape)
    raise AssertionError("The analysis is so far from a minimum that reweighting does not settle.")


@pytest.mark.parametrize(
    ("stations", "sigma_b", "towns", "dtype"),
    [
        (3000, 12, True, np.float64),
        (3000, 30, False, np.float64),
        pytest.param(3000, 2, False, np.float64, marks=pytest.mark.slow),
        pytest.param(20_000, 2, True, np.float64, marks=pytest.mark.slow),
        pytest.param(20_000, 30, True, np.float64, marks=pytest.mark.slow),
        pytest.param(20_000, 30, False, np.float64, marks=pytest.mark.slow),
        pytest.param(20_000, 30, True, np.float32, marks=pytest.mark.slow),
    ],
)
@pytest.mark.rounding
@pytest.mark.slow
def test_the_default_reaches_its_minimum_in_few_iterations(stations, sigma_b, towns, dtype):
    case = twin(1, stations, sigma_b, towns=towns)
    result = case.analyse(dtype=dtype)
    assert result.status.reasons == ["converged"] * 2 and result.status.near_minimum
    assert result.status.iterations.sum() < 300
    assert_close(result.state, nearest_minimum(case, sigma_b, result.state), 0.02)
    assert result.feedback["stations"].rejected.mean() < 0.002


def test_the_bare_scheme_stops_far_from_the_minimum_and_says_so():
    bare = varqc.Schedule(gaussian=30, varqc=40, first_guess=None, precondition=False)
    with pytest.warns(varqc.ConvergenceWarning, match="far from a minimum.*more iterations"):
        result = twin(1, 3000, 12, towns=True).analyse(schedule=bare)
    assert result.status.iterations.tolist() == [30, 40]
    assert result.status.ok and not result.status.near_minimum


def ill_conditioned():
    """A B and an H with no geometry, whose Hessian spans six decades."""
    rng = np.random.default_rng(0)
    vectors = np.linalg.qr(rng.normal(size=(130, 130)))[0]
    U = vectors * np.geomspace(100, 0.01, 130)
    H = rng.normal(size=(150, 130))
    return U @ U.T, H, H @ U @ rng.normal(size=130) + rng.normal(size=150)


@pytest.mark.parametrize("solver", ["conjugate", "lbfgs"])
def test_matrices_with_no_geometry_are_preconditioned(solver):
    B, H, y = ill_conditioned()
    sets, schedule = varqc.Observations(y, 1.0, H), varqc.Schedule(varqc=0, solver=solver)
    result = varqc.analyse(np.zeros(130), varqc.DenseCovariance(B), sets, schedule=schedule)
    assert result.status.near_minimum and result.status.iterations[0] < 60
    assert_close(result.state, oracles.blue(np.zeros(130), B, H, np.eye(150), y), 1e-6)


@pytest.mark.slow
@pytest.mark.rounding
def test_a_non_linear_operator_converges():
    B, H, y = ill_conditioned()

    def bent(x):
        return H @ x + 100 * jnp.sin(H @ x / 400)

    truth = np.linalg.lstsq(H, y)[0]
    values = np.asarray(bent(truth)) + np.random.default_rng(1).normal(size=150)
    problem = np.zeros(130), varqc.DenseCovariance(B), varqc.Observations(values, 1.0, bent)
    result = varqc.analyse(*problem)
    assert result.status.near_minimum and result.status.iterations.sum() < 300
    assert np.linalg.norm(jax.grad(varqc.Cost(*problem))(result.control)) < 1e-3


def split(schedule=None):
    sets = varqc.Observations(np.repeat([4.0, -4.0], 25), 1.0, np.ones((50, 1)), name="y")
    return varqc.analyse(np.zeros(1), varqc.DenseCovariance(np.eye(1)), sets, schedule=schedule)


@pytest.mark.rounding
def test_a_maximum_is_left_for_a_minimum():
    result, x = split(), np.linspace(0, 5, 500_001)
    J = x**2 / 2 + 25 * sum(
        np.log((GAMMA + 1) / (GAMMA + np.exp(-((y - x) ** 2) / 2))) for y in (4, -4)
    )
    assert result.status.converged and result.feedback["y"].rejected.sum() == 25
    assert_close([abs(result.state[0]), result.history.cost[-1]], [x[J.argmin()], J.min()], 1e-5)


@pytest.mark.slow
@pytest.mark.rounding
def test_a_saddle_between_two_data_is_found_among_many_others():
    random, size = np.random.default_rng(0), 200_000
    sigma = np.r_[1, random.uniform(0.1, 10, size)]
    y = np.r_[3.5, -3.5, random.normal(0, np.hypot(1, sigma[1:]))]
    H = varqc.FunctionOperator(lambda x: jnp.r_[x[:1], x], linear=True)
    B = varqc.DiagonalCovariance(sigma=sigma)
    result = varqc.analyse(np.zeros(size + 1), B, varqc.Observations(y, 1.0, H))
    assert_close(abs(result.state[0]), 3.5 / 2, 0.05)  # as if one of the two were alone


def test_a_maximum_that_there_is_no_iteration_to_leave_is_not_called_converged():
    with pytest.warns(varqc.ConvergenceWarning, match="saddle"):
        status = split(varqc.Schedule(stages=[varqc.Stage("varqc", 0)])).status
    assert status.reasons == ["saddle"] and not status.converged
    with pytest.raises(varqc.MinimisationError, match="saddle or a maximum"):
        status.raise_if_failed()


@pytest.mark.rounding
def test_a_saddle_of_a_non_linear_operator_is_left_without_quality_control():
    # J = x²/2 + (5 − x²)²/2 in the first value, and a bowl in the others.
    def H(x):
        return x.at[0].multiply(x[0])

    sets = varqc.Observations([5.0, *[1.0] * 19], 1.0, H, penalty=varqc.Gaussian())
    result = varqc.analyse(np.zeros(20), varqc.DenseCovariance(np.eye(20)), sets)
    assert_close(np.abs(result.state), [np.sqrt(4.5), *[0.5] * 19], 1e-7)


@pytest.mark.parametrize(("dtype", "within"), [(np.float64, 1e-6), (np.float32, 1e-2)])
@pytest.mark.slow
def test_the_readme_example_has_a_gradient_under_jit(dtype, within):
    x = np.linspace(0, 10, 101)
    B, H = varqc.DenseCovariance(np.exp(-0.5 * (x[:, None] - x) ** 2)), np.eye(101)[::5]
    y = H @ np.sin(x) + np.random.default_rng(0).normal(0, 0.15, 21) + 2.5 * (np.arange(21) == 9)

    def total(y):
        sets = varqc.Observations(y, 0.15, H)
        return jnp.square(varqc.analyse(np.zeros(101, y.dtype), B, sets).state).sum()

    differences = [(total(y + step) - total(y - step)) / 2e-4 for step in 1e-4 * np.eye(21)]
    assert_close(jax.jit(jax.grad(total))(y.astype(dtype)), differences, within)


@pytest.mark.slow
def test_a_hard_network_has_a_gradient_under_jit():
    case, step = twin(1, 3000, 12, towns=True), 1e-3 * np.random.default_rng(0).normal(size=3000)

    def total(values):
        return jnp.square(case.analyse(values).state).mean()

    difference = float(total(case.values + step) - total(case.values - step)) / 2
    assert float(jax.jit(jax.grad(total))(case.values) @ step) == pytest.approx(
        difference, rel=1e-3
    )
