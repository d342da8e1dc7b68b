"""The labelled call: statuses, outputs, and the changes to the input that must change nothing."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from tests.support import oracles
from tests.support.small_files import TIME, background, plane, run, table


@pytest.fixture(scope="module")
def reference():
    return run()


def test_the_analysis_is_the_blue_of_the_good_stations(reference):
    good = table()[:4]
    lat, lon = good.lat.to_numpy(), good.lon.to_numpy()
    north, east = (a.values.ravel() for a in xr.broadcast(background().lat, background().lon))
    B = 4 * oracles.soar(oracles.great_circle(north[:, None], east[:, None], north, east) / 300)
    H = (1 - abs(lat[:, None] - north)).clip(0) * (1 - abs(lon[:, None] - east)).clip(0)
    expected = B @ H.T @ np.linalg.solve(H @ B @ H.T + np.eye(4), good.mslp_hPa - plane(lat, lon))
    np.testing.assert_allclose(reference.analysis.mslp_increment.values.flat, expected, atol=0.03)
    assert list(reference.feedback.status) == ["used"] * 4 + ["rejected"]


def test_every_row_comes_back_in_order_with_its_status(reference):
    extra = pd.DataFrame(
        [
            ("again", TIME, 42, 357, table().mslp_hPa[0], "duplicate"),
            ("blank", TIME, 45, 0, None, "missing"),
            ("filled", TIME, 45, 0, -9999, "missing"),
            ("far", TIME, 10, 0, 1000, "outside"),
            ("early", "2020-01-02T06:00", 45, 0, 1000, "other_time"),
            ("pole", TIME, 95, 0, 1000, "invalid"),
            ("nowhere", TIME, None, 0, 1000, "invalid"),
            ("never", "soon", 45, 0, 1000, "invalid"),
            ("word", TIME, 45, 0, "high", "invalid"),
        ],
        columns=[*table().columns, "status"],
    )
    with pytest.warns(UserWarning, match="4 of the rows .* table1, line 5: lat is '95.0'"):
        result = run(rows=[table(), extra])
    feedback = result.feedback
    assert list(feedback.columns) == [
        *table().columns,
        "input_status",
        *("source", "variable", "observed", "background", "analysis"),
        *("sigma_o", "pge", "weight", "status", "expected", "expected_sigma"),
    ]
    assert list(feedback.station) == [*table().station, *extra.station]
    assert list(feedback.status) == [*reference.feedback.status, *extra.status]
    assert list(feedback.source) == ["table0"] * 5 + ["table1"] * 9
    assert sum(result.summary["counts"].values()) == 14
    assert "'high'" in result.summary["invalid"][-1]["reason"]
    xr.testing.assert_equal(result.analysis, reference.analysis)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t[::-1],
        lambda t: t.assign(mslp_Pa=100 * t.mslp_hPa).drop(columns="mslp_hPa"),
        lambda t: t.assign(lon=t.lon % 360),
        lambda t: t.assign(time=pd.Timestamp("2020-01-02T13:00+01:00")),
        lambda t: t.drop(columns="time"),
        lambda t: t.set_index(["station", "time"]),
        lambda t: t.rename(columns={"lat": "Latitude [deg]", "mslp_hPa": "MSLP (mb)"}),
        lambda t: t.convert_dtypes(),
    ],
)
def test_other_forms_of_the_table_change_nothing(reference, change):
    xr.testing.assert_allclose(
        run(rows=change(table())).analysis, reference.analysis, atol=1e-9, rtol=0
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.transpose("lon", ..., "lat"),
        lambda d: d.isel(lat=slice(None, None, -1), lon=slice(None, None, -1)),
        lambda d: d.assign_coords(lon=d.lon % 360),
        lambda d: d.expand_dims(height=[2.0]),
    ],
)
def test_the_analysis_keeps_the_layout_of_the_background(reference, change):
    ours, expected = run(change(background())).analysis, change(reference.analysis)
    assert ours.mslp.dims == change(background()).mslp.isel(time=0).dims
    xr.testing.assert_allclose(ours, expected, atol=1e-7, rtol=0)


def test_the_field_sets_the_units(reference):
    pascals = background().assign(mslp=lambda d: (100 * d.mslp).assign_attrs(units="Pa"))
    result = run(pascals, sigma_b=200, sigma_o=100)
    assert result.analysis.mslp_increment.units == "Pa"
    np.testing.assert_allclose(result.analysis.mslp / 100, reference.analysis.mslp, rtol=1e-12)
    np.testing.assert_allclose(result.feedback.observed, 100 * table().mslp_hPa)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ([], "no rows"),
        (table()[:0], "no rows"),
        (table().assign(mslp_hPa=np.nan), "5 missing"),
        (table().assign(mslp_hPa=[1100, 900, 1200, 800, 1300]), "Most observations were rejected"),
    ],
)
def test_with_nothing_to_use_the_analysis_is_the_background(rows, warning, tmp_path):
    with pytest.warns(UserWarning, match=warning):
        result = run(rows=rows)
    np.testing.assert_allclose(result.analysis.mslp, background().mslp[1], atol=1e-8, rtol=0)
    result.write(tmp_path)
    assert len(pd.read_csv(tmp_path / "feedback.csv")) == len(rows)


def test_a_gap_in_the_background_matters_only_where_it_is_observed(reference):
    gapped = background()
    gapped.mslp[:, -1, -1] = np.nan
    result = run(gapped).analysis
    expected = reference.analysis.where(gapped.mslp[1].notnull())
    xr.testing.assert_allclose(result, expected)
    gapped.mslp.loc[:, 45, -1] = np.nan
    with pytest.raises(varqc.InputError, match=r"NaN.* around 1 of the .*table0, line 2\)"):
        run(gapped)


def test_the_files_hold_the_result_and_its_settings(reference, tmp_path):
    reference.write(tmp_path / "new" / "folder")
    folder = tmp_path / "new" / "folder"
    assert sorted(p.name for p in folder.iterdir()) == [
        "analysis.nc",
        "feedback.csv",
        "report.html",
        "summary.json",
    ]
    assert "<td>E</td>" in (folder / "report.html").read_text(encoding="utf-8")
    stored = xr.load_dataset(folder / "analysis.nc")
    xr.testing.assert_equal(stored, reference.analysis)
    assert (stored.varqc_format, stored.varqc_version) == (1, varqc.__version__)
    assert (stored.varqc_sigma_b, stored.varqc_qc, stored.varqc_time) == (2, "flat", TIME)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary == reference.summary
    assert [stage["status"] for stage in summary["solver"]["stages"]] == ["converged"] * 2
    assert summary["departures"]["mslp"]["used"]["background"]["mean"] == pytest.approx(1.25)
    feedback = pd.read_csv(folder / "feedback.csv")
    pd.testing.assert_frame_equal(feedback, reference.feedback, check_dtype=False)


def test_a_failed_write_leaves_the_earlier_outputs(reference, tmp_path, monkeypatch):
    reference.write(tmp_path, report=False)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", full_disk)
    with pytest.raises(varqc.InputError, match="No space left"):
        run(sigma_b=1).write(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failure_to_draw_loses_only_the_report(reference, tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("of an earlier run")
    monkeypatch.setattr("varqc.report.html", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="report.html could not be made: ZeroDivisionError"):
        written = reference.write(tmp_path)
    assert sorted(written) == sorted(tmp_path.iterdir())
    assert [path.name for path in written] == ["analysis.nc", "feedback.csv", "summary.json"]


def test_text_that_looks_like_a_formula_stays_text(tmp_path):
    run(rows=table().assign(station=["=1+1", "@A", "-x", "-1.5e3", "+2"])).write(
        tmp_path, report=False
    )
    stations = pd.read_csv(tmp_path / "feedback.csv").station
    assert list(stations) == ["'=1+1", "'@A", "'-x", "-1.5e3", "+2"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma_b": 0}, "sigma_b .* positive"),
        ({"sigma_o": -1}, "sigma_o .* positive"),
        ({"sigma_o": None}, r"mslp: There are too few data.* Give sigma_o \(--sigma-o\)\.$"),
        ({"length": None}, "Give length"),
        ({"prior": 1}, r"prior .* \[0, 1\)"),
        ({"qc": "strict"}, "Choose from flat"),
        ({"iterations": 30}, "two counts"),
        ({"variable": "slp"}, "no field 'slp'.* Choose from mslp"),
        ({"variable": "mslp=p"}, "no column 'p'.* station, time"),
        (
            {"time": None, "rows": table().drop(columns="time")},
            "several times.* 2020-01-02T06:00, 2020-01-02T12:00",
        ),
        ({"time": "2020-01-03"}, "no time 2020-01-03T00:00"),
        ({"time": "02/01/2020"}, "Write it in the form"),
        ({"rows": table().rename(columns={"mslp_hPa": "mslp_K"})}, "'K' .* cannot be converted"),
        ({"rows": np.zeros(3)}, "DataFrames or paths"),
        ({"dataset": background().expand_dims(run=2)}, "dimension run, of size 2"),
        ({"dataset": background().drop_vars(["lat", "lon"])}, "no latitudes and longitudes"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(varqc.InputError, match=message):
        run(**changes)


def test_a_run_that_stops_short_says_so_once(reference):
    assert reference.summary["solver"]["near_minimum"]
    with pytest.warns(UserWarning, match=r"stopped short .* Raise iterations") as caught:
        result = run(iterations=[1, 1])
    assert len(caught) == 1
    assert not result.summary["solver"]["near_minimum"]
    assert result.summary["warnings"] == [str(caught[0].message)]


@pytest.mark.parametrize(("given", "held_out"), [({}, 1), ({"first_guess": "none"}, 0)])
def test_the_first_guess_check_can_be_turned_off(given, held_out):
    rows = table()
    rows.loc[4, "mslp_hPa"] *= 10
    assert run(rows=rows, **given).summary["solver"]["held_out"] == held_out
