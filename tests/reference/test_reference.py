"""The direct methods, against Lorenc's worked example and dense algebra."""

import numpy as np
import pytest

import varqc
from tests.support import oracles
from tests.support.problems import assert_close, line
from varqc import reference


@pytest.mark.parametrize("mu", [0.6, 0.0, -0.5, 1.0])
def test_lorencs_two_points(mu):
    background, y, V_b, E, F = np.array([1.0, 2.0]), 4.0, 2.0, 0.3, 0.5
    B = V_b * np.array([[1, mu], [mu, 1]])
    midway = varqc.Observations(
        [y], E**0.5, [[0.5, 0.5]], representativeness=F**0.5, penalty=varqc.Gaussian()
    )
    problem = background, varqc.DenseCovariance(B), [midway]
    V = V_b * (1 + mu) / 2
    state = background + (y - background.mean()) * V / (E + F + V)
    # Here the diagonal Q is exact for what the observation sees, so one pass is enough.
    for estimate in (
        reference.statistical_interpolation(*problem),
        reference.successive_correction(*problem, iterations=1),
    ):
        assert_close(estimate.state, state, 1e-13)
        assert_close(estimate.covariance, B - V**2 / (E + F + V), 1e-13)
    assert_close(varqc.analyse(*problem).state, state, 1e-13)


def test_successive_correction_tends_to_statistical_interpolation():
    p = line()
    problem = p.background, varqc.DenseCovariance(p.B), [p.observations()]
    direct = reference.statistical_interpolation(*problem)
    assert_close(direct.state, p.blue(), 1e-12)
    assert_close(
        np.linalg.inv(direct.covariance), np.linalg.inv(p.B) + p.H.T / p.sigma**2 @ p.H, 1e-9
    )
    none, few, many = (reference.successive_correction(*problem, iterations=n) for n in (0, 3, 900))
    assert_close(none.state, p.background, 0)
    assert np.trace(p.B) > np.trace(few.covariance) > 1.01 * np.trace(direct.covariance)
    assert_close(many.state, direct.state, 1e-10)
    assert_close(many.covariance, direct.covariance, 1e-10)


def test_correlated_errors_missing_and_passive_data_and_a_dict_state():
    p = line()
    C = oracles.soar(np.abs(np.arange(4)[:, None] - np.arange(4)))
    y, kept = np.where(np.arange(20) == 6, np.nan, p.y), np.arange(20) != 6
    data = varqc.Observations(
        y.reshape(5, 4), p.sigma.reshape(5, 4), p.H, penalty=varqc.CorrelatedFlat(C)
    )
    monitored = varqc.Observations(p.y + 5, p.sigma, p.H, passive=True)
    state = {"b": p.background[5:], "a": p.background[:5]}
    ours = reference.statistical_interpolation(
        state, varqc.DenseCovariance(p.B), [monitored, data]
    ).state
    R = (np.kron(np.eye(5), C) * np.outer(p.sigma, p.sigma))[np.ix_(kept, kept)]
    wanted = oracles.blue(p.background, p.B, p.H[kept], R, y[kept])
    assert_close(np.concatenate([ours["a"], ours["b"]]), wanted, 1e-11)


def test_passes_that_would_diverge_are_refused():
    B = varqc.DenseCovariance([[1, -0.7, -0.7], [-0.7, 1, 0], [-0.7, 0, 1]])
    data = varqc.Observations([1.0], 0.01, [[1, 0.6, 0.6]])
    with pytest.raises(varqc.MinimisationError, match="would diverge"):
        reference.successive_correction(np.zeros(3), B, data)
