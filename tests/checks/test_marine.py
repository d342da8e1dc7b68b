"""The marine Bayesian check."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from varqc import InputError, checks

ERRORS = {"sigma_cell": 0.4, "sigma_point": 0.3, "sigma_buddy": 0.5}


@pytest.mark.parametrize(
    ("prior", "value", "mean", "sigma", "pge", "digits"),
    [
        (0.04, 0, 0, 1e-5, 0.000258732, 9),
        (0.05, 5, 0, 2.371708, 0.151945, 6),
        (0.05, 0, 0.625, 2.371708, 0.019706, 6),
    ],
)
def test_the_values_of_marine_qc(prior, value, mean, sigma, pge, digits):
    found = checks.marine_pge(value, mean, sigma, prior=prior, quantum=0.1, low=-8, high=8)
    assert round(found, digits) == pge


@pytest.mark.parametrize(("mean", "sigma"), [(0, 1), (7.9, 0.3), (60, 1), (-300, 2), (0, 1e4)])
def test_it_is_bayes_theorem_with_a_truncated_normal(mean, sigma):
    values = np.linspace(-8, 8, 161)
    good = stats.truncnorm((-8.05 - mean) / sigma, (8.05 - mean) / sigma, mean, sigma)
    mass = good.cdf(values + 0.05) - good.cdf(values - 0.05)
    assert_allclose(checks.marine_pge(values, mean, sigma), 1 / (1 + 19 * 161 * mass), rtol=1e-7)


def test_extremes():
    found = checks.marine_pge([8.1, np.inf, 3, 3, np.nan], 0, [1, 1, 1e-9, 1e30, np.nan])
    assert_allclose(found, [1, 1, 1, 0.05, np.nan])
    assert checks.marine_pge(7, 0, 0.01, prior=0) == 0


@pytest.mark.parametrize("centre", [0, 60, 88, -88])
def test_buddies_match_a_loop_across_the_date_line_and_the_new_year(centre):
    rng = np.random.default_rng(centre % 7)
    lat, lon = (
        centre + rng.uniform(-2, 2, 200) * (3 if centre in (0, 60) else 1),
        rng.normal(180, 5, 200),
    )
    lon += (abs(centre) > 80) * rng.choice([0, 180], 200)
    days, value = rng.integers(-30, 30, 200), rng.normal(0, 2, 200).round(1)
    time = np.datetime64("2002-01-01") + days
    found = checks.marine_buddy(value, lat=lat, lon=lon, time=time, **ERRORS)

    cells, keys = {}, list(zip(lat // 1, lon // 1, days // 5, strict=True))
    for key, one in zip(keys, value, strict=True):
        cells.setdefault(key, []).append(one)
    for i, (y, x, t) in enumerate(keys):
        span = int(2 / np.cos(np.radians(y + 0.5)))
        near = [
            own
            for (b, a, c), own in cells.items()
            if abs(b - y) <= 2 and abs((a - x + 180) % 360 - 180) <= span and abs(c - t) <= 4
            if (b, a, c) != (y, x, t)
        ]
        assert found.buddies[i] == len(near)
        if near:
            noise, N = 1 + 3 * 0.3**2, len(near)
            variance = noise + 0.4**2 + sum(noise / len(own) for own in near) / N**2 + 0.5**2 / N
            mean = np.mean([sum(own) / len(own) for own in near])
            assert found.pge[i] == pytest.approx(checks.marine_pge(value[i], mean, variance**0.5))
    assert_array_equal(found.rejected, found.pge > 0.3)


def test_lone_missing_and_impossible_values():
    lat, value = [89.5, -89.5, 10, 11, 11, np.nan], [7, -7, 1, 9999, 1.2, np.nan]
    found = checks.marine_buddy(value, lat=lat, lon=0, time="2003-05-01", **ERRORS)
    assert found.buddies.tolist() == [0, 0, 1, 0, 1, 0]
    assert_allclose(found.mean[[2, 4]], [1.2, 1])
    assert_allclose(found.pge[[0, 1, 3, 5]], [0.05, 0.05, 1, np.nan])
    assert np.flatnonzero(found.rejected).tolist() == [3]
    assert checks.marine_buddy([], lat=[], lon=[], time=[], **ERRORS).pge.shape == (0,)


def test_the_same_day_of_another_year_is_no_buddy():
    found = checks.marine_buddy([1, 2], lat=[0, 1], lon=0, time=["2003-05", "2004-05"], **ERRORS)
    assert not found.buddies.any()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lat": [0, 91]}, "lat is 91"),
        ({"time": [1, 2]}, "must hold dates"),
        ({"time": ["2003-05-01", "NaT"]}, "time is missing"),
        ({"sigma_cell": np.nan}, "sigma_cell is nan"),
        ({"reach": (2, 2)}, "reach"),
        ({"low": 9}, "high − low"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(InputError, match=words):
        checks.marine_buddy([1, 2], **{"lat": [0, 1], "lon": 0, "time": "2003", **ERRORS, **change})
