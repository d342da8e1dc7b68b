"""Reports that were not made at the analysis time."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from tests.support import steps
from tests.support.hills import EAST, KELVIN, dataset, drawn, stations
from varqc.settings import Settings

NOON = pd.Timestamp("2024-06-01T12:00")
STATED = {"sigma_b": 1, "sigma_o": 0.5, "length": 60}


def at(hours):
    return NOON + pd.to_timedelta(np.round(60 * np.asarray(hours, float)), "min")


def warming(lon, hours):
    """Faster in the east, and with a kink at noon."""
    return 280 + (lon - 4) * np.where(hours < 0, hours, hours / 2)


def forecast(hours=(-2, 0, 1)):
    fields = [dataset(t2m=(warming(EAST, np.array(hour)), KELVIN)) for hour in hours]
    return xr.concat(fields, pd.Index(at(hours), name="time"))


def reports(hours, errors=0):
    rows = stations(np.random.default_rng(0), len(hours))
    return rows.assign(time=at(hours), t2m=warming(rows.lon, np.array(hours)) + errors)


def screened(background, rows, **settings):
    flags = {"time": NOON.isoformat()} | settings
    case = steps.screened(background, [rows], Settings("t2m", flags=flags))
    return steps.rows_of(case), " ".join(case.warnings)


@pytest.mark.parametrize("settings", [{}, STATED | {"fgat": True}])
def test_a_report_meets_the_background_of_its_own_time(settings):
    rows = reports([-3, -2, -0.5, 0, 0.25, 1, 2])
    found, warnings = screened(forecast(), rows, window=3, **settings)
    expected = warming(rows.lon, np.array([-2, -2, -0.5, 0, 0.25, 1, 1]))
    np.testing.assert_allclose(found.columns["background"][:, 0], expected)
    assert not warnings


@pytest.mark.parametrize(
    ("settings", "warned"),
    [(STATED, True), (STATED | {"fgat": False}, False), ({"fgat": False}, False)],
)
def test_stated_statistics_or_a_refusal_keep_the_analysis_time(settings, warned):
    found, warnings = screened(forecast(), reports([-2, 0, 1]), window=3, **settings)
    np.testing.assert_allclose(found.columns["background"], 280)
    assert ("give --fgat" in warnings) == warned


def test_a_time_that_the_background_lacks_changes_nothing():
    background = forecast()
    background.t2m[0] = np.nan
    found, warnings = screened(background, reports([-2, 0]), window=3)
    assert "2024-06-01T10:00 could not serve" in warnings
    np.testing.assert_allclose(found.columns["background"], 280)
    assert "has one time" in screened(forecast([0]), reports([0]), fgat=True)[1]


@pytest.mark.parametrize("period", [{"cell_methods": "time: mean"}, {"GRIB_stepType": "max"}, None])
def test_a_time_that_is_only_a_label_is_not_heeded_unless_asked(period):
    background, rows = forecast(), reports(np.full(30, -2))
    if period:
        background.t2m.attrs |= period
    else:
        rows["t2m"] = 280 + np.sin(np.arange(30))
    found, asked = (screened(background, rows, window=3, fgat=fgat)[0] for fgat in (None, True))
    np.testing.assert_allclose(found.columns["background"], 280)
    np.testing.assert_allclose(asked.columns["background"][:, 0], warming(rows.lon, np.array(-2)))


def test_a_series_is_warned_once():
    rows = pd.concat([reports(np.full(12, hour)) for hour in (-1.6, -0.4, 0.6)])
    with pytest.warns(UserWarning, match="give --fgat") as caught:
        varqc.check_dataset(forecast(), rows, variable="t2m", method="buddy", window=0.45, **STATED)
    assert sum("--fgat" in str(one.message) for one in caught) == 1


def test_each_member_has_its_own_change():
    members = xr.concat([forecast(), 2 * forecast() - 280], pd.Index([1, 2], name="member"))
    members.t2m.attrs = KELVIN
    rows = reports([-2, 1])
    found, _ = screened(members, rows, window=3, member=2)
    np.testing.assert_allclose(found.columns["background"][:, 0], 2 * rows.t2m - 280)


def test_the_daily_cycle_does_not_pass_for_error_and_the_run_repeats():
    rng = np.random.default_rng(1)
    rows = reports(np.zeros(120))
    errors = drawn(rng, rows, 60) + 0.3 * rng.normal(size=120)
    options = {"variable": "t2m", "time": NOON.isoformat(), "window": 2}
    on_time, early = (
        varqc.analyse_dataset(forecast(), reports(hours, errors), **options)
        for hours in (np.zeros(120), np.where(rows.lat > 47.5, -1.5, 0))
    )
    np.testing.assert_allclose(early.analysis.t2m, on_time.analysis.t2m, atol=1e-6)
    assert "at its own time" in early.summary["notes"]["t2m"]
    summary = json.loads(json.dumps(early.summary))
    again = varqc.analyse_dataset(forecast(), early.feedback[[*rows]], config=summary)
    np.testing.assert_allclose(again.analysis.t2m, early.analysis.t2m, atol=1e-6)


def test_stations_that_miss_the_hour_by_minutes_are_pointed_out():
    rows = reports(np.where(np.arange(40) < 10, 0, -7 / 60))
    warnings = screened(forecast(), rows)[1]
    assert "30 reports of t2m, against 10 that were taken" in warnings
    assert "give --window 0.15;" in warnings
    assert (screened(forecast(), rows, window=0.15)[0].status == "used").sum() == 40
    assert not screened(forecast(), rows, window=0)[1]
    assert not screened(forecast(), pd.concat([rows, rows.assign(time=NOON)]))[1]


def test_a_stuck_value_displaces_no_later_report():
    rows = pd.concat([reports([0, 0]).assign(t2m=[273.15, 280]), reports([1, 1])])
    found, _ = screened(forecast(), rows, window=1, stuck_value=273.15)
    assert list(found.status[1:]) == ["used", "used", "other_time"]
