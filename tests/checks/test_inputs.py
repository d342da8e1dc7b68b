"""What all the checks share: S, the spatial index, missing data, row order and refusals."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import varqc
from cases.twins import network
from tests.support import oracles
from varqc import InputError, checks

METHODS = {
    "background": checks.background,
    "individual": checks.individual,
    "simultaneous": checks.simultaneous,
    "local search": functools.partial(checks.simultaneous, neighbours=12),
    "pairwise": checks.pairwise,
    "oi": checks.optimal_interpolation,
    "local oi": functools.partial(checks.optimal_interpolation, neighbours=12),
    "buddy": functools.partial(checks.adaptive_buddy, buddies=25),
    "corrections": functools.partial(checks.corrections, offsets=[-10, 10]),
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def rows_of(where, rows):
    return checks.DepartureCovariance(**{k: v[rows] if np.ndim(v) else v for k, v in where.items()})


def assert_same(one, other, rows=slice(None), rtol=0):
    assert one.rejected.any()
    assert_array_equal(one.rejected[rows], other.rejected)
    if one.pge is not None:
        assert_allclose(one.pge[rows], other.pge, rtol=rtol)


@every_method
def test_row_order_changes_nothing_even_with_ties(method):
    lat, lon = (a.ravel() for a in np.meshgrid(np.arange(7.0) - 3, np.arange(8.0)))
    rng = np.random.default_rng(0)
    d = rng.choice([-1.0, 0, 1, 2, 9], 56, p=[0.25, 0.25, 0.2, 0.15, 0.15])
    where = {"lat": lat, "lon": lon, "sigma_b": 2, "sigma_o": 1, "length": 150}
    rows, lazy = rng.permutation(56), checks.DepartureCovariance(**where)
    assert_same(method(d, lazy), method(d[rows], rows_of(where, rows)), rows)
    S = lazy.dense()
    assert_same(method(d, S), method(d[rows], S[np.ix_(rows, rows)]), rows)


@every_method
def test_missing_is_deleted_and_a_description_is_its_matrix(method):
    d, S, where = network(0, 50)
    rows = np.arange(50) % 7 > 0
    d[~rows] = where["lat"][~rows] = S[~rows] = np.nan
    expected = method(d[rows], rows_of(where, rows))
    for covariance in (S, checks.DepartureCovariance(**where)):
        found = method(d, covariance)
        assert_same(found, expected, rows, rtol=1e-7)
        assert not found.rejected[~rows].any()
        assert found.pge is None or np.isnan(found.pge[~rows]).all()


@every_method
@pytest.mark.parametrize("centre", [(0, 1, 0), (-1, 0, 0), (0, 0, 1), (0, 0, -1)])
def test_the_poles_and_the_date_line_are_ordinary_places(method, centre):
    d, _, where = network(1, 40, centre=(0, 0))
    lat, lon = np.radians(where["lat"]), np.radians(where["lon"])
    points = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    mirror = np.subtract((1, 0, 0), centre)
    x, y, z = points - 2 * np.outer(mirror, mirror @ points) / (mirror @ mirror)
    moved = where | {"lat": np.degrees(np.arcsin(z)), "lon": np.degrees(np.arctan2(y, x))}
    assert np.ptp(moved["lon"]) > 300 or centre == (0, 1, 0)
    results = [method(d, checks.DepartureCovariance(**one)) for one in (where, moved)]
    assert_same(*results, rtol=1e-7)


@every_method
@pytest.mark.parametrize("size", range(4))
def test_few_stations_and_a_huge_error(method, size):
    d, where = np.array([1e9, 0.5, 1.0])[:size], network(2, 3)[2]
    lazy = rows_of(where, slice(size))
    for S in (lazy, lazy.dense()):
        assert method(d, S).rejected.tolist() == [True, False, False][:size]
        assert not method(np.full(size, np.nan), S).rejected.any()


@pytest.mark.parametrize("size", range(4))
def test_few_stations_in_the_other_functions(size):
    d, S = np.array([99, 0.5, 1.0])[:size], rows_of(network(2, 3)[2], slice(size))
    first = [True, False, False][:size]
    assert checks.shared_cause(d, S, report=np.arange(size)).rejected.tolist() == first
    assert checks.quadratic_form(d, S, report=np.arange(size)).rejected.tolist() == first
    assert checks.joint_test(d, S, suspect=d > 9).rejected.tolist() == first
    assert checks.aliases(d[:, None, None], S).rejected.tolist() == first
    assert checks.linear_test(d, S).rejected == (size > 0)
    assert (np.abs(checks.mean_analysis(d, S)) < 1).all()
    assert np.isfinite(checks.tolerance_factor(d, S)).all()
    assert checks.rejected_clusters(d, S, rejected=True) == []


def test_the_description_has_every_factor():
    rng = np.random.default_rng(0)
    lat, lon, hours = rng.uniform(0, 5, (3, 4, 1))
    p, C = np.array([850.0, 700, 500]), 0.6 + 0.4 * np.eye(3)
    time = np.datetime64("2020-01-01") + (3600 * hours).astype("timedelta64[s]")
    S = checks.DepartureCovariance(
        **{"lat": lat, "lon": lon, "sigma_b": [1, 2, 3], "sigma_o": [3, 2, 2], "length": 300},
        **{"pressure": p, "vertical_length": 0.4, "time": time, "time_scale": 3},
        correlation="gaussian",
        variable=[["a"], ["a"], ["b"], ["a"]],
        report_correlation=C,
    )
    reports = oracles.gaussian(oracles.great_circle(lat, lon, lat.T, lon.T) / 300)
    reports *= oracles.gaussian((hours - hours.T) / 3) * np.equal.outer([0, 0, 1, 0], [0, 0, 1, 0])
    levels = oracles.gaussian(np.log(p[:, None] / p) / 0.4) * np.outer([1, 2, 3], [1, 2, 3])
    R = np.kron(np.eye(4), C * np.outer([3, 2, 2], [3, 2, 2]))
    assert_allclose(S.dense(), np.kron(reports, levels) + R, rtol=1e-3)


def test_departures_come_from_the_arguments_of_an_analysis():
    rng = np.random.default_rng(0)
    root, H = rng.normal(size=(2, 6, 6))
    x, y, C = rng.normal(size=6), rng.normal(size=(2, 3)), 0.5 + 0.5 * np.eye(3)
    y[1, 0] = np.nan
    sets = [
        varqc.Observations(y, [1, 2, 3], H, penalty=varqc.CorrelatedFlat(C, order=1)),
        varqc.Observations([1.0, 2.0], 0.5, lambda state: state[:2] ** 2),
    ]
    d, S = checks.departures(x, varqc.DenseCovariance(root @ root.T), sets)
    assert_allclose(d, np.append(y.ravel() - H @ x, [1, 2] - x[:2] ** 2))
    G, R = np.vstack([H, 2 * np.diag(x)[:2]]) @ root, 0.25 * np.eye(8)
    R[:6, :6] = np.kron(np.eye(2), C * np.outer([1, 2, 3], [1, 2, 3]))
    expected = G @ G.T + R
    expected[3] = expected[:, 3] = np.eye(8)[3]
    assert_allclose(S, expected, atol=1e-9)


def described(**change):
    where = {"lat": [0, 1], "lon": 0, "sigma_b": 1, "sigma_o": 1, "length": 100}
    return checks.individual([1, 2], checks.DepartureCovariance(**where | change))


PAIR, MANY = ([1, 2], np.eye(2)), (np.zeros(21), np.eye(21))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: checks.individual([1, np.inf], np.eye(2)), "d is inf at index"),
        (lambda: checks.individual([1, 2], np.eye(3)), "there are 2 departures"),
        (lambda: checks.individual([1, 2], np.ones((2, 2))), "not positive definite"),
        (lambda: checks.individual([1, 2], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: checks.individual([1, 2], [[1, np.nan], [0, 1]]), "finite"),
        (lambda: checks.individual(*PAIR, prior=1), "prior is 1"),
        (lambda: checks.individual(*PAIR, prior=[0.1] * 3), "prior has shape"),
        (lambda: checks.individual(*PAIR, density=-1), "density is -1"),
        (lambda: checks.individual(*PAIR, reject_above=50), "reject_above is 50"),
        (lambda: checks.individual(*PAIR, neighbours=1.5), "whole number"),
        (lambda: checks.individual(*MANY, neighbours=20), "n = 21.*limit of n = 20.*neighbours"),
        (lambda: checks.combinations(*MANY), "limit of n = 20"),
        (lambda: checks.shared_cause(*MANY, report=0), "Split the report"),
        (lambda: checks.shared_cause(*PAIR, report=0, shared_prior=[0.1, 0.2]), "varies within"),
        (lambda: checks.shared_cause(*PAIR, report=["a", None]), "missing labels"),
        (lambda: checks.background(np.zeros(20_001), 1), "DepartureCovariance"),
        (lambda: checks.mean_analysis(*PAIR), "Pass R"),
        (lambda: checks.mean_analysis(*PAIR, R=2), "variance in R"),
        (lambda: checks.pairwise(*PAIR, update_damping=2), "at most 1"),
        (lambda: checks.adaptive_buddy(*PAIR, smoothing=-1), "smoothing"),
        (lambda: checks.adaptive_buddy(*PAIR, suspect=[0, 1]), "True or False"),
        (lambda: checks.corrections(*PAIR, offsets=[]), "offsets is empty"),
        (lambda: checks.corrections(*PAIR, offsets=[1, 2], offset_prior=0.6), "sum of prior"),
        (lambda: checks.aliases(*PAIR), "reports, aliases, components"),
        (lambda: checks.linear_test(*PAIR, weights=[1]), "weights has shape"),
        (lambda: described(lat=[0, np.nan]), r"lat is nan at index \[1\]"),
        (lambda: described(lat=[0, 1, 2]), "position for each departure"),
        (lambda: described(lon=[0, 1, 2]), "do not broadcast"),
        (lambda: described(sigma_o=0), "sigma_o is 0"),
        (lambda: described(pressure=500), "vertical_length"),
        (lambda: described(correlation="cubic"), "soar"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()
