"""Stages, starts and the search, against table 1 of Ingleby and Lorenc and plain NumPy."""

import numpy as np
import pytest

import varqc
from tests.support import oracles
from tests.support.problems import DATA, LONG, POINTS, assert_close, line
from varqc import Schedule, Stage

THOROUGH = Schedule.thorough()


def collocated(departures, schedule, **options):
    """σ_o = 1, σ_b = 1.5, k = 0.043 and P(G) = 0.04."""
    y = np.append(departures, np.nan)[:3]
    penalty = varqc.GaussianFlat(prior=0.04, half_width=1 / (2 * 0.043))
    sets = varqc.Observations(y, 1.0, np.ones((3, 1)), penalty=penalty, name="y")
    B = varqc.DenseCovariance([[1.5**2]])
    return varqc.analyse(np.zeros(1), B, sets, schedule=schedule, **options)


@pytest.mark.parametrize(
    ("departures", "van", "pge"),
    [
        ([-8, -6], -5.6654, [0.0047, 0.0641]),
        ([-9, -9, -6], -6.9247, [0.0068, 0.0372, 0.0372]),
        ([-4, 4], 2.7610, [0.0096, 1.0]),
        ([-3, 3], 2.0705, [0.0069, 0.9994]),
    ],
)
def test_the_thorough_schedule_gives_table_1(departures, van, pge):
    result = collocated(departures, THOROUGH)
    assert_close(result.state if van < 0 else np.abs(result.state), van, 1e-4)
    assert_close(np.sort(result.feedback["y"].pge)[: len(pge)], pge, 1e-4)
    assert result.status.converged
    assert (np.diff(result.history.cost[result.history.stage == 2]) <= 0).all()


def test_the_search_leaves_the_minimum_that_a_descent_ends_in():
    assert_close(collocated([-8.5, -6], Schedule()).state, -5.74, 0.005)
    assert_close(collocated([-8.5, -6], THOROUGH).state, 0, 1e-4)


def test_a_start_chooses_the_minimum():
    assert_close(collocated([-4, 4], None, start=[2.0]).state, 2.7610, 1e-4)
    left = collocated([-4, 4], None, start=[-1.5])
    assert_close(left.state, -2.7610, 1e-4)
    assert_close(left.history.background_cost[0], 0.5, 1e-5)
    again = collocated([-4, 4], None, start=left)
    assert again.status.iterations.tolist() == [0]
    assert_close(again.state, left.state, 0)
    with pytest.warns(UserWarning, match="forgets the start"):
        varqc.analysis._analyse.as_schedule(Schedule(varqc=500), started=True)


def test_a_start_keeps_a_variable_in_small_units():
    B = {"p": varqc.DenseCovariance([[100.0**2]]), "q": varqc.DenseCovariance([[3e-3**2]])}
    start = {"p": np.array([50.0]), "q": np.array([6e-3])}
    idle = Schedule(stages=[Stage("varqc", 0)])
    result = varqc.analyse({"p": [0.0], "q": [0.0]}, B, [], start=start, schedule=idle)
    np.testing.assert_allclose([result.state[key] for key in start], [[50], [6e-3]], rtol=1e-3)


def test_vqc_refuses_a_penalty_that_rejects_modes():
    penalty = varqc.Tolerant(varqc.Diagonalised(np.eye(2)), 2.0)
    sets = varqc.Observations([[1.0, 2]], 1, np.eye(2), penalty=penalty)
    schedule = Schedule(stages=[Stage("varqc", 1), Stage("vqc", 1)])
    with pytest.raises(varqc.InputError, match="rejects modes"):
        varqc.analyse(np.zeros(2), varqc.DenseCovariance(np.eye(2)), sets, schedule=schedule)


def test_each_stage_starts_at_the_last_ones_minimum_with_its_own_cost():
    stages = [
        Stage("gaussian", 99, inflation=2),
        Stage("huber", 99, threshold=1.2),
        Stage("varqc", 99, inflation=1.5, prior_factor=0.1),
        Stage("vqc", 99),
    ]
    problem = line(bad=[3, 11])
    result = problem.analyse(schedule=Schedule(stages=stages))
    assert result.status.stages == ("gaussian", "huber", "varqc", "vqc")
    J_o, y, H, sigma = result.history.observation_cost, problem.y, problem.H, problem.sigma

    state = oracles.blue(problem.background, problem.B, H, np.diag(4 * sigma**2), y)
    z = np.abs(y - H @ state) / sigma
    assert_close(J_o[99], z @ z / 8, 1e-7)
    assert_close(J_o[100], np.where(z < 1.2, z**2 / 2, 1.2 * z - 0.72).sum(), 1e-7)

    _, pge = oracles.flat_analysis(problem.background, problem.B, H, 1.5 * sigma, y, prior=0.001)
    feedback, kept = result.feedback["line"], pge < 0.75
    assert_close(feedback.pge, pge, 1e-7)
    assert np.flatnonzero(feedback.rejected).tolist() == [3, 11]
    assert_close(feedback.weight, kept, 0)
    linear = oracles.blue(
        problem.background, problem.B, H[kept], np.diag(sigma[kept] ** 2), y[kept]
    )
    assert_close(result.state, linear, 1e-8)


@pytest.mark.slow
def test_search_and_vqc_work_on_correlated_profiles_with_progress():
    x = np.arange(DATA // 4) / 2
    correlation = np.exp(-np.abs(x[:, None] - x))
    problem, seen = line(bad=[7]), []
    profiles = [a.reshape(4, -1) for a in (problem.y, 2 * problem.sigma)]
    profiles[0] += 20 * (np.arange(DATA) == 7).reshape(4, -1)
    sets = varqc.Observations(*profiles, problem.H, penalty=varqc.MarkovFlat(x), name="y")
    schedule = Schedule(stages=[Stage("varqc", 60), Stage("search", 6), Stage("vqc", 60)])
    B = varqc.DenseCovariance(problem.B)
    result = varqc.analyse(
        problem.background, B, sets, schedule=schedule, progress=lambda n, _: seen.append(n)
    )
    kept = ~np.asarray(result.feedback["y"].rejected).ravel()
    assert not kept[7] and seen == sorted(seen) and seen[-1] == 126
    R = np.kron(np.eye(4), correlation) * 4 * np.outer(problem.sigma, problem.sigma)
    data = problem.H[kept], R[np.ix_(kept, kept)], problem.y[kept]
    assert_close(result.state, oracles.blue(problem.background, problem.B, *data), 1e-8)


def test_a_passive_set_is_monitored_and_representativeness_adds_in_quadrature():
    problem = line(bad=[3])
    active = varqc.Observations(
        problem.y, 0.6 * problem.sigma, problem.H, representativeness=0.8 * problem.sigma
    )
    watched = varqc.Observations([1e3, np.nan], 1.0, lambda x: x[:2] ** 2, passive=True, name="p")
    B = varqc.DenseCovariance(problem.B)
    result = varqc.analyse(problem.background, B, [active, watched], schedule=LONG)
    state, feedback = problem.reweighted()[0], result.feedback["p"]
    assert result.status.solver == "conjugate"
    assert_close(result.state, state, 1e-8)
    assert_close(feedback.analysis_departure, [1e3 - state[0] ** 2, np.nan], 1e-6)
    assert_close(feedback.pge, [1, np.nan], 0)
    assert not (feedback.weight.any() or feedback.rejected.any() or feedback.cost)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Stage("hubert", 3), "Choose from gaussian, huber"),
        (lambda: Stage("gaussian", 3, threshold=2), "has no threshold"),
        (lambda: Stage("varqc", 3, prior_factor=2), "at most 1"),
        (lambda: Stage("varqc", 3, inflation=0), "inflation is 0"),
        (lambda: Schedule(stages=[]), "must be a list"),
        (lambda: Schedule(varqc=5, stages=[Stage("varqc", 3)]), "either stages"),
        (lambda: Schedule(stages=[Stage("huber", 3), Stage("search", 3)]), "follow a varqc"),
        (lambda: Schedule(stages=[Stage("vqc", 3)]), "makes decisions"),
        (lambda: line().analyse(start=np.zeros(3)), r"start has shape \(3,\)"),
        (lambda: line().analyse(start=np.full(POINTS, np.nan)), "start is nan"),
        (lambda: varqc.Observations([1], 1, [[1]], representativeness=-1), "ness is -1"),
    ],
)
def test_bad_schedules_are_named(build, message):
    with pytest.raises(varqc.InputError, match=message):
        build()
