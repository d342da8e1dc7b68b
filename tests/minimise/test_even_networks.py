"""The preconditioner that comes from B's own modes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from cases.networks import twin
from tests.support.problems import assert_close
from varqc.minimise._preconditioner import preconditioner

PLANE = varqc.CartesianGrid(y=np.arange(24), x=np.arange(30), height=np.array([0.0, 300, 900]))
GLOBE = varqc.LatLonGrid(lat=np.r_[90:-91:-10], lon=np.r_[:360:10])


@jax.jit
def whitened(B, precision, vector):
    """Sᵀ (I + Uᵀ diag(precision) U) S × vector, by way of U itself."""
    modes = B._modes(precision)
    control = modes.root(vector)
    increment, transposed = jax.vjp(B, control)
    back = transposed(jax.tree.map(jnp.multiply, precision, increment))[0]
    return modes.root_transposed(control + back)


def test_the_modes_are_exact_where_the_precision_is_a_product():
    plane = varqc.GridCovariance(
        PLANE, sigma=3.0, length=3.0, correlation="gaussian", vertical_length=500.0
    )
    globe = varqc.GridCovariance(GLOBE, sigma=2.0, length=900.0)
    z, y, x = np.ogrid[:3, :24, :30]
    precision = {
        "plane": (1.0 + z) * (y > 5) * (2 + np.sin(x / 4)),
        "globe": np.cos(np.radians(GLOBE.lat))[:, None] * np.full(36, 20.0),
    }
    B = varqc.BlockCovariance({"plane": plane, "globe": globe})
    vector = np.random.default_rng(0).normal(size=B.control_size)
    assert_close(whitened(B, precision, vector), vector, 0.02)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.slow
def test_a_large_even_network_converges_in_few_iterations(dtype):
    rng = np.random.default_rng(0)
    grid = varqc.CartesianGrid(y=np.arange(120), x=np.arange(120))
    B = varqc.GridCovariance(grid, sigma=4.0, length=6.0, correlation="gaussian")
    H = varqc.Interpolation(grid, y=rng.uniform(0, 119, 12_000), x=rng.uniform(0, 119, 12_000))
    values = np.asarray(H(B(rng.normal(size=B.control_size)))) + rng.normal(size=12_000)
    values[::50] += 10
    sets = varqc.Observations(values, 1.0, H)
    result = varqc.analyse(np.zeros(grid.shape, dtype), B, sets)
    assert result.status.converged and result.status.iterations[0] < 20
    gradient = jax.jit(jax.grad(varqc.Cost(np.zeros(grid.shape), B, sets)))
    # The Hessian is about the identity or more, so this bounds the distance to the minimum.
    assert np.linalg.norm(gradient(result.control.astype(float))) < 0.02


def test_towns_are_left_to_lanczos():
    case = twin(1, 10_000, 12, towns=True)
    cost = varqc.Cost(case.truth, case.B, varqc.Observations(case.values, 1.0, case.H))
    M = preconditioner(cost.gaussian(), cost._zero())
    assert M.uses_low_rank and not M.uses_modes


def _on_a_line(reach, sigma_o, length):
    """150 data, a twentieth of them bad, over the first ``reach`` of 48 points."""
    random, x = np.random.default_rng(0), np.arange(48)
    r = np.abs(x[:, None] - x) / length
    B = (1 + r) * np.exp(-r)
    H = np.clip(1 - np.abs(random.uniform(0, reach - 1, (150, 1)) - x), 0, None)
    errors = random.normal(size=150) + 12 * (random.random(150) < 0.05)
    y = H @ np.linalg.cholesky(B) @ random.normal(size=48) + sigma_o * errors
    return np.zeros(48), B, varqc.Observations(y, sigma_o, H)


def test_a_small_matrix_has_modes_that_serve_only_where_they_save_iterations():
    def both(problem):
        schedules = (varqc.Schedule(precondition=on, tolerance=1e-6) for on in (True, False))
        results = [varqc.analyse(*problem, schedule=schedule) for schedule in schedules]
        assert_close(results[0].state, results[1].state, 1e-4)
        return [result.status.iterations.sum() for result in results]

    fewer, plain = both(_on_a_line(48, 0.3, 4))
    assert 3 * fewer < plain
    same, plain = both(_on_a_line(20, 0.3, 1))
    assert same == pytest.approx(plain, abs=3)


def test_a_traced_matrix_has_the_same_modes_and_they_are_exact_for_even_data():
    B = _on_a_line(48, 1.0, 4)[1]
    vector, precision = np.random.default_rng(0).normal(size=48), np.full(48, 7.0)
    traced = jax.jit(lambda matrix: whitened(varqc.DenseCovariance(matrix), precision, vector))
    assert_close(traced(B), vector, 1e-8)
    assert_close(whitened(varqc.DenseCovariance(B), precision, vector), vector, 1e-8)
