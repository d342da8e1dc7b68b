"""Adaptive VarQC, on a line and on Hurricane Bob."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import varqc
from cases.bob import STORM, Pressures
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
    result = checks.adaptive_analysis(np.zeros(80), B, sets, progress=lambda *a: calls.append(a))
    assert plain.feedback["wind"].rejected[20].all()
    d, S = checks.departures(np.zeros(80), B, sets)
    assert checks.adaptive_buddy(d, S, buddies=25, smoothing=2).rejected[40]  # too steep for it
    assert np.flatnonzero(result.feedback["wind"].rejected[:, 0]).tolist() == [3]
    assert result.state[40] > 8 > plain.state[40]
    assert result.feedback["trusted"].weight == 1
    assert result.feedback["new"].pge > 0.99
    done, total = np.transpose(calls)
    assert (np.diff(done) >= 0).all()
    assert set(total) == {70}


def test_it_cannot_be_traced():
    B, one = varqc.DenseCovariance(np.eye(1)), varqc.Observations([1.0], 1.0, np.eye(1))
    with pytest.raises(varqc.InputError, match="cannot be traced"):
        jax.jit(lambda x: checks.adaptive_analysis(x, B, one))(np.zeros(1))
