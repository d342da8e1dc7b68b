"""The posterior, against dense algebra in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

import varqc
from tests.support import oracles
from tests.support.problems import DATA, POINTS, assert_close, line
from varqc.analysis import _draws

LINE = line(bad=[3])
PROBLEM = LINE.background, LINE.B, [LINE.observations()]


def laplace(B, H, precision, extra=0):
    """The covariance, the gain and the averaging kernel. B may be singular."""
    P = np.linalg.solve(np.eye(len(B)) + B @ (H.T @ precision @ H + extra), B)
    return P, P @ H.T @ precision, P @ H.T @ precision @ H


def of_line(case):
    return laplace(case.B, case.H, np.diag((1 - case.reweighted()[1]) / case.sigma**2))


def assert_matrices(found, wanted, name, within=1e-7):
    assert_close(found.covariance, wanted[0], within)
    assert_close(found.gain[name].reshape(wanted[1].shape), wanted[1], within)
    assert_close(found.averaging_kernel, wanted[2], within)


def test_the_matrices_and_samples_with_a_rejected_datum():
    result, wanted = LINE.analyse(), of_line(LINE)
    found = varqc.posterior(*PROBLEM, result, samples=20_000, seed=1)
    assert_matrices(found, wanted, "line")
    assert_close(found.gain["line"][:, 3], 0, 1e-12)
    assert_close(found.sigma**2, wanted[0].diagonal(), 1e-7)
    assert found.sampling_error == 0
    assert_close(found.samples.mean(axis=0), result.state, 0.02)
    assert_close(np.cov(found.samples.T), wanted[0], 0.015)


def test_a_dict_state_a_term_a_wide_root_and_a_rejected_level_of_a_correlated_report():
    C = 0.7 ** abs(np.arange(4)[:, None] - np.arange(4))
    y = (LINE.H @ LINE.background + 0.3 + 30 * (np.arange(DATA) == 5))[:8]
    y[2] = np.nan
    sondes = varqc.Observations(
        y.reshape(2, 4),
        0.5,
        lambda x: LINE.H[:8] @ x["t"] + jnp.sin(x["bias"]),
        penalty=varqc.CorrelatedFlat(C, prior=1e-9, order=1),
    )
    monitored = varqc.Observations(np.zeros(13), 1e-3, np.eye(13), passive=True)
    smooth = varqc.Term(lambda x: (jnp.diff(x["t"] - LINE.background) ** 2).sum())
    B = {"t": varqc.SumCovariance([LINE.B, LINE.B]), "bias": [[0.25]]}
    problem = {"t": LINE.background, "bias": np.zeros(1)}, B, [sondes, smooth, monitored]
    result = varqc.analyse(*problem, schedule=varqc.Schedule(gaussian=0), posterior=True)

    kept, precision = ~np.isin(range(8), [2, 5]), np.zeros((8, 8))
    precision[np.ix_(kept, kept)] = np.linalg.inv(0.25 * block_diag(C, C)[np.ix_(kept, kept)])
    H = np.c_[np.full(8, np.cos(result.state["bias"])), LINE.H[:8]]
    D = np.diff(np.eye(13)[1:], axis=0)
    wanted = laplace(block_diag(0.25, 2 * LINE.B), H, precision, 2 * D.T @ D)
    assert_matrices(result.posterior, wanted, "set0", 1e-6)
    assert list(result.posterior.gain) == ["set0"]
    variance = varqc.diagnostics.analysis_variance(*problem, result)
    assert_close(variance["t"], wanted[0].diagonal()[1:], 1e-6)


@pytest.mark.slow
def test_a_batch_and_vmap_and_a_member_that_fails():
    cases = [line(bad=bad) for bad in ([3], [], [7, 15])]
    y = np.array([case.y for case in cases])

    def sets(own):
        return varqc.Observations(own["y"], own["scale"] * LINE.sigma, LINE.H, name="line")

    values = {"y": y[[0, 1, 2, 0, 0]], "scale": np.array([1.0, 1, 1, -1, 1])}
    members = LINE.background, LINE.B, varqc.Members(values, sets)
    with pytest.warns(varqc.ConvergenceWarning):
        batch = varqc.analyse_batch(*members, posterior=True)
    drawn = varqc.posterior(*members, batch, samples=3)
    assert drawn.samples.shape == (5, 3, POINTS)
    assert abs(drawn.samples[0] - drawn.samples[4]).min() > 1e-6

    def one(own, key):
        problem = LINE.background, LINE.B, sets(own)
        return varqc.posterior(*problem, varqc.analyse(*problem), samples=3, seed=key)

    mapped = jax.jit(jax.vmap(one))(values, jax.random.split(jax.random.key(0), 5))
    for found in (batch.posterior, drawn, mapped):
        assert np.isnan(found.sigma[3]).all()
        for index, case in enumerate(cases):
            assert_matrices(jax.tree.map(lambda a, i=index: a[i], found), of_line(case), "line")


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "strength"), [(3000, 0), (10, 0), (10, 300)])
def test_samples_with_no_matrices(limit, strength, monkeypatch):
    monkeypatch.setattr(_draws, "FACTORISED", limit)
    x, data = np.arange(30), 15 + limit % 7  # a shape of its own, for a program of its own
    B, H = oracles.soar(abs(x[:, None] - x) / 2), np.eye(30)[:data]
    y = 50.0 * (np.arange(data) == data - 1)
    smooth = [varqc.Term(lambda x: strength * (jnp.diff(x) ** 2).sum() / 2)] if strength else []
    problem = np.zeros(30), B, [varqc.Observations(y, 0.2, H), *smooth]
    result = varqc.analyse(*problem)
    D, weights = np.diff(np.eye(30), axis=0), 0.997474 * (y == 0)  # 1 / (1 + γ) at z = 0
    P = laplace(B, H, np.diag(weights / 0.04), strength * D.T @ D)[0]
    found = varqc.posterior(*problem, result, samples=3000, matrices=False)
    sigma = np.sqrt(P.diagonal())
    assert_close(np.cov(found.samples.T) / np.outer(sigma, sigma), P / np.outer(sigma, sigma), 0.1)
    assert found.sampling_error == (0 if limit > 30 else pytest.approx(6000**-0.5))
    assert_close(found.sigma / sigma, 1, 1e-5 + 4 * found.sampling_error)
    assert_close(varqc.posterior(*problem, result, matrices=False).sigma / sigma, 1, 5e-3)
    with pytest.raises(varqc.InputError, match="matrices=True"):
        _ = found.averaging_kernel


def test_a_result_of_another_problem_is_refused():
    result = LINE.analyse()
    others = {
        "with this covariance": (LINE.background, 2 * LINE.B, PROBLEM[2]),
        "of this set 'line'": (LINE.background + 1, *PROBLEM[1:]),
        "with these terms": (*PROBLEM[:2], [*PROBLEM[2], varqc.Term(jnp.sum)]),
    }
    for message, problem in others.items():
        with pytest.raises(varqc.InputError, match=message):
            varqc.posterior(*problem, result)
    more = varqc.Observations([0.0], 1.0, np.eye(POINTS)[:1], name="more")
    with pytest.raises(varqc.InputError, match="but also of 'more'"):
        varqc.posterior(*PROBLEM, varqc.analyse(*PROBLEM[:2], [*PROBLEM[2], more]))


@pytest.mark.parametrize("iterations", [None, 0])
def test_a_rejected_mode_of_a_report_tells_nothing(iterations):
    C = 0.8 ** abs(np.arange(5)[:, None] - np.arange(5))
    values, vectors = np.linalg.eigh(C[:4, :4])
    y = np.append(15 * values[3] ** 0.5 * vectors[:, 3], np.nan)
    penalty = varqc.Diagonalised(C, penalty=varqc.GaussianFlat(prior=1e-9))
    problem = np.zeros(5), np.eye(5) / 20, varqc.Observations([y], 1, np.eye(5), penalty=penalty)
    schedule = None if iterations is None else varqc.Schedule(varqc=iterations)
    found = varqc.analyse(*problem, schedule=schedule, posterior=True).posterior
    kept = slice(3 if iterations is None else 4)
    precision = block_diag(vectors[:, kept] / values[kept] @ vectors[:, kept].T, 0)
    assert_matrices(found, laplace(problem[1], np.eye(5), precision), "set0")


def test_errors_that_a_stiff_term_would_spoil_are_refused():
    B = oracles.soar(abs(np.arange(12)[:, None] - np.arange(12)) / 2)
    seen = varqc.Observations([0.0], 0.3, np.eye(12)[:1], penalty=varqc.Gaussian())

    def sigma(slack):
        total = varqc.Term(lambda x: (x.sum() / slack) ** 2 / 2)
        problem = np.zeros(12, np.float32), B, [seen, total]
        return varqc.posterior(*problem, varqc.analyse(*problem)).sigma

    P = laplace(B, np.eye(12)[:1], np.eye(1) / 0.09, np.full((12, 12), 1e3))[0]
    assert_close(sigma(1e-3**0.5) / P.diagonal() ** 0.5, 1, 0.01)
    with pytest.raises(varqc.MinimisationError, match="Use float64"):
        sigma(1e-3)


def test_a_value_with_no_error_leaves_the_others_errors_differentiable():
    def sigma(size):
        B = varqc.DiagonalCovariance(sigma=jnp.array([size, 0]))
        seen = varqc.Observations([0.0], 1.0, [[1.0, 0]], penalty=varqc.Gaussian())
        return varqc.analyse(np.zeros(2), B, seen, posterior=True).posterior.sigma[0]

    assert_close(jax.grad(sigma)(1.0), 2**-1.5, 1e-9)


def sounder(levels, channels, ratio, dtype):
    """Overlapping channels with σ_b/σ_o = ``ratio``, and the errors and kernel from an SVD."""
    z = np.linspace(0, 1, levels)
    B = ratio**2 * np.exp(-np.abs(z[:, None] - z) / 0.2)
    H = np.exp(-(((z - np.linspace(0, 1, channels)[:, None]) / 0.15) ** 2))
    H /= H.sum(axis=1, keepdims=True)
    U = np.linalg.cholesky(B)
    _, s, Vt = np.linalg.svd(H @ U)
    s = np.pad(s, (0, levels - len(s)))
    sigma = np.linalg.norm(U @ Vt.T / np.hypot(1, s), axis=1)
    kernel = U @ Vt.T * (s**2 / (1 + s**2)) @ Vt @ np.linalg.inv(U)
    seen = varqc.Observations(np.full(channels, 0.1), 1.0, H, penalty=varqc.Gaussian())
    return (np.zeros(levels, dtype), B, seen), sigma, kernel


@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
@pytest.mark.parametrize(("dtype", "ratio"), [(np.float32, 500), (np.float64, 1e7)])
def test_data_far_more_accurate_than_the_background(shape, dtype, ratio):
    problem, sigma, kernel = sounder(*shape, ratio, dtype)
    found = varqc.analyse(*problem, posterior=True).posterior
    assert_close(found.sigma / sigma, np.ones_like(sigma), 1e-4)
    assert_close(found.averaging_kernel, kernel, 1e-3)


@pytest.mark.parametrize("ratio", [30, 100, 1e3, 1e4])
def test_no_digits_are_lost_on_either_side_of_the_change_of_factorisation(ratio):
    problem, sigma, _ = sounder(60, 20, ratio, np.float64)
    found = varqc.analyse(*problem, posterior=True).posterior
    assert_close(found.sigma / sigma, np.ones_like(sigma), 1e-10)


@pytest.mark.parametrize("ratio", [700, 3000])
def test_with_no_matrices_errors_that_rounding_would_spoil_are_refused(ratio):
    problem, _, _ = sounder(60, 20, ratio, np.float32)
    with pytest.raises(varqc.MinimisationError, match="Use float64"):
        varqc.posterior(*problem, varqc.analyse(*problem), matrices=False)


def test_with_no_matrices_many_accurate_data_keep_their_errors_in_float32():
    x = np.arange(200)
    B, H = 9 * oracles.soar(abs(x[:, None] - x) / 200) + 1e-5 * np.eye(200), np.eye(200)[:190]
    seen = varqc.Observations(np.zeros(190), 0.04, H, penalty=varqc.Gaussian())
    problem = np.zeros(200, np.float32), B, seen
    found = varqc.posterior(*problem, varqc.analyse(*problem), matrices=False).sigma
    assert_close(found / laplace(B, H, np.eye(190) / 0.04**2)[0].diagonal() ** 0.5, 1, 0.05)


def test_a_gap_in_the_background_has_no_error():
    problem = np.array([0, np.nan]), np.eye(2), varqc.Observations([0.0], 1.0, [[1.0, 0]])
    sigma = varqc.analyse(*problem, posterior=True).posterior.sigma
    np.testing.assert_allclose(sigma, [0.5**0.5, np.nan], rtol=1e-3)


def test_errors_that_the_last_stage_inflated_stay_so():
    schedule = varqc.Schedule(stages=[varqc.Stage("gaussian", inflation=3)])
    result = varqc.analyse(*PROBLEM, schedule=schedule)
    wanted = laplace(LINE.B, LINE.H, np.diag((3 * LINE.sigma) ** -2))
    assert_close(result.increment, wanted[1] @ (LINE.y - LINE.H @ LINE.background), 1e-6)
    assert_matrices(varqc.posterior(*PROBLEM, result), wanted, "line")


def test_another_sigma_o_than_was_analysed_is_refused():
    problem = np.zeros(1), np.eye(1)
    result = varqc.analyse(*problem, varqc.Observations([1.0], 0.3, np.eye(1)))
    with pytest.raises(varqc.InputError, match="not an analysis with this sigma"):
        varqc.posterior(*problem, varqc.Observations([1.0], 3.0, np.eye(1)), result)
