"""Adaptive VarQC, on a line and on Hurricane Bob."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import varqc
from cases.bob import STORM, Pressures
from cases.networks import GRID, twin
from varqc import checks


@pytest.fixture(scope="module")
def midnight(data):
    return Pressures(data / "bob1991", "1991-08-20T00:00")


def rejections(bob, result):
    return set(bob.station[np.asarray(result.feedback["surface"].rejected)])


def test_it_keeps_the_hurricane_and_rejects_the_faulty_station(midnight):
    bob = midnight
    assert len(bob.y) == 815
    assert set(STORM) <= set(bob.station)
    result = checks.adaptive_analysis(*bob.arguments(), S=bob.S)
    assert rejections(bob, result) & {"WBK", *STORM} == {"WBK"}
    assert bob.H(result.increment)[bob.station == "NHZ"] < -11
    rejected = np.asarray(result.feedback["surface"].rejected)
    assert checks.rejected_clusters(bob.d, bob.S, rejected=rejected) == []


@pytest.mark.slow
def test_plain_varqc_rejects_the_hurricane_as_a_cluster(midnight):
    bob = midnight
    rejected = varqc.analyse(*bob.arguments()).feedback["surface"].rejected
    (cluster,) = checks.rejected_clusters(bob.d, bob.S, rejected=rejected)
    assert set(STORM) <= set(bob.station[cluster])
    assert "WBK" not in bob.station[cluster]


def test_it_rejects_the_faulty_ship(data):
    bob = Pressures(data / "bob1991", "1991-08-19T18:00")
    assert {"VCQL", "WBK"} <= rejections(bob, checks.adaptive_analysis(*bob.arguments(), S=bob.S))


def test_a_wrong_digit_gets_a_correction(data):
    bob = Pressures(data / "bob1991", "1991-08-20T00:00", ["surface_synop.csv"])
    found = checks.corrections(bob.d, bob.S, offsets=[-100, -10, 10, 100])
    wrong = bob.y == 911.3
    assert bob.station[wrong].tolist() == ["FWA"]
    assert_allclose((bob.y + found.correction)[wrong], 1011.3)


@pytest.mark.slow
def test_coupled_unchecked_and_passive_sets():
    x, rng = np.arange(40.0), np.random.default_rng(0)
    B = varqc.DenseCovariance(np.kron(np.exp(-0.5 * ((x[:, None] - x) / 4) ** 2), np.eye(2)))
    storm = 12 * np.exp(-0.5 * ((x - 20) / 2) ** 2)[:, None] * [1, -1]
    y, H = storm + rng.normal(0, 0.5, (40, 2)), np.eye(80)
    y[3, 0], y[36] = 15, np.nan
    sets = [
        varqc.Observations([50.0], 0.5, H[:1], passive=True, name="new"),
        varqc.Observations(y, 0.5, H, penalty=varqc.JointFlat(), name="wind"),
        varqc.Observations([9.0], 2.0, H[-1:], penalty=varqc.Gaussian(), name="trusted"),
    ]
    plain, calls = varqc.analyse(np.zeros(80), B, sets), []
    options = {
        "schedule": varqc.Schedule(gaussian=30, varqc=40),
        "progress": lambda *a: calls.append(a),
    }
    result = checks.adaptive_analysis(np.zeros(80), B, sets, **options)
    assert plain.feedback["wind"].rejected[20].all()
    assert np.flatnonzero(result.feedback["wind"].rejected[:, 0]).tolist() == [3]
    assert result.state[40] > 8 > plain.state[40]
    assert result.feedback["trusted"].weight == 1
    assert result.feedback["new"].pge > 0.99
    done, total = np.transpose(calls)
    assert (np.diff(done) >= 0).all()
    assert set(total) == {70}
    assert "Array" not in repr(result) and "wind" in repr(result)


def test_correlated_profiles_get_the_linear_analysis_of_their_weights():
    rng, level = np.random.default_rng(0), np.arange(6.0)
    C = np.exp(-np.abs(level[:, None] - level) / 3)
    B = 0.5 * np.kron(
        0.5 + 0.5 * np.eye(3), np.exp(-0.5 * ((level[:, None] - level) / 2) ** 2) + 0.01 * np.eye(6)
    )
    R = np.kron(np.eye(3), C)
    y = (np.linalg.cholesky(B + R) @ rng.normal(size=18)).reshape(3, 6)
    y[0, 1:5], y[1, 2], y[2, 0] = y[0, 1:5] + [9, -8, 12, -20], y[1, 2] + 3.2, np.nan
    for penalty in (varqc.CorrelatedFlat(C), varqc.MarkovFlat(level / 3)):
        sondes = varqc.Observations(y, 1.0, np.eye(18), penalty=penalty, name="sondes")
        result = checks.adaptive_analysis(np.zeros(18), varqc.DenseCovariance(B), sondes)
        feedback, present = result.feedback["sondes"], ~np.isnan(y).ravel()
        assert feedback.rejected[0].tolist() == [False, True, True, True, True, False]
        weight = np.ravel(feedback.weight)[present].clip(1e-14)
        S = (B + R)[np.ix_(present, present)] + np.diag(1 / weight - 1)
        expected = B[:, present] @ np.linalg.solve(S, y.ravel()[present])
        assert_allclose(result.state, expected, atol=1e-6)


def test_a_and_l_are_fitted_unless_the_penalty_was_given_them():
    case = twin(0, 600, 2, bad=0.2)

    def feedback(penalty):
        stations = varqc.Observations(case.values, 1.0, case.H, penalty=penalty)
        result = checks.adaptive_analysis(np.zeros(GRID.shape), case.B, stations, S=case.S)
        return result.feedback["set0"]

    fitted, given = feedback(None), feedback(varqc.GaussianFlat(prior=0.01))
    assert_allclose(fitted.prior, case.bad.mean(), rtol=0.15)
    assert_allclose(fitted.half_width, 18, rtol=0.2)
    assert (given.prior == 0.01).all()
    assert_allclose(given.half_width, 18, rtol=0.2)


def test_another_penalty_makes_its_own_decisions():
    B, huber = varqc.DenseCovariance([[1.0]]), varqc.Huber(threshold=1.5)
    far = varqc.Observations([20.0], 1.0, np.eye(1), penalty=huber)
    result = checks.adaptive_analysis(np.zeros(1), B, far, scale_prior=0)
    assert_allclose(result.state, 1.5, rtol=1e-6)


def test_the_probability_of_rejection_can_be_chosen():
    """With no doubt about the background, PGE = γ / (γ + exp(−z²/2)): 0.54 at z = 3.5."""
    B, schedule = (
        varqc.DenseCovariance([[1e-8]]),
        varqc.Schedule(stages=[varqc.Stage("varqc"), varqc.Stage("vqc")]),
    )
    for method in (varqc.analyse, functools.partial(checks.adaptive_analysis, scale_prior=0)):
        for level, rejected in ((0.75, False), (0.5, True)):
            one = varqc.Observations([3.5], 1.0, np.eye(1), reject_above=level)
            feedback = method(np.zeros(1), B, one, schedule=schedule).feedback["set0"]
            assert feedback.pge[0] == pytest.approx(0.54, abs=0.01)
            assert (feedback.rejected[0], feedback.weight[0]) == (rejected, 1 - rejected)


def test_it_cannot_be_traced():
    B, one = varqc.DenseCovariance(np.eye(1)), varqc.Observations([1.0], 1.0, np.eye(1))
    with pytest.raises(varqc.InputError, match="cannot be traced"):
        jax.jit(lambda x: checks.adaptive_analysis(x, B, one))(np.zeros(1))
