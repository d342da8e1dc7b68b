"""Every compiled path lowers for CUDA, in both precisions. That is not to run it on a GPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.testing.test_conformance import GRID, MAP, PENALTIES, PRESSURE
from varqc import Schedule, Stage
from varqc._arrays import cast
from varqc.analysis import _batch, _chunks
from varqc.analysis._devices import mesh_of

EVERY_STAGE = [Stage(name, 3) for name in ("huber", "gaussian", "varqc", "search", "vqc")]
PLACES = {"lat": [[41.0], [49.0]], "lon": 5.0, "pressure": PRESSURE}
B = varqc.GridCovariance(GRID, sigma=2, length=500, vertical_length=0.5)
H = varqc.Interpolation(GRID, **PLACES)
Y = np.ones((2, PRESSURE.size))
C15 = (np.eye(15) + 1) / 2


def lowered(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    return text


def every_penalty():
    sets = [
        varqc.Observations(Y, 1, H, penalty=build(PRESSURE, 1.0)) for build in PENALTIES.values()
    ]
    return (
        (lambda *a: varqc.analyse(*a, schedule=Schedule(gaussian=0))),
        np.zeros(GRID.shape),
        B,
        sets,
    )


def every_stage_from_a_start():
    def run(background, *rest):
        return varqc.analyse(
            background, *rest, schedule=Schedule(stages=EVERY_STAGE), start=background + 1
        )

    return run, np.zeros(GRID.shape), B, varqc.Observations(Y, 1, H)


def lbfgs_with_balance_and_its_derivative():
    def run(background, balanced, speed, y):
        return varqc.analyse(background, balanced, varqc.Observations(y, 1, speed)).state["u"].sum()

    balanced = varqc.BalancedCovariance(GRID, height=B, keys=("h", "u", "v"))
    state = dict.fromkeys("huv", np.ones(GRID.shape))
    return jax.grad(run, 3), state, balanced, varqc.WindSpeed(GRID, u="u", v="v", **PLACES), Y


def composed_covariances():
    local = varqc.GridCovariance(MAP, sigma=1, length=300)
    ensemble = varqc.EnsembleCovariance(np.arange(24.0).reshape(4, *MAP.shape), localisation=local)
    hybrid = varqc.SumCovariance([ensemble, varqc.ScaledCovariance(local, sigma=2.0)])

    def run(background, hybrid, matrix):
        sets = varqc.Observations(jnp.ones(6), 1, lambda x: x["a"].ravel() + x["b"])
        blocks = {"a": hybrid, "b": varqc.DenseCovariance(matrix)}
        return varqc.analyse(background, blocks, sets, devices=jax.devices())

    return run, {"a": np.zeros(MAP.shape), "b": np.zeros(6)}, hybrid, np.eye(6)


def many_profiles_in_a_tall_domain():
    grid = varqc.CartesianGrid(y=np.arange(200), x=np.arange(15))
    tall = varqc.GridCovariance(grid, sigma=1, length=2.5, correlation="gaussian")
    points = varqc.Interpolation(grid, y=np.linspace(0, 199, 2000)[:, None], x=np.arange(15))
    sets = varqc.Observations(np.ones((2000, 15)), 1, points, penalty=varqc.CorrelatedFlat(C15))
    return varqc.analyse, np.zeros(grid.shape), tall, sets


def a_search_by_gauss_newton():
    sets = varqc.Observations(
        np.ones(15), 1, jnp.exp, penalty=varqc.CorrelatedFlat(C15, order="search")
    )
    schedule = Schedule(gaussian=0, solver="gauss-newton")
    return (
        (lambda *a: varqc.analyse(*a, schedule=schedule)),
        np.zeros(15),
        varqc.DenseCovariance(C15),
        sets,
    )


def posteriors():
    def run(*problem):
        result = varqc.analyse(*problem, schedule=Schedule(varqc=0), posterior=True)
        return result.posterior, varqc.posterior(*problem, result, samples=2, matrices=False)

    errors = varqc.CorrelatedGaussian(varqc.radiosonde.height_correlation(PRESSURE))
    return run, np.zeros(GRID.shape), B, varqc.Observations(Y, 1, H, penalty=errors)


def a_chunk_of_a_batch():
    members = varqc.Members(np.zeros((3, *GRID.shape)))
    stacks = _chunks._stacks(members, B, varqc.Observations(Y, 1, H))
    layout, own, shared, _ = _chunks._arranged(stacks)
    job = _batch._Analysis(Schedule(), polish=True)
    static = layout, job, mesh_of(jax.devices()), _chunks._together
    return (lambda *a: _chunks._run_chunk(*static, *a)), (np.arange(3), own, None), shared


@pytest.mark.filterwarnings("ignore:.*float64")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "path",
    [
        every_penalty,
        every_stage_from_a_start,
        lbfgs_with_balance_and_its_derivative,
        composed_covariances,
        many_profiles_in_a_tall_domain,
        a_search_by_gauss_newton,
        posteriors,
        a_chunk_of_a_batch,
    ],
)
@pytest.mark.slow
def test_it_lowers(path, dtype):
    with jax.enable_x64(dtype == np.float64):
        function, *arguments = path()
        assert ("f64" in lowered(function, *cast(arguments, dtype))) == (dtype == np.float64)


def test_what_cuda_cannot_do_does_not_lower():
    with pytest.raises(NotImplementedError):
        lowered(jax.scipy.linalg.schur, np.eye(2))
    with pytest.raises((NotImplementedError, ValueError)):
        lowered(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2))
