"""Diagnostics of an analysis, against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

import varqc
from tests.support import oracles
from tests.support.problems import DATA, LONG, POINTS, assert_close, line
from varqc import InputError, diagnostics
from varqc.analysis import _draws

LINE = line(bad=[3])


def arguments(problem=LINE):
    return problem.background, varqc.DenseCovariance(problem.B), [problem.observations()]


def posterior(B, H, precision):
    """The covariance of the analysis errors, and the gain."""
    P = np.linalg.inv(np.linalg.inv(B) + H.T @ precision @ H)
    return P, P @ H.T @ precision


@pytest.fixture(scope="module")
def analysed():
    return *arguments(), LINE.analyse()


@pytest.fixture(scope="module")
def dense():
    return posterior(LINE.B, LINE.H, np.diag((1 - LINE.reweighted()[1]) / LINE.sigma**2))


@pytest.mark.parametrize(("value", "variance"), [(0.5, 0.5), (20.0, 1.0), (np.nan, 1.0)])
def test_one_observation_halves_the_variance_unless_it_is_rejected(value, variance):
    one = varqc.Observations([value], 1.0, np.eye(1, 2))
    problem = np.zeros(2), varqc.DenseCovariance(np.eye(2)), one
    result = varqc.analyse(*problem)
    assert_close(diagnostics.analysis_variance(*problem, result), [variance, 1], 1e-3)
    assert_close(diagnostics.degrees_of_freedom(*problem, result)["set0"], 1 - variance, 1e-3)


def test_variance_and_degrees_of_freedom(analysed, dense):
    assert_close(diagnostics.analysis_variance(*analysed), dense[0].diagonal(), 1e-7)
    assert_close(
        diagnostics.degrees_of_freedom(*analysed)["line"], np.trace(LINE.H @ dense[1]), 1e-7
    )


def test_the_estimate_with_no_factorisation(monkeypatch):
    rng, x = np.random.default_rng(0), np.arange(60)
    B, H = oracles.soar(abs(x[:, None] - x) / 2), np.eye(60)[rng.integers(0, 40, 2000)]
    sets = varqc.Observations(np.zeros(2000), 3.0, H, penalty=varqc.Gaussian())
    problem = np.zeros(60), varqc.DenseCovariance(B), sets
    result = varqc.analyse(*problem, schedule=varqc.Schedule(varqc=0))
    P, _ = posterior(B, H, np.eye(2000) / 9)
    monkeypatch.setattr(_draws, "FACTORISED", 10)
    error = diagnostics.analysis_variance(*problem, result) / P.diagonal() - 1
    assert 0.01 < abs(error).max() < 0.1
    exact = diagnostics.analysis_variance(*problem, result, samples=2060)
    assert_close(exact / P.diagonal(), 1, 0.01)


def test_impacts_are_the_gain_times_the_departures_and_add_up(analysed, dense):
    def error(state):
        return ((state - 10) ** 2).sum()

    impact = diagnostics.observation_impact(*analysed, measure=error)["line"]
    state = analysed[-1].state
    slope = state + LINE.background - 20
    assert_close(impact, slope @ dense[1] * (LINE.y - LINE.H @ LINE.background), 1e-6)
    assert_close(impact.sum(), error(state) - error(LINE.background), 1e-6)
    assert abs(impact[3]) < 1e-9


def test_a_rejected_level_counts_as_missing_with_a_curved_hand_written_operator():
    @jax.custom_vjp
    def square(x):
        return x**2 / 20

    square.defvjp(lambda x: (x**2 / 20, x), lambda x, a: (a * x / 10,))
    C = 0.7 ** abs(np.arange(4)[:, None] - np.arange(4))
    y = LINE.H @ (LINE.background + 0.3) ** 2 / 20 + 30 * (np.arange(DATA) == 5)
    y[10] = np.nan
    penalty = varqc.CorrelatedFlat(C, prior=1e-7, order=1)
    sondes = varqc.Observations(y.reshape(5, 4), 0.5, lambda x: LINE.H @ square(x), penalty=penalty)
    problem = *arguments()[:2], sondes
    result = varqc.analyse(*problem, schedule=varqc.Schedule(gaussian=0))
    kept = ~np.isin(range(DATA), [5, 10])
    R = 0.25 * block_diag(*[C] * 5)[np.ix_(kept, kept)]
    P, _ = posterior(LINE.B, LINE.H[kept] * np.asarray(result.state) / 10, np.linalg.inv(R))
    assert_close(diagnostics.analysis_variance(*problem, result), P.diagonal(), 1e-5)


def test_consistency_is_free_of_the_pull_that_huber_leaves_to_rejected_data():
    B = np.exp(-abs(np.arange(30)[:, None] - np.arange(30)) / 3)
    S, kept = B + 0.09 * np.eye(30), np.arange(30) != 7
    y = np.linalg.cholesky(S) @ np.random.default_rng(0).normal(size=30) + 12 * ~kept
    problem = np.zeros(30), B, [varqc.Observations(y, 0.3, np.eye(30), penalty=varqc.Huber())]
    found = diagnostics.consistency(*problem, varqc.analyse(*problem))
    solved = np.linalg.solve(S[np.ix_(kept, kept)], y[kept])
    assert found.accepted == 29
    assert_close(found.chi_square, y[kept] @ solved, 1e-3)
    assert_close([ratio**2 for ratio in found.sigma_o_ratio.values()], y[kept] @ solved / 29, 0.01)


def test_consistency_is_the_textbooks_for_the_accepted_data(analysed):
    found, kept = diagnostics.consistency(*analysed), np.arange(DATA) != 3
    H, sigma = LINE.H[kept] / LINE.sigma[kept, None], LINE.sigma[kept]
    d, signal = LINE.y[kept] / sigma - H @ LINE.background, H @ LINE.B @ H.T
    residual = np.linalg.solve(signal + np.eye(DATA - 1), d)
    assert found.accepted == DATA - 1
    assert_close(found.chi_square / (d @ residual), 1, 1e-3)
    assert_close(found.sigma_o_ratio["line"] ** 2, np.mean(residual * d), 0.02)
    assert_close(found.sigma_b_ratio["line"] ** 2, (d - residual) @ d / np.trace(signal), 0.02)
    assert found.p_value > 0.05
    timid = line(bad=[3])
    timid.sigma *= 3
    timid.y[3] = np.nan
    found = diagnostics.consistency(*arguments(timid), timid.analyse())
    assert found.p_value < 0.01
    assert found.sigma_o_ratio["line"] < 0.6


def test_cross_validation_withholds_whole_stations():
    stations = np.array(list("abcdefg"))[np.arange(DATA) % 7]
    found = diagnostics.cross_validate(
        *arguments(), folds=3, stations=stations, schedule=LONG, seed=1
    )
    fold, wanted = found.fold["line"], np.empty(DATA)
    assert (fold[:7] == fold[7:14]).all()
    assert sorted(np.bincount(fold[:7])) == [2, 2, 3]
    for k in range(3):
        wanted[fold == k] = (LINE.y - LINE.H @ LINE.reweighted(fold != k)[0])[fold == k]
    assert_close(found.departure["line"], wanted, 1e-6)
    assert_close(found.mean_absolute_error["line"], abs(wanted).mean(), 1e-6)
    assert_close(found.rms_error["line"], np.sqrt(np.mean(wanted**2)), 1e-6)


def test_a_station_is_withheld_from_every_set_at_once():
    y, seen = LINE.y.copy(), []
    y[0] = np.nan
    sets = [
        varqc.Observations(y[:16].reshape(4, 4), 1.0, LINE.H[:16], name="sondes"),
        varqc.Observations(y[16:], 1.0, LINE.H[16:], name="surface"),
    ]

    def method(background, B, rest, schedule):
        seen.append([np.isnan(one.values) for one in rest])
        return LINE.analyse()

    stations = {"sondes": list("abcd"), "surface": list("dcba")}
    found = diagnostics.cross_validate(
        *arguments()[:2], sets, folds=4, stations=stations, method=method
    )
    assert all((sondes.all(1) == surface[::-1]).all() for sondes, surface in seen)
    assert [surface.sum() for _, surface in seen] == [1] * 4
    assert found.fold["sondes"][0, 0] == -1
    default = diagnostics.cross_validate(*arguments()[:2], sets, folds=8, method=method).fold
    assert sorted([*default["sondes"][:, 1], *default["surface"]]) == list(range(8))
    with pytest.raises(InputError, match="no labels for 'surface'"):
        diagnostics.cross_validate(*arguments()[:2], sets, stations=list("abcd"))


def test_bad_input(analysed):
    other = varqc.DenseCovariance(np.eye(POINTS))
    for call, message in [
        (lambda: diagnostics.consistency(*arguments(line(1)), analysed[3]), "not an analysis of"),
        (lambda: diagnostics.consistency(*analysed[:3], other), "Pass what varqc.analyse"),
        (lambda: diagnostics.analysis_variance(*analysed, samples=0), "samples is 0"),
        (lambda: diagnostics.observation_impact(*analysed, measure=jnp.sin), "one number"),
        (lambda: diagnostics.cross_validate(*analysed[:3], folds=21), "there are 20"),
        (lambda: diagnostics.cross_validate(*analysed[:3], folds=1), "folds is 1"),
        (lambda: jax.jit(diagnostics.consistency)(*analysed), "outside jax.jit"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
