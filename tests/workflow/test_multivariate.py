"""Several variables in one run: winds, balance, and the correction for station height."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from tests.support import steps
from tests.support.small_files import background, command, plane, run, table
from tests.support.upper_air import forecast, sondes
from varqc.settings import Settings

CONFIG = """
length = 300
correlation = "gaussian"
vertical_length = 0.5
variables.gh = { column = "height", sigma_b = 20, correlated = false }
variables.t = { column = "temperature", sigma_b = 1 }
variables.wind = { sigma_b = 2 }
"""


def reports():
    """A's 500 hPa height is 15 m above the forecast, and B's 250 hPa wind is far out."""
    rows = sondes()
    rows.loc[1, "height_m"] += 15
    rows.loc[5, ["wind_dir", "wind_speed_kt"]] = 90, 60 * 3600 / 1852
    rows.loc[:2, "wind_speed_kt"] = np.nan
    return rows


def departures(dataset=None, rows=None, variable="wind", **flags):
    settings = Settings(variable, flags=flags)
    tables = rows if isinstance(rows, list) else [sondes() if rows is None else rows]
    return steps.rows_of(
        steps.screened(forecast() if dataset is None else dataset, tables, settings)
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    inputs = folder / "forecast.nc", folder / "sondes.csv"
    forecast().to_netcdf(inputs[0])
    reports().to_csv(inputs[1], index=False)
    (folder / "run.toml").write_text(CONFIG)
    assert command("analyse", *inputs, "--config", folder / "run.toml", "--out", folder) == 0
    return folder


def test_each_row_comes_back_once_for_each_variable(folder):
    feedback = pd.read_csv(folder / "feedback.csv")
    assert list(feedback.variable) == ["gh", "t", "wind_u", "wind_v"] * 6
    assert list(feedback.pressure_hPa) == list(reports().pressure_hPa.repeat(4))
    winds = ["missing"] * 3 + ["used", "used", "rejected"]
    assert list(feedback.status) == [s for wind in winds for s in ("used", "used", wind, wind)]
    wanted = [[-60, 10], [0, 0]]
    np.testing.assert_allclose(feedback[["observed", "background"]][-2:], wanted, atol=1e-4)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["counts"]["rejected"] == 2
    assert summary["settings"]["balance"] == "geostrophic"
    assert summary["settings"]["variables"]["wind"]["frame"] == "grid"


def test_the_wind_turns_clockwise_round_a_high_in_the_grids_own_frame(folder):
    analysis = xr.load_dataset(folder / "analysis.nc")
    assert analysis.u.standard_name == "x_wind"
    np.testing.assert_allclose(analysis.v - analysis.v_increment, 10)
    level = analysis.sel(pressure=500)
    assert level.gh_increment[4, 4] > 8
    assert level.u_increment[6, 4] > 0.5 and level.u_increment[2, 4] < -0.5
    assert level.v_increment[4, 6] < -0.5
    assert float(abs(level.t_increment).max()) < 1e-6


def test_balance_holds_in_any_units(folder):
    factors = {"gh": (9.80665, "m2 s-2"), "u": (3.6, "km h-1"), "v": (3.6, "km h-1")}
    other = forecast()
    for name, (factor, units) in factors.items():
        other[name] = (factor * other[name]).assign_attrs(other[name].attrs, units=units)
    (folder / "other.toml").write_text(CONFIG.replace("20", "196.133").replace("2 }", "7.2 }"))
    other.to_netcdf(folder / "other.nc")
    inputs = folder / "other.nc", folder / "sondes.csv", "--config", folder / "other.toml"
    assert command("analyse", *inputs, "--out", folder / "other") == 0
    ours = xr.load_dataset(folder / "other" / "analysis.nc")
    wanted = xr.load_dataset(folder / "analysis.nc")
    for name, (factor, _) in factors.items():
        np.testing.assert_allclose(ours[name] / factor, wanted[name], atol=1e-5)


@pytest.mark.parametrize(
    ("columns", "variable"),
    [
        ({"DRCT": 270, "SKNT": 10 * 3600 / 1852}, "wind"),
        ({"Wind direction": "W", "Wind speed (km/h)": 36}, "u,v"),
        ({"u": 10, "v": 0}, "wind"),
        ({"east_mph": 10 / 0.44704, "north_mph": 0}, "u,v=east,north"),
        ({"fast": 10, "from_deg": 270}, "wind=fast,from"),
    ],
)
def test_the_forms_of_a_wind_report(columns, variable):
    rows = sondes().iloc[:, :4].assign(**columns)
    np.testing.assert_allclose(departures(rows=rows, variable=variable).departure, 0, atol=1e-4)


def test_calm_variable_and_impossible_winds():
    cases = [
        ("", "0", "used"),
        ("CALM", "", "used"),
        ("0", "5", "used"),
        ("360", "5", "duplicate"),
        ("VRB", "3", "missing"),
        ("990", "3", "missing"),
        ("270", "", "missing"),
        ("400", "5", "invalid"),
        ("270", "-5", "invalid"),
    ]
    rows = pd.DataFrame(cases, columns=["dd", "ff", "wanted"])
    found = departures(rows=rows.assign(lat=[51, 52] + [50] * 7, lon=90, pressure=500))
    assert list(found.status) == list(rows.wanted)
    np.testing.assert_allclose(found.value[:3], [[0, 0], [0, 0], [0, -5]])


def test_the_frame_of_unlabelled_winds_is_asked_for():
    bare = forecast()
    del bare.u.attrs["standard_name"], bare.v.attrs["standard_name"]
    with pytest.raises(varqc.InputError, match=r"frame \(--frame\): earth or grid"):
        departures(bare)
    np.testing.assert_allclose(departures(bare, frame="earth").columns["background"], [[0, 10]] * 6)
    bare.u.attrs["GRIB_uvRelativeToGrid"] = 1
    np.testing.assert_allclose(departures(bare).columns["background"], [[10, 0]] * 6, atol=1e-4)


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("v,u", "wrong way round"),
        ("gh,t", "same grid and units"),
        ("u,v=wind_dir", "two of each"),
        ("u,v=dir,speed", "no columns 'dir' and 'speed'"),
        (["wind", "u"], "u is named twice"),
        (["wind", "t=dew"], "no column 'dew'"),
    ],
)
def test_wrong_variables_are_refused(variable, message):
    with pytest.raises(varqc.InputError, match=message):
        departures(variable=variable)


def test_balance_that_cannot_apply_is_refused(folder):
    with pytest.raises(varqc.InputError, match="Balance needs one each of height, wind, temp"):
        varqc.analyse_dataset(
            forecast(),
            sondes(),
            config=folder / "run.toml",
            variable=["gh", "wind"],
            balance="hydrostatic",
        )


@pytest.mark.slow
def test_fields_with_and_without_levels_from_tables_of_their_own():
    surface = forecast().t.isel(pressure=0, drop=True).assign_attrs(units="K")
    stations = pd.DataFrame({"lat": [50], "lon": [90], "temperature_K": [290]})
    sizes = {"column": "temperature", "sigma_b": 1, "sigma_o": 1}
    config = {
        "t2m": sizes | {"source": "table1"},
        "t": sizes | {"source": "table0", "vertical_length": 1},
    }
    result = varqc.analyse_dataset(
        forecast().assign(t2m=surface),
        [sondes(), stations],
        config={"variables": config},
        length=300,
        correlation="gaussian",
    )
    assert list(result.feedback.status) == ["missing", "used"] * 6 + ["used", "missing"]
    assert result.analysis.t2m_increment[4, 4] == pytest.approx(1, abs=0.02)
    assert result.analysis.t.dims == ("pressure", "y", "x")


def test_winds_on_scattered_points():
    random = np.random.default_rng(0)
    lat, lon = random.uniform([45, 85], [55, 95], (60, 2)).T
    ones = np.ones((3, 60))
    dataset = xr.Dataset(
        {"u": (("pressure", "cell"), 10 * ones), "v": (("pressure", "cell"), 0 * ones)},
        {"pressure": forecast().pressure, "lat": ("cell", lat), "lon": ("cell", lon)},
    )
    rows = sondes().assign(wind_speed=12).drop(columns="wind_speed_kt")
    np.testing.assert_allclose(departures(dataset, rows).departure, [[2, 0]] * 6, atol=1e-12)


def test_stations_are_compared_at_their_own_height():
    fahrenheit = background().mslp.assign_attrs(units="degF")
    ground = xr.full_like(fahrenheit[0].drop_vars("time"), 9806.65).assign_attrs(units="m2 s-2")
    dataset = xr.Dataset({"t2m": fahrenheit, "z": ground})
    rows = table().assign(elevation_ft=np.array([1000, 2000, 0, 500, np.nan]) / 0.3048)
    rows["t2m"] = plane(rows.lat, rows.lon) + 11.7 * np.array([0, -1, 1, 0.5, 0])
    with pytest.warns(UserWarning, match="which is not an elevation"):
        result = run(dataset, rows, variable="t2m", terrain="z")
    assert list(result.feedback.status) == ["used"] * 4 + ["invalid"]
    np.testing.assert_allclose(result.feedback.analysis[:4], rows.t2m[:4])
    with pytest.raises(varqc.InputError, match="not in units of temperature"):
        run(background().assign(z=ground), rows, terrain="z")
