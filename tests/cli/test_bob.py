"""The command line on Hurricane Bob, against dense solutions."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.bob_sondes import errors, withholding
from tests.support import dense_bob
from tests.support.small_files import command

PRESSURE = "--variable mslp=mslp_hPa --sigma-b 2 --length 200 --sigma-o 1"
HEIGHT = "--variable gh=height_m --sigma-b 20 --length 400 --vertical-length 0.6"
SURFACE = ["surface_airways.csv", "marine_nmc.csv"]


@pytest.fixture
def bob(data):
    return data / "bob1991"


def analyse(bob, files, flags, out):
    inputs = [bob / name for name in ("forecast_1991081900.nc", *files)]
    assert (
        command(
            "analyse",
            *inputs,
            *flags.split(),
            "--time",
            "1991-08-19T12:00",
            "--out",
            out,
            "--no-report",
        )
        == 0
    )
    feedback = pd.read_csv(out / "feedback.csv")
    assert len(feedback) == sum(len(pd.read_csv(path)) for path in inputs[1:])
    analysed = feedback[feedback.status.isin(["used", "rejected"])]
    return analysed.assign(increment=analysed.analysis - analysed.background)


@pytest.mark.slow
@pytest.mark.rounding
def test_pressure_matches_the_dense_solution(bob, tmp_path):
    ours, dense = analyse(bob, SURFACE, PRESSURE, tmp_path), dense_bob.pressures(bob, 20)
    assert len(ours) == 732
    assert list(ours.index) == list(dense.index)
    np.testing.assert_allclose(ours.observed - ours.background, dense.d, atol=1e-6)
    assert sorted(ours.station_id[ours.status == "rejected"]) == ["WBJ", "WBK", "WIK"]
    assert list(ours.status == "rejected") == list(dense.pge > 0.75)
    np.testing.assert_allclose(ours.increment, dense.increment, atol=0.1)
    assert abs(ours.increment[ours.station_id == "WBK"].item()) < 0.05

    forecast = xr.load_dataset(bob / "forecast_1991081900.nc").mslp.sel(time=dense_bob.TIME)
    analysis = xr.load_dataset(tmp_path / "analysis.nc")
    np.testing.assert_allclose(analysis.mslp - analysis.mslp_increment, forecast, atol=1e-9)
    assert analysis[analysis.mslp.grid_mapping].grid_mapping_name == "polar_stereographic"
    assert_float32_decides_alike(ours, bob, SURFACE, PRESSURE, tmp_path)


def test_without_qc_the_faulty_station_spoils_the_analysis(bob, tmp_path):
    ours = analyse(bob, SURFACE, f"{PRESSURE} --qc none", tmp_path)
    assert (
        json.loads((tmp_path / "summary.json").read_text())["quality_control"]["method"] == "none"
    )
    assert (ours.status == "used").all()
    assert ours.increment[ours.station_id == "WBK"].item() == pytest.approx(23.6, abs=0.1)


@pytest.mark.slow
@pytest.mark.rounding
def test_heights_reach_a_minimum_no_higher_than_the_dense_solution(bob, tmp_path):
    ours = analyse(bob, ["sondes_mandatory.csv"], HEIGHT, tmp_path)
    assert len(ours) == 572
    status = ours.dropna(subset="station_id").set_index(["station_id", "pressure_hPa"]).status
    assert status["BOI", 150] == status["ACY", 1000] == "rejected"
    assert status["BOI", 100] == "used"
    np.testing.assert_allclose(ours.sigma_o, ours.pressure_hPa.map(dense_bob.SIGMA))

    # J has several minima, and the path decides which is found. Ours must be one of the dense J.
    dense = dense_bob.heights(bob, 30)
    polished = dense_bob.heights(bob, 10, start=ours.increment)
    assert (dense.pge > 0.75).sum() == 12
    assert list(ours.status == "rejected") == list(polished.pge > 0.75)
    cost = json.loads((tmp_path / "summary.json").read_text())["history"]["cost"][-1]
    assert cost == pytest.approx(polished.cost.iloc[0], rel=0.01)
    assert cost < dense.cost.iloc[0]
    assert_float32_decides_alike(ours, bob, ["sondes_mandatory.csv"], HEIGHT, tmp_path)
    single = json.loads((tmp_path / "summary.json").read_text())["history"]["cost"][-1]
    assert max(round(cost, 1), round(single, 1)) <= 342.4


@pytest.mark.slow
def test_a_slipped_decimal_point_is_as_good_as_left_out(bob):
    forecast = xr.load_dataset(bob / "forecast_1991081900.nc")
    table = pd.concat([pd.read_csv(bob / name) for name in SURFACE], ignore_index=True)

    def run(table):
        found = varqc.analyse_dataset(
            forecast, table, variable="mslp=mslp_hPa", time="1991-08-19T12:00"
        )
        return found.analysis.mslp.values, found.feedback.status.set_axis(table.index)

    used = table.index[run(table)[1] == "used"]
    for number, row in enumerate(np.random.default_rng(0).choice(used, 8, replace=False)):
        spoilt = table.copy()
        spoilt.loc[row, "mslp_hPa"] *= (0.1, 10, 900, 1.05)[number % 4]
        (ours, status), (told, told_status) = run(spoilt), run(table.drop(row))
        assert status[row] == "rejected"
        assert (status.drop(row) == "rejected").sum() <= (told_status == "rejected").sum()
        increment = told - forecast.mslp.sel(time=dense_bob.TIME).values
        assert np.std(ours - told) < 0.03 * np.std(increment)


@pytest.mark.slow
def test_height_temperature_and_wind_in_one_run(bob):
    feedback = withholding(bob, 0, correlated=False)  # profiles compile slowly: see above
    compared = feedback[feedback.status.isin(["used", "rejected", "passive"])]
    assert dict(compared.variable.value_counts()) == {
        "gh": 572,
        "t": 522,
        "wind_u": 493,
        "wind_v": 493,
    }
    u, v, t = (compared[compared.variable == name] for name in ("wind_u", "wind_v", "t"))
    d = (u.observed - u.background).to_numpy()
    spread = 1.4826 * np.median(np.abs(d - np.median(d)))
    np.testing.assert_allclose([d.mean(), d.std(), spread], [0.06, 4.25, 3.72], atol=0.005)
    assert list(u.status) == list(v.status)
    assert 0 < (u.status == "rejected").sum() < 15
    assert t.set_index(["station_id", "pressure_hPa"]).status["BOI", 100] == "rejected"
    scores = errors(feedback)
    assert list(scores.analysis < scores.background) == [True] * 4


def assert_float32_decides_alike(double, bob, files, flags, out):
    with jax.enable_x64(False):
        single = analyse(bob, files, flags, out)
    assert json.loads((out / "summary.json").read_text())["settings"]["precision"] == "float32"
    assert list(single.status) == list(double.status)
