"""A wild value does no more harm than a missing one."""

import jax
import numpy as np
import pytest

import varqc
from cases.networks import twin
from tests.support.problems import assert_close, line


@pytest.mark.parametrize("towns", [False, True])
@pytest.mark.parametrize("sigma_b", [3, 12])
@pytest.mark.rounding
@pytest.mark.slow
def test_wild_values_are_as_good_as_left_out(towns, sigma_b):
    case, rng = twin(5, 3000, sigma_b, towns=towns), np.random.default_rng(sigma_b)
    for count, size in [(1, 50), (3, -50), (2, 200), (1, -1800), (3, 1e6)]:
        wild = np.isin(np.arange(3000), rng.choice(3000, count, replace=False))
        spoilt = case.analyse(case.values + size * wild)
        told = case.analyse(np.where(wild, np.nan, case.values))
        assert case.error(spoilt.state) < 1.03 * case.error(told.state)
        rejected = np.asarray(spoilt.feedback["stations"].rejected)
        assert rejected[wild].all() and spoilt.status.held_out == count
        assert rejected[~wild].sum() <= told.feedback["stations"].rejected.sum()


def spoilt_line(size=1000.0):
    problem = line()
    problem.y[7] += size
    return problem


def test_without_the_check_the_gaussian_stage_fits_a_wild_value():
    problem, bare = spoilt_line(), varqc.Schedule(first_guess=None)
    history = problem.analyse(schedule=bare).history
    z = (problem.y - problem.H @ problem.blue()) / problem.sigma
    assert history.observation_cost[history.stage == 0][-1] == pytest.approx(z @ z / 2, rel=0.01)
    result = problem.analyse(schedule=None)
    assert np.flatnonzero(result.feedback["line"].rejected).tolist() == [7]
    assert_close(result.state, problem.reweighted(np.arange(20) != 7)[0], 1e-8)


def test_plain_3dvar_and_trusted_data_are_never_checked():
    problem = spoilt_line()
    assert_close(problem.analyse(schedule=varqc.Schedule(varqc=0)).state, problem.blue(), 1e-7)
    assert problem.analyse(prior=0.0, schedule=None).status.held_out == 0


def test_data_that_their_neighbours_confirm_are_taken_back():
    """A broad anomaly of 40 σ_o is far beyond the first-guess limit only at its centre."""
    x = np.arange(60.0)
    B, y = 9 * np.exp(-0.5 * ((x[:, None] - x) / 6) ** 2), 40 * np.exp(-0.5 * ((x - 30) / 9) ** 2)
    sets = varqc.Observations(y, 1.0, np.eye(60), name="y")
    result = varqc.analyse(np.zeros(60), varqc.DenseCovariance(B), sets)
    assert result.history.cost[0] < y @ y / 4  # so the stage began without the centre
    assert result.status.held_out == 0 and not result.feedback["y"].rejected.any()


@pytest.mark.rounding
def test_a_batch_in_float32_survives_a_fill_value():
    problem = line()
    values = (problem.y + np.outer([0, 1e3, 9.97e36], np.arange(20) == 7)).astype(np.float32)
    members = varqc.Members(values, lambda y: varqc.Observations(y, problem.sigma, problem.H))
    background = problem.background.astype(np.float32)
    result = varqc.analyse_batch(background, varqc.DenseCovariance(problem.B), members)
    assert result.status.held_out.tolist() == [0, 1, 1] and result.status.near_minimum.all()
    assert_close(result.state[1:], [problem.reweighted(np.arange(20) != 7)[0]] * 2, 1e-3)


def test_a_wild_level_of_a_profile_seen_through_a_non_linear_operator():
    problem, x = line(), np.arange(5) / 2
    penalty = varqc.CorrelatedFlat(np.exp(-np.abs(x[:, None] - x)), order=1)

    @jax.jit
    def analysed(y):
        H = varqc.FunctionOperator(lambda state: (problem.H @ state) ** 2 / 20)
        sets = varqc.Observations(y.reshape(4, 5), 1.5, H, penalty=penalty, name="y")
        return varqc.analyse(problem.background, varqc.DenseCovariance(problem.B), sets)

    y, wild = problem.y**2 / 20, np.arange(20) == 7
    spoilt, told = analysed(y + 5000 * wild), analysed(np.where(wild, np.nan, y))
    assert np.flatnonzero(spoilt.feedback["y"].rejected).tolist() == [7]
    assert_close(spoilt.state, told.state, 0.02)  # order 1 has one term fewer to spare


@pytest.mark.rounding
def test_a_datum_on_the_limit_costs_no_restart():
    """With B = 4 R a datum ends a fifth of its departure from the analysis, once it is in."""

    def held_out(departure):
        datum = varqc.Observations([departure], 1.0, [[1.0]])
        unchecked = varqc.Schedule(first_guess=1000)
        return varqc.analyse(np.zeros(1), 4 * np.eye(1), datum, schedule=unchecked).status.held_out

    assert [held_out(5 * z) for z in (19.5, 20.5, 21.5)] == [0, 0, 1]
