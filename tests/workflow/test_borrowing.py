"""Times whose own departures cannot give error statistics."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.networks import twin
from tests.support.hills import KELVIN, dataset, drawn, stations
from tests.workflow.test_quantities import RAIN, showers

TIMES = pd.date_range("2020-01-01", periods=4, freq="h")


def series(background, tables, **settings):
    rows = pd.concat([rows.assign(time=time) for rows, time in zip(tables, TIMES, strict=False)])
    if "time" not in background.dims:
        background = background.expand_dims(time=TIMES[: len(tables)])
    with warnings.catch_warnings(action="ignore"):
        return varqc.analyse_dataset(background, rows, **settings)


def lenders(result, name):
    return [one["estimated"][name].get("borrowed_from") for one in result.summary["analyses"]]


def test_a_sparse_time_is_analysed_as_if_told_the_statistics_of_its_neighbour():
    twins = [twin(seed, count, 2) for seed, count in enumerate((12, 200, 200, 15))]
    background, tables = twins[0].as_files()[0], [one.as_files()[1] for one in twins]
    result = series(background, tables, variable="x")
    assert lenders(result, "x") == ["2020-01-01T01:00", None, None, "2020-01-01T02:00"]
    assert sum("too few or too alike" in one for one in result.summary["warnings"]) == 2
    for sparse, lender in ((0, 1), (3, 2)):
        found = result.summary["analyses"][lender]["estimated"]["x"]
        told = {key: value for key, value in found.items() if key != "uncertainty"}
        alone = varqc.analyse_dataset(
            background, tables[sparse], variable="x", adaptive=True, **told
        )
        np.testing.assert_allclose(result.analysis.x[sparse], alone.analysis.x, atol=1e-9)
        assert twins[sparse].error(result.analysis.x[sparse]) < twins[sparse].error(0)


def test_dry_hours_stay_dry_though_one_gauge_floods():
    wet, rows = showers()
    hours = xr.concat([0 * wet.rain, wet.rain, 0 * wet.rain], pd.Index(TIMES[:3], name="time"))
    flooded = rows.assign(rain=30.0 * (rows.index == 3))
    tables = [rows.assign(rain=0.0), rows, flooded]
    result = series(hours.assign_attrs(RAIN).to_dataset(), tables, variable="rain")
    np.testing.assert_allclose(result.analysis.rain[[0, 2]], 0, atol=1e-3)
    assert [result.summary["analyses"][k]["counts"]["rejected"] for k in (0, 2)] == [0, 1]
    assert not any("T00:00: The errors" in one for one in result.summary["warnings"])


def test_a_false_alarm_lends_nothing_and_a_dry_background_gets_no_shapes_of_its_size():
    wet, rows = showers()
    hours = xr.concat([wet.rain, wet.rain, 0 * wet.rain], pd.Index(TIMES[:3], name="time"))
    tables = [rows, rows.assign(rain=0.0), rows[:20].assign(rain=0.3)]
    result = series(hours.assign_attrs(RAIN).to_dataset(), tables, variable="rain")
    assert lenders(result, "rain") == [None, None, "2020-01-01T00:00"]
    assert result.analysis.rain[2].mean() > 0.05


def test_a_type_that_the_lender_lacked_takes_its_largest_error():
    background, rows = twin(0, 200, 2).as_files()
    rows["network"] = np.where(rows.index % 2, "a", "b")
    rows.loc[rows.network == "b", "x"] += np.random.default_rng(0).normal(0, 2, 100)
    config = {"types": {kind: {"where": {"network": kind}} for kind in "ac"}}
    sparse = rows[:4].assign(network=list("abcc"))
    sigma_o = series(background, [rows, sparse], variable="x", config=config).feedback.sigma_o
    assert sigma_o[0] > 1.5 * sigma_o[1]
    assert list(sigma_o[200:]) == list(sigma_o[[1, 0, 0, 0]])


def test_a_variable_with_no_reports_keeps_its_background_and_stops_no_other():
    rng = np.random.default_rng(0)
    rows = stations(rng, 200).assign(elevation_m=rng.uniform(0, 2000, 200))
    rows["t"] = 280 - 0.0065 * rows.elevation_m + drawn(rng, rows, 50) + rng.normal(0, 0.3, 200)
    rows["p"] = 2 * drawn(rng, rows, 50) + rng.normal(size=200)
    background = dataset(t=(280, KELVIN), p=(0, {}))
    result = series(background, [rows.assign(t=np.nan), rows], variable=["t", "p"])
    shapes = result.summary["analyses"][1]["estimated"]["t"]["shapes"]
    assert {"height", "lapse-rate"} & {shape["kind"] for shape in shapes}
    assert (result.analysis.t[0] == 280).all()
    np.testing.assert_allclose(*result.analysis.p, atol=0.05)


def test_a_series_with_nothing_to_lend_asks_for_the_statistics():
    background, rows = twin(0, 12, 2).as_files()
    with pytest.raises(varqc.InputError, match=r"too few data.*12 at 12 places.*--sigma-b"):
        series(background, [rows] * 3, variable="x")


def test_with_no_background_a_row_beyond_the_grid_adds_no_time():
    rows = twin(0, 12, 2).as_files()[1].assign(time=TIMES[0])
    rows = pd.concat([rows, rows[:1].assign(time=TIMES[1], lat=-30.0)])
    settings = {"sigma_b": 2, "sigma_o": 1, "length": 170, "adaptive": True}
    with pytest.warns(UserWarning, match="want of observations: 2020-01-01T01:00"):
        result = varqc.analyse_dataset(None, rows, variable="x", grid="42,58,0,23,1", **settings)
    assert list(result.analysis.time) == [TIMES[0]]
    assert result.analysis.x.notnull().all()
