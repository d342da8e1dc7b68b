"""Soundings that are wrong as a whole, and storms that look like them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.formulas import great_circle, soar

PRESSURE, STATIONS = np.array([1000, 850, 700, 500, 300.0]), 70
pytestmark = pytest.mark.slow


def analysed(offset, **settings):
    """With σ_b = 2, σ_o = 1 and L = 350 km, and ``offset(lat, lon)`` added at every level."""
    random = np.random.default_rng(0)
    lat, lon = random.uniform([[40], [0]], [[55], [20]], (2, STATIONS))
    across = np.linalg.cholesky(soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 350))
    down = np.linalg.cholesky(soar(np.abs(np.log(PRESSURE[:, None] / PRESSURE)) / 0.4))
    signal, noise = random.normal(size=(2, STATIONS, PRESSURE.size))
    values = 2 * across @ signal @ down.T + noise + offset(lat, lon)[:, None]
    places = pd.DataFrame({"station": [f"S{n}" for n in range(STATIONS)], "lat": lat, "lon": lon})
    table = places.merge(pd.DataFrame({"pressure_hPa": PRESSURE}), "cross").assign(x=values.ravel())
    axes = {"lat": np.linspace(40, 55, 8), "lon": np.linspace(0, 20, 8)}
    axes = {"level": ("level", PRESSURE, {"units": "hPa"})} | axes
    background = xr.Dataset({"x": (list(axes), np.zeros((PRESSURE.size, 8, 8)))}, axes)
    result = varqc.analyse_dataset(background, table, variable="x", **settings)
    return result.summary, (result.feedback.status == "rejected").to_numpy().reshape(values.shape)


def five_offsets(lat, lon):
    return 10.0 * (np.arange(STATIONS) < 5)


def test_they_are_rejected_and_do_not_shorten_the_length():
    with pytest.warns(UserWarning, match=r"rejected whole: 5, .*\(S\d, "):
        summary, rejected = analysed(five_offsets)
    assert rejected[:5].all()
    assert rejected[5:].mean() < 0.01
    assert summary["settings"]["length"] == pytest.approx(350, rel=0.35)


def test_they_count_in_the_cross_validated_score():
    with pytest.warns(UserWarning, match="rejected whole: 5"):
        summary, rejected = analysed(five_offsets, cross_validate=2)
    scores = summary["departures"]["x"]["cross_validation"]
    assert scores["count"] == rejected.size
    assert scores["analysis"]["mean"] == pytest.approx(10 * 5 / STATIONS, abs=0.3)


@pytest.mark.parametrize(
    "settings",
    [
        {"adaptive": False},
        {"adaptive": True, "prior": 0},
        {"adaptive": True, "penalty": varqc.Gaussian()},
    ],
)
def test_plain_varqc_a_prior_of_zero_or_a_penalty_is_obeyed(settings):
    summary, _ = analysed(five_offsets, **settings)
    assert not any("rejected whole" in warning for warning in summary["warnings"])


def test_the_soundings_in_a_storm_are_kept():
    _, rejected = analysed(lambda *at: -15 * np.exp(-((great_circle(*at, 47, 10) / 250) ** 2)))
    assert not rejected.any()


def test_a_real_sounding_that_is_100_m_too_high(data):
    files = (data / "bob1991" / name for name in ("forecast_1991081900.nc", "sondes_mandatory.csv"))
    with pytest.warns(UserWarning, match=r"rejected whole: 1, .*\(GGW\)"):
        rows = varqc.analyse_dataset(*files, variable="gh=height_m", time="1991-08-19").feedback
    judged = rows[rows.status.isin(["used", "rejected"])]
    assert (judged.status[judged.station_id == "GGW"] == "rejected").all()
    assert (judged.status == "rejected").mean() < 0.03
