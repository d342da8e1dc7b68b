"""Every time and every member of a file in one run."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.networks import twin
from tests.support.hills import KELVIN, dataset
from tests.support.reports import content_of
from tests.support.small_files import FLAGS, SETTINGS, TIME, background, command, run, table
from varqc.io import _background
from varqc.workflow import _analysis, _screening
from varqc.workflow.outputs import _settings
from varqc.workflow.read import _rows

EARLY = "2020-01-02T06:00"


def ensemble():
    shift = xr.DataArray([0.0, 1, -2], coords={"number": [5, 6, 7]})
    members = (background() + shift).transpose("time", "number", ...)
    return members.assign(mslp=members.mslp.assign_attrs(units="hPa"))


def two_times():
    early = table().assign(time=EARLY, mslp_hPa=table().mslp_hPa + 49)
    odd = table()[:2].assign(time=["2020-01-03", EARLY], mslp_hPa=[1000, np.nan])
    return pd.concat([table(), odd, early], ignore_index=True)


def test_the_whole_file_equals_a_loop_over_its_times_and_members(monkeypatch):
    batches = []
    monkeypatch.setattr(
        _analysis,
        "analyse_batch",
        lambda *a, **k: batches.append(1) or varqc.analyse_batch(*a, **k),
    )
    whole = run(ensemble(), two_times(), time=None)
    assert len(batches) == 2
    assert whole.analysis.mslp.dims == ensemble().mslp.dims
    feedback = whole.feedback
    assert list(feedback.station) == list(two_times().station.repeat(3))
    idle = feedback[feedback.analysis_time.isna()]
    assert list(idle.status) == ["other_time"] * 3 + ["missing"] * 3
    assert whole.summary["counts"]["rejected"] == 6
    assert whole.summary["departures"]["mslp"]["used"]["count"] == 24
    for case in whole.summary["analyses"]:
        time, member = case["analysis_time"], case["member"]
        one = run(ensemble(), two_times(), time=time, member=member)
        ours = whole.analysis.sel(time=time, number=member)
        xr.testing.assert_allclose(ours, one.analysis, rtol=0, atol=1e-8)
        rows = feedback[(feedback.analysis_time == time) & (feedback.member == member)]
        expected = one.feedback[one.feedback.status.isin(["used", "rejected"])]
        np.testing.assert_allclose(rows.analysis, expected.analysis, rtol=0, atol=1e-8)
    assert len(whole.summary["analyses"]) == 6


def test_a_bad_member_spoils_no_other(tmp_path, capsys):
    members = xr.concat([ensemble(), ensemble().isel(number=[0]).assign(number=[4])], "number")
    members = members.sortby("number")
    members.mslp[:, 0] = np.nan
    members.to_netcdf(tmp_path / "members.nc")
    table().to_csv(tmp_path / "reports.csv", index=False)
    files = tmp_path / "members.nc", tmp_path / "reports.csv"
    assert command("analyse", *files, *FLAGS, "--out", tmp_path) == 1
    assert "member 4: It failed" in capsys.readouterr().err
    stored = xr.load_dataset(tmp_path / "analysis.nc").mslp
    assert stored.sel(number=4).isnull().all()
    np.testing.assert_allclose(stored.sel(number=5), run().analysis.mslp, rtol=0, atol=1e-8)
    feedback = pd.read_csv(tmp_path / "feedback.csv")
    assert list(feedback.status == "invalid") == list(feedback.member == 4)
    analyses = json.loads((tmp_path / "summary.json").read_text())["analyses"]
    assert ["error" in case for case in analyses] == [True, False, False, False]
    frames = content_of((tmp_path / "report.html").read_text(encoding="utf-8"))["frames"]
    assert [frame["title"].split(", ")[1] for frame in frames] == [
        f"member {case['member']}" for case in analyses[1:]
    ]


def test_a_gap_under_an_observation_fails_one_member_of_a_check():
    members = ensemble()
    members.mslp.loc[:, 6, 45, -1] = np.nan
    with pytest.warns(UserWarning, match="member 6: It failed.*NaN"):
        result = varqc.check_dataset(members, table(), method="buddy", **SETTINGS)
    assert list(result.feedback.status == "invalid") == list(result.feedback.member == 6)


@pytest.mark.slow
def test_a_mask_that_removes_a_type_from_one_member_stops_no_member():
    members = ensemble()
    members.mslp.loc[:, 6, 41:43, -4:-2] = np.nan
    config = {"types": {"buoy": {"where": {"station": "A"}, "sigma_o": 2}}}
    whole = run(members, config=config)
    assert list(whole.feedback.status[:3]) == ["used", "outside", "used"]
    for member in (5, 7):
        alone = run(members, config=config, member=member).analysis
        xr.testing.assert_allclose(whole.analysis.sel(number=member), alone, rtol=0, atol=1e-8)


def test_each_file_is_read_once_and_each_time_screens_only_its_own_rows(tmp_path, monkeypatch):
    calls = []

    def counted(module, name):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: calls.append((name, a)) or real(*a, **k))

    counted(_background, "open_netcdf")
    counted(_rows, "read_rows")
    counted(_screening, "originals")
    times = pd.date_range(TIME, periods=6, freq="h")
    background().isel(time=1, drop=True).expand_dims(time=times).to_netcdf(tmp_path / "hours.nc")
    rows = pd.concat([table().assign(time=time) for time in times])
    settings = SETTINGS | {"time": None, "method": "background"}
    summary = varqc.check_dataset(tmp_path / "hours.nc", rows, **settings).summary
    assert [name for name, _ in calls] == ["open_netcdf", "read_rows"] + ["originals"] * 6
    assert [len(arguments[0].rows) for _, arguments in calls[2:]] == [5] * 6
    assert [case["counts"]["other_time"] for case in summary["checks"]] == [25] * 6


def test_times_with_no_observations_are_left_out():
    forecast = background().assign(crs=0)
    forecast.mslp.attrs["grid_mapping"] = "crs"
    forecast.crs.attrs["grid_mapping_name"] = "latitude_longitude"
    with pytest.warns(UserWarning, match=f"want of observations: {EARLY}"):
        analysis = run(forecast, time=None).analysis
    assert list(analysis.time) == [np.datetime64(TIME)]
    assert analysis.crs.dims == ()
    with pytest.raises(varqc.InputError, match=f"any of the background's times, {EARLY}, {TIME}"):
        run(rows=table().assign(time="2021-01-01"), time=None)


def test_a_check_goes_through_them_too():
    settings = SETTINGS | {"time": None, "method": "individual"}
    result = varqc.check_dataset(ensemble(), two_times(), **settings)
    assert list(result.feedback.station[result.feedback.status == "rejected"]) == ["E"] * 6
    assert [case["member"] for case in result.summary["checks"]] == [5, 6, 7] * 2


@pytest.mark.parametrize("count", [1, 3])
def test_a_time_with_fewer_stations_than_folds_withholds_each_alone(count):
    early = two_times().query("time == @EARLY").dropna()[:count]
    rows, settings = (
        pd.concat([table(), early], ignore_index=True),
        {"time": None, "adaptive": True},
    )
    result = run(rows=rows, **settings, cross_validate=5)
    xr.testing.assert_equal(result.analysis.mslp, run(rows=rows, **settings).analysis.mslp)
    config = {"types": {"withheld": {"where": {"station": "A"}, "passive": True}}}
    with warnings.catch_warnings(action="ignore"):  # that no observation is left
        without = run(rows=early, time=EARLY, adaptive=True, config=config)
    assert result.feedback.cross_validated[5] == pytest.approx(without.feedback.analysis[0])


def test_a_length_that_sums_up_different_shapes_is_not_recorded_as_shared():
    shapes = [[{"kind": "scale", "sigma": sigma, "length": 100.0}] for sigma in (1.0, 2.0)]
    times = [{"shapes": own, "length": 100.0, "sigma_o": 1.0} for own in shapes]
    assert _settings._common(times) == {"shapes": None, "length": None, "sigma_o": 1.0}
    plain = [one | {"shapes": None, "sigma_o": k} for k, one in enumerate(times)]
    assert _settings._common(plain)["length"] == 100


def test_variables_whose_estimates_agree_at_only_one_time():
    fields, rows = twin(0, 100, 2).as_files()
    times = pd.to_datetime([EARLY, TIME])
    fields = fields.assign(y=fields.x).expand_dims(time=times)
    tables = [
        rows.assign(time=time, y=size * rows.x) for time, size in zip(times, (1, 3), strict=True)
    ]
    both = varqc.analyse_dataset(fields, pd.concat(tables), variable=["x", "y"], length=170)
    np.testing.assert_allclose(both.analysis.y, [[[1]], [[3]]] * both.analysis.x, atol=0.03)
    settings = both.summary["settings"]
    assert settings["length"] == 170 and settings["variables"]["y"]["sigma_b"] is None
    assert settings["variables"]["x"]["sigma_b"] == pytest.approx(2, rel=0.4)


@pytest.mark.parametrize(
    ("cells", "status"), [({"watched": "yes"}, "duplicate"), ({"mslp_hPa": 880}, "invalid")]
)
def test_a_report_that_cannot_be_used_displaces_no_other(cells, status):
    earlier = table().assign(time="2020-01-02T11:50", watched="no")
    rows = pd.concat([earlier, table()[:2].assign(**cells)])
    config = {"types": {"watched": {"where": {"watched": "yes"}, "passive": True}}}
    with warnings.catch_warnings(action="ignore"):  # of the invalid rows
        found = run(rows=rows, window=1, config=config, lower=900, adaptive=True).feedback
    assert list(found.status) == ["used"] * 4 + ["rejected"] + [status] * 2


def test_a_lone_wild_report_in_its_own_table_stops_no_series():
    ship = two_times().query("station == 'A' and time in (@EARLY, @TIME)").dropna()
    ship = ship.assign(station="ship", lat=47.0, mslp_hPa=[102_400, ship.mslp_hPa.iloc[-1]])
    ship = ship.rename(columns={"mslp_hPa": "mslp"})  # so that it states no units
    with pytest.warns(UserWarning, match="Pa.*too few reports to be sure"):
        found = run(rows=[two_times(), ship], time=None, adaptive=True).feedback
    assert list(found.status[found.station == "ship"]) == ["rejected", "used"]


def test_no_column_of_an_earlier_feedback_passes_for_this_runs():
    earlier = run(cross_validate=2, adaptive=True).feedback
    assert {"cross_validated", "input_cross_validated"} & set(run(rows=earlier).feedback) == {
        "input_cross_validated"
    }
    assert "member" in run(rows=table().assign(member="of the club")).feedback


def test_recorded_defaults_may_serve_variables_in_different_units():
    fields = background().assign(t=(0 * background().mslp + 280).assign_attrs(units="K"))
    own = {"sigma_b": 2, "sigma_o": 1}
    config = {"length": 300, "representativeness": 0.0, "variables": {"mslp": own, "t": own}}
    result = varqc.analyse_dataset(fields, table().assign(t=280), config=config, time=TIME)
    np.testing.assert_allclose(result.analysis.mslp, run().analysis.mslp, atol=1e-3)


def test_the_report_of_a_series_whose_field_has_a_height_of_length_one(tmp_path):
    fields = background().assign(t=(0 * background().mslp + 280).expand_dims(height=[2.0], axis=1))
    result = run(fields, two_times().assign(t=280), variable=["t", "mslp"], time=None)
    result.write(tmp_path)
    assert len(content_of((tmp_path / "report.html").read_text(encoding="utf-8"))["frames"]) == 2


@pytest.mark.parametrize("first", ["time", "member"])
def test_one_member_at_several_times_lies_along_time(first):
    fields = dataset(t=(280, KELVIN)).expand_dims(
        time=pd.to_datetime(["2020-01-01T00", "2020-01-01T06"]), member=[1, 2, 3]
    )
    rows = pd.DataFrame({"lat": 47, "lon": 7, "time": fields.time, "t": [281.0, 279]})
    stated = {"variable": "t", "sigma_b": 1, "sigma_o": 1, "length": 100, "qc": "none"}
    found = varqc.analyse_dataset(fields.transpose(first, ...), rows, member=2, **stated).analysis
    assert (found.t.dims, found.member.item()) == (("time", "lat", "lon"), 2)
    np.testing.assert_allclose(found.t.sel(lat=47, lon=7), [280.5, 279.5], atol=0.01)


@pytest.mark.slow
def test_errors_and_terrain_name_only_their_own_coordinates(tmp_path):
    fields = dataset(t=(280, KELVIN), q=(5, {}), orog=(100, {"units": "m"}))
    fields = fields.assign_coords(height=((), 2.0, {"units": "m", "standard_name": "height"}))
    for name, own in {"t": "height", "q": None, "orog": None}.items():
        fields[name].encoding["coordinates"] = own
    fields.to_netcdf(tmp_path / "background.nc")
    rows = pd.DataFrame({"lat": [47], "lon": 7, "elevation": 100, "t": 281.0, "q": 6.0})
    each = {"shapes": "scale:1:100", "sigma_o": 1}
    varqc.analyse_dataset(
        tmp_path / "background.nc",
        rows,
        config={"variables": {"t": each, "q": each}},
        uncertainty=True,
    ).write(tmp_path, report=False)
    written = xr.load_dataset(tmp_path / "analysis.nc", decode_coords=False)
    having = [k for k, a in written.items() if "height" in a.attrs.get("coordinates", "")]
    assert having == ["t", "t_increment", "t_error"]
    assert "orog" in written
    assert (written.t.ancillary_variables, written.q.ancillary_variables) == ("t_error", "q_error")
