"""Stations' histories through the times of a run, and from one run to the next."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.bob import SURFACE
from cases.networks import GRID, LAT, LON, twin
from tests.support.small_files import command
from varqc.io import read_history

GIVEN = {"variable": "x", "sigma_b": 2, "sigma_o": 1, "length": 170, "adaptive": True}
TIMES = pd.date_range("2020-01-01", periods=30, freq="6h")


def cycle(times, stations=300):
    """Backgrounds, reports from one network, the truths, and a bias for a fifth of the stations."""
    network, random = twin(0, stations, 2), np.random.default_rng(1)
    truths = np.array([network.B(random.normal(size=network.B.control_size)) for _ in range(times)])
    tables = [
        network.as_files()[1].assign(time=time, x=network.H(truth) + random.normal(size=stations))
        for time, truth in zip(TIMES, truths, strict=False)
    ]
    coordinates = {"time": TIMES[:times], "lat": LAT, "lon": LON}
    fields = xr.DataArray(np.zeros((times, *GRID.shape)), coordinates, name="x").to_dataset()
    bias = random.choice([-1, 1], stations) * random.uniform(2, 4, stations)
    bias *= np.arange(stations) % 5 == 0
    return fields, pd.concat(tables, ignore_index=True), truths, bias


@pytest.mark.slow
def test_biases_are_learnt_and_a_repaired_station_regains_its_standing():
    fields, clean, truths, bias = cycle(30)
    biased = clean.assign(x=clean.x + np.tile(bias, 30))
    biased.loc[(biased.station == "S1") & (biased.time < TIMES[15]), "x"] += 40
    biased.loc[(biased.station == "S0") & (biased.time >= TIMES[22]), "x"] -= bias[0]

    def error(result):
        return np.sqrt(np.mean((result.analysis.x.values - truths)[20:] ** 2))

    tracked = varqc.analyse_dataset(fields, biased, track_stations=True, **GIVEN)
    unbiased = error(varqc.analyse_dataset(fields, clean, **GIVEN))
    assert error(tracked) < 1.1 * unbiased < error(varqc.analyse_dataset(fields, biased, **GIVEN))
    history = tracked.station_history.set_index("station").loc[clean.station[:300]]
    assert np.sqrt(np.mean((history.bias - bias)[2:] ** 2)) < 0.25
    assert abs(history.bias["S0"]) < 0.5
    faulty = tracked.feedback[tracked.feedback.station == "S1"]
    assert list(faulty.status[:15]) == ["rejected"] * 15
    assert (faulty.status[15:] == "rejected").sum() <= 1
    assert faulty.prior.iloc[15] > 0.7 > 0.15 > faulty.prior.iloc[-1]


@pytest.fixture(scope="module")
def first_half(tmp_path_factory):
    fields, rows, _, bias = cycle(4, 60)
    rows = rows.assign(x=rows.x + 2 * np.tile(bias, 4))
    rows["station"] = rows.station.replace({"S0": "007", "S5": "=A1", "S10": ""})
    folder = tmp_path_factory.mktemp("history")
    early = rows[rows.time < TIMES[2]]
    varqc.analyse_dataset(fields.isel(time=[0, 1]), early, track_stations=True, **GIVEN).write(
        folder, report=False
    )
    return fields, rows, folder / "station_history.csv"


def test_two_runs_joined_by_the_file_equal_one(first_half):
    fields, rows, path = first_half
    whole = varqc.analyse_dataset(fields, rows, track_stations=True, **GIVEN)
    late = rows[rows.time >= TIMES[2]]
    second = varqc.analyse_dataset(fields.isel(time=[2, 3]), late, station_history=path, **GIVEN)
    pd.testing.assert_frame_equal(second.station_history, whole.station_history, check_exact=True)
    np.testing.assert_array_equal(second.analysis.x, whole.analysis.x[2:])
    assert (second.station_history.reports == 4).all()
    assert second.feedback.bias.abs().max() > 3


def test_a_check_tracks_stations_and_warns_of_reports_that_it_has_seen(
    first_half, tmp_path, capsys
):
    fields, rows, path = first_half
    fields.to_netcdf(tmp_path / "fields.nc")
    rows.to_csv(tmp_path / "rows.csv", index=False)
    flags = ["--variable", "x", "--method", "marine", "--sigma-b", "2", "--sigma-o", "1"]
    inputs = tmp_path / "fields.nc", tmp_path / "rows.csv", "--station-history", path
    assert command("check", *inputs, *flags, "--out", tmp_path) == 0
    assert "may hold this run's reports already" in capsys.readouterr().err
    assert (pd.read_csv(tmp_path / "station_history.csv").reports == 4).all()  # each time once


def test_a_history_of_other_stations_is_not_passed_over_in_silence(first_half):
    fields, rows, path = first_half
    renamed = rows[rows.time == TIMES[2]].assign(station=lambda own: own.station.str.lower() + "x")
    with pytest.warns(UserWarning, match="None of this run's stations of x is in"):
        varqc.analyse_dataset(fields.isel(time=[2]), renamed, station_history=path, **GIVEN)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-12], "line 61: it has 1[0-9] cells"),
        (lambda text: text.replace("bias_sigma", "other"), "needs one column bias_sigma"),
        (lambda text: text + text.splitlines()[3] + "\n", "line 62: the station .* twice"),
        (lambda text: text.replace(",1\n", ",2\n"), "later release"),
        (lambda text: text.replace(",2,", ",two,", 1), "line 2: reports is 'two'"),
        (lambda text: text.replace("\nx,,", "\nx,hPa,"), "has x in hPa"),
        (lambda text: "", "empty"),
    ],
)
def test_a_damaged_history(first_half, tmp_path, damage, message):
    fields, rows, path = first_half
    (damaged := tmp_path / "history.csv").write_text(damage(path.read_text()))
    with pytest.raises(varqc.InputError, match=message):
        varqc.analyse_dataset(fields, rows, station_history=damaged, **GIVEN)


@pytest.mark.slow
def test_bobs_faulty_station_is_rejected_at_every_time(data):
    files = [data / "bob1991" / name for name in ("forecast_1991081900.nc", *SURFACE)]
    result = varqc.analyse_dataset(
        files[0], files[1:], variable="mslp=mslp_hPa", track_stations=True
    )
    rows = result.feedback[result.feedback.status.isin(["used", "rejected"])]
    assert list(rows.status[rows.station_id == "WBK"]) == ["rejected"] * 4


def test_passive_rows_change_no_history():
    fields, rows, _, _ = cycle(3, 60)
    wild = np.random.default_rng(0).normal(0, 10, len(rows))
    namesakes = rows.assign(x=rows.x + 3, lat=rows.lat + 0.02 * (rows.index % 2))
    others = rows.assign(x=wild, station="other " + rows.station)
    everything = pd.concat([rows, pd.concat([namesakes, others]).assign(watched="yes")])
    config = {"types": {"watched": {"where": {"watched": "yes"}, "passive": True, "prior": 0.3}}}
    alone = varqc.analyse_dataset(fields, rows, track_stations=True, **GIVEN)
    beside = varqc.analyse_dataset(fields, everything, track_stations=True, config=config, **GIVEN)
    pd.testing.assert_frame_equal(beside.station_history, alone.station_history, atol=1e-9)
    np.testing.assert_allclose(beside.analysis.x, alone.analysis.x, atol=1e-9)


def test_a_report_in_several_windows_is_learnt_from_once():
    fields, rows, _, _ = cycle(3, 60)
    rows, settings = rows[rows.time == TIMES[1]], GIVEN | {"track_stations": True, "window": 6}
    thrice = varqc.analyse_dataset(fields, rows, **settings)
    once = varqc.analyse_dataset(fields.isel(time=0), rows, **settings)
    assert len(thrice.feedback) == 180 and (once.station_history.reports == 1).all()
    pd.testing.assert_frame_equal(thrice.station_history, once.station_history)


def test_a_history_may_lack_the_biases_of_networks(first_half, tmp_path):
    _, _, path = first_half
    pd.read_csv(path, dtype=str).drop(columns="network_bias").to_csv(
        tmp_path / "h.csv", index=False
    )
    pd.testing.assert_frame_equal(read_history(tmp_path / "h.csv")[0], read_history(path)[0])
