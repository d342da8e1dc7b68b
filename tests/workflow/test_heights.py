"""Stations among mountains, and networks that have no background."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases import surface
from tests.support import steps
from tests.support.hills import EAST, KELVIN, NORTH, dataset, drawn, settled, stations
from varqc import InputError
from varqc.cli._main import main
from varqc.settings import Settings
from varqc.workflow.read import cases_by_time, open_inputs

STATED = {"sigma_b": 1, "sigma_o": 0.5, "length": 60}
METRES = {"units": "m"}
TWO = pd.DataFrame({"lat": [46, 48.0], "lon": 7, "elevation": [1300, np.nan], "t": 280.0})


def backgrounds(background, rows, variable="t", **settings):
    case = steps.screened(background, [rows], Settings(variable, None, settings))
    return steps.rows_of(case).columns["background"][:, 0], case.warnings


@pytest.mark.parametrize(
    ("name", "value", "attributes"),
    [
        ("orog", 300, {}),
        ("HGT", 300, METRES),
        ("h", 0.3, {"units": "km", "standard_name": "surface_altitude"}),
        ("z", 2941.995, {"units": "m**2 s**-2", "GRIB_typeOfLevel": "surface"}),
    ],
)
def test_the_terrain_is_found_if_the_statistics_are_left_open(name, value, attributes):
    background = dataset(t=(280, KELVIN), **{name: (value, attributes)})
    np.testing.assert_allclose(backgrounds(background, TWO)[0], [273.5, 280])
    values, (hint,) = backgrounds(background, TWO, **STATED)
    assert list(values) == [280, 280]
    assert f"--terrain {name}" in hint
    assert backgrounds(background, TWO, terrain="none", **STATED)[1] == ()


def test_neither_the_height_of_a_level_nor_the_sea_is_taken_for_a_hill():
    assert list(backgrounds(dataset(t=(280, KELVIN), z=(5500, METRES)), TWO)[0]) == [280, 280]
    sea = dataset(sst=(280, {"units": "K"}), orog=(0, METRES))
    assert list(backgrounds(sea, TWO, "sst=t")[0]) == [280, 280]


def test_the_terrain_in_a_second_file_may_have_its_own_grid(tmp_path):
    path, background = tmp_path / "static.nc", dataset(t=(280, KELVIN))
    static = dataset(a=(0, METRES), b=(300 * (NORTH - 45), METRES))
    static.isel(lat=slice(None, None, -4)).to_netcdf(path)
    np.testing.assert_allclose(backgrounds(background, TWO[:1], terrain=f"{path}:b")[0], 273.5)
    static[["b"]].isel(lon=slice(9)).to_netcdf(tmp_path / "part.nc")
    for terrain, message in [
        (path, "not clear which of a, b"),
        (tmp_path / "part.nc", "does not cover"),
        ("nowhere.nc", "neither a file nor a field"),
    ]:
        with pytest.raises(InputError, match=message):
            backgrounds(background, TWO[:1], terrain=terrain)


def test_station_pressure_is_corrected_hydrostatically():
    """The ICAO atmosphere has 97,773 Pa at 300 m, 84,556 at 1500 m and 74,682 at 2500 m."""
    background = dataset(sp=(97773, {"units": "Pa"}), orog=(300, METRES))
    rows = TWO.assign(elevation=[1500, 2500], sp=[84556, 74682])
    values, _ = backgrounds(background, rows, "sp", terrain="orog", **STATED)
    np.testing.assert_allclose(values, rows.sp, atol=3)


@pytest.mark.parametrize(
    "kind", ["plateau", *(pytest.param(k, marks=pytest.mark.slow) for k in ("plain", "unknown"))]
)
def test_an_inversion_keeps_its_summits_and_a_bad_one_is_caught(kind):
    """Valleys are 3 K colder, and high ground is 4 K warmer, than the lapse rate says."""
    rng, edge = np.random.default_rng(1), 49.1 if kind == "plateau" else 90
    rows = stations(rng, 200)
    up = (np.arange(200) < 20) | (rows.lat > edge)
    rows["elevation"] = np.where(up, 1800.0, 300) + rng.normal(0, 50, 200)
    noise = 0.7 * drawn(rng, rows, 60) + rng.normal(0, 0.5, 200) + 10 * (np.arange(200) == 0)
    rows["t"] = 280 - 0.0065 * (rows.elevation - 300) + np.where(up, 4, -3) + noise
    ground = np.where(edge < NORTH, 1800, 300)
    background = dataset(t=(280 - 0.0065 * (ground - 300), KELVIN), orog=(ground, METRES))
    background = background[["t"]] if kind == "unknown" else background
    result = varqc.analyse_dataset(background, rows, variable="t")
    assert list(result.feedback.status[:20]) == ["rejected"] + ["used"] * 19
    assert (result.feedback.observed - result.feedback.analysis)[1:].std() < 0.6
    assert ("no terrain" in result.summary["notes"]["t"]) == (kind == "unknown")
    if kind == "plateau":
        increment = result.analysis.t_increment.sel(lat=[49, 49.25]).mean("lon")
        np.testing.assert_allclose(increment, [-3, 4], atol=1.5)


def test_errors_that_differ_across_a_coast_are_found():
    rng = np.random.default_rng(0)
    rows, land = stations(rng, 500), 1.0 * (np.sin(3 * NORTH) + EAST > 7.5)
    background = dataset(t=(280, KELVIN), lsm=(land, {}))
    on_land = background.lsm.interp(lat=("row", rows.lat), lon=("row", rows.lon)).values
    d = on_land * (3 * drawn(rng, rows, 80) + 2) + (1 - on_land) * (3 * drawn(rng, rows, 80) - 2)
    found = settled(background, rows.assign(t=280 + d + 0.3 * rng.normal(size=500))).record
    assert "lsm" in [shape.get("field") for shape in found["estimated"]["t"]["shapes"]]


@pytest.mark.parametrize("stated", [{}, {"sigma_o": 0.3}, {"sigma_b": 1, "terrain": "orog"}])
def test_a_stated_representativeness_is_not_estimated_over_again(stated):
    rng = np.random.default_rng(0)
    rows = stations(rng, 500).assign(elevation=rng.exponential(400, 500))
    sigma_o = np.hypot(0.3, 0.004 * rows.elevation)
    rows["t"] = 280 - 0.0065 * rows.elevation + drawn(rng, rows, 60) + rng.normal(0, sigma_o)
    background = dataset(t=(280, KELVIN), orog=(0, METRES))
    case = settled(background, rows, height_representativeness=0.004, **stated)
    np.testing.assert_allclose(steps.rows_of(case).columns["sigma_o"][:, 0], sigma_o, rtol=0.25)
    assert case.record["estimated"]["t"]["length"] == pytest.approx(60, rel=0.3)


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        ({"station": "B", "elevation": 900}, {"station": "A"}),
        ({"station": "B", "error": 2}, {"station": "A"}),
        ({"station": "A", "error": 2}, {"station": "A", "error": 1}),
        ({"station": "A"}, {"station": "B"}),
    ],
)
def test_the_fuller_of_two_copies_counts_in_either_order(better, worse):
    place = {"lat": 47.0, "lon": 7.0, "t": 274.0, "error": np.nan}
    rows = pd.DataFrame([place | better, place | worse])
    settings = Settings("t", None, {"sigma_o_column": "error"})
    for step in (1, -1):
        case = steps.screened(dataset(t=(280, KELVIN), orog=(0, METRES)), [rows[::step]], settings)
        assert list(steps.rows_of(case).status[::step]) == ["used", "duplicate"]


def test_representativeness_grows_with_the_distance_from_the_ground():
    rng = np.random.default_rng(0)
    rows = stations(rng, 500).assign(elevation=rng.exponential(400, 500))
    noise = np.hypot(0.3, 0.002 * rows.elevation) * rng.normal(size=500)
    rows["t"] = 280 - 0.0065 * rows.elevation + drawn(rng, rows, 60) + noise
    case = settled(dataset(t=(280, KELVIN), orog=(0, METRES)), rows)
    found = steps.rows_of(case).columns["sigma_o"][:, 0]
    np.testing.assert_allclose(found, np.hypot(0.3, 0.002 * rows.elevation), rtol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("terrain", "limit"), [(False, 1.13), (True, 1.06)])
def test_real_temperatures_among_mountains(data, terrain, limit):
    background, rows, variable = surface.europe(data, terrain=terrain)
    rows = varqc.analyse_dataset(background, rows, variable=variable, cross_validate=5).feedback
    assert (rows.observed - rows.cross_validated).abs().mean() <= limit
    assert (rows.status[rows["elevation [m]"] > 1500] == "rejected").sum() <= 3


def first_guesses(rows, grid, variable="t"):
    with open_inputs(None, [rows], Settings(variable, None, {"grid": grid})) as inputs:
        return [case.variables["t"].fields[0] for (case,) in cases_by_time(inputs)]


def test_the_command_analyses_a_table_alone_on_a_box(tmp_path):
    rng = np.random.default_rng(0)
    rows = stations(rng, 200)
    rows["temp_C"] = 10 + 3 * np.sin(rows.lat) * np.cos(rows.lon) + 0.1 * rng.normal(size=200)
    rows.to_csv(tmp_path / "t.csv", index=False)
    arguments = ["--variable", "t=temp_C", "--grid", "45,50,5,10,0.25", "--no-report"]
    assert main(["analyse", str(tmp_path / "t.csv"), *arguments, "--out", str(tmp_path)]) == 0
    found = xr.load_dataset(tmp_path / "analysis.nc").t
    assert np.std(found - (10 + 3 * np.sin(NORTH) * np.cos(EAST))) < 0.15
    settings = json.loads((tmp_path / "summary.json").read_text())["settings"]
    assert (settings["background"], settings["grid"]) == (None, [45, 50, 5, 10, 0.25])


def test_the_first_guess_follows_the_terrain_of_a_grid_file_at_each_time(tmp_path):
    dataset(orog=(100 * (NORTH - 45), METRES)).to_netcdf(tmp_path / "grid.nc")
    rows = pd.DataFrame({"lat": [46, 47, 48], "lon": 7, "elevation": [0, 1000, 0]})
    hours = [
        rows.assign(time=f"2020-01-01T0{hour}", **{"t [K]": np.add([280, 273.5, 999], hour)})
        for hour in (0, 1)
    ]
    for hour, field in enumerate(first_guesses(pd.concat(hours), tmp_path / "grid.nc")):
        np.testing.assert_allclose(field.values, 280 + hour - 0.65 * (NORTH - 45))
    assert hour == 1


@pytest.mark.parametrize(
    ("box", "shape"), [("-90,90,0,360,30", (7, 12)), ((40, 50, 350, 10, 5), (3, 5))]
)
def test_a_box_may_cross_a_meridian_or_go_round(box, shape):
    assert first_guesses(TWO, box)[0].values.shape == shape


@pytest.mark.parametrize(
    ("background", "given", "message"),
    [
        (None, {}, "no background. Give one, or a grid"),
        (dataset(t=(280, KELVIN)), {"grid": "45,50,5,10,1"}, "Give only one"),
        (None, {"grid": "50,45,5,10,1"}, "south, north, west, east"),
        (None, {"grid": "45,50,5,10"}, "south, north, west, east"),
        (None, {"grid": "5,10,45,50,1"}, "No observation of t lies on the grid"),
        (None, {"grid": "45,50,5,10,1", "variable": "wind"}, "no columns of direction and speed"),
        (None, {"grid": "45,50,5,10,1", "variable": "u,v=t"}, "for a wind two of each"),
        (None, {"grid": "45,50,5,10,1", "variable": "wind", "frame": "grid"}, "Leave out frame"),
    ],
)
def test_bad_grids(background, given, message):
    with pytest.raises(InputError, match=message):
        varqc.analyse_dataset(background, TWO, **{"variable": "t"} | given)


def test_an_empty_column_is_not_blamed_on_the_grid():
    with pytest.raises(InputError, match="Every value of t is missing"):
        varqc.analyse_dataset(None, TWO.assign(t=np.nan), variable="t", grid="45,50,5,10,1")


def test_passive_stations_do_not_raise_the_ground_that_stands_in_for_a_terrain():
    random = np.random.default_rng(0)
    rows = stations(random, 200).assign(kind=np.resize(["valley"] * 4 + ["summit"], 200))
    rows["elevation"] = random.uniform(0, 600, 200) + 1500 * (rows.kind == "summit")
    rows["t"] = (
        282 - 0.0065 * rows.elevation + drawn(random, rows, 100) + random.normal(0, 0.3, 200)
    )
    config = {"types": {"watched": {"where": {"kind": "summit"}, "passive": True}}}
    background = dataset(t=(280, KELVIN))
    watched = varqc.analyse_dataset(background, rows, variable="t", config=config)
    alone = varqc.analyse_dataset(background, rows[rows.kind == "valley"], variable="t")
    assert {"height", "lapse-rate"} & {one["kind"] for one in alone.summary["settings"]["shapes"]}
    np.testing.assert_allclose(watched.analysis.t, alone.analysis.t, atol=0.01)


@pytest.mark.parametrize(
    ("others", "median"), [([-1.0], 2), ([-999.0] * 5, 2), ([-1.0, -2, -3, -4], -1)]
)
def test_a_code_for_missing_rain_is_left_out_of_the_first_guess(others, median):
    rain = [1, 2, 3, *others]
    rows = stations(np.random.default_rng(0), len(rain)).assign(rain=rain)
    with open_inputs(None, [rows], Settings("rain", flags={"grid": "45,50,5,10,1"})) as inputs:
        ((case,),) = cases_by_time(inputs)
    assert (case.variables["rain"].fields[0].values == median).all()


def test_copies_of_a_wild_report_do_not_outvote_the_others_in_the_first_guess():
    rows = stations(np.random.default_rng(0), 3).assign(t=[280.0, 281, 999])
    (field,) = first_guesses(rows.iloc[[0, 1, 2, 2, 2]], "45,50,5,10,1")
    assert (field.values == 281).all()


def test_a_first_guess_from_two_reports_is_said_to_be_unchecked():
    with pytest.warns(UserWarning, match="first guess of t rests on two reports"):
        varqc.analyse_dataset(None, TWO, variable="t", grid="45,50,5,10,1", **STATED)


@pytest.mark.parametrize("column", ["rain [mm]", "pm25 [ug m-3]"])
def test_a_variable_that_one_time_lacks_does_not_spoil_the_others(column):
    random, name = np.random.default_rng(0), column.split()[0]
    rows = pd.concat([stations(random, 80).assign(time=f"2020-01-01T0{h}") for h in (0, 1)])
    rows["t"] = 280 + drawn(random, rows, 100) + random.normal(0, 0.3, 160)
    rows[column] = 5 * np.exp(0.5 * drawn(random, rows, 60) + random.normal(0, 0.1, 160))
    rows["kind"] = ["watched"] + ["usual"] * 159
    rows[column] = rows[column].where((rows.time > "2020-01-01T00") | (rows.kind == "watched"))
    types = {"watched": {"where": {"kind": "watched"}, "passive": True}}
    given = {"grid": "45,50,5,10,0.5", "config": {"types": types}}
    with pytest.warns(UserWarning) as caught:
        both = varqc.analyse_dataset(None, rows, variable=[name, "t"], **given)
    assert any(f"of {name} lies on the grid, so its field is NaN" in str(w.message) for w in caught)
    assert both.analysis[name].notnull().mean(["lat", "lon"]).values.tolist() == [0, 1]
    alone = varqc.analyse_dataset(None, rows, variable="t", **given)
    np.testing.assert_allclose(both.analysis.t[0], alone.analysis.t[0])
    assert len(both.feedback) == 2 * len(rows)


def test_an_analysis_keeps_the_terrain_that_it_found_for_the_next_run(tmp_path):
    times = pd.to_datetime(["2020-01-01T00", "2020-01-01T06"])
    background = dataset(t=(280, KELVIN), orog=(200 * (NORTH - 45), METRES))
    background["t"] = background.t.expand_dims(time=times)
    rows = stations(np.random.default_rng(0), 8).assign(elevation=1500, t=272.0)
    rows = pd.concat([rows.assign(time=time) for time in times])
    settings = {"variable": "t", "shapes": "scale:1:80", "sigma_o": 1, "adaptive": True}
    first = varqc.analyse_dataset(background, rows, **settings)
    first.write(tmp_path, report=False)
    second = varqc.analyse_dataset(tmp_path / "analysis.nc", rows, **settings)
    np.testing.assert_allclose(second.feedback.background, first.feedback.analysis)


@pytest.mark.parametrize(
    ("top", "terrain", "settings", "warned"),
    [
        (2000, False, {}, True),
        (300, False, {}, False),
        (2000, True, {}, False),
        (2000, False, {"terrain": "none"}, False),
    ],
)
def test_mountains_with_no_terrain_are_warned_of(top, terrain, settings, warned):
    rng = np.random.default_rng(0)
    rows = stations(rng, 50).assign(t=280.0, elevation=rng.uniform(0, top, 50))
    background = dataset(t=(280, KELVIN), **({"orog": (0, METRES)} if terrain else {}))
    case = steps.screened(background, [rows], Settings("t", None, settings))
    assert ("has no terrain" in " ".join(case.warnings)) == warned


def test_a_single_correlation_keeps_the_terrain():
    rows = stations(np.random.default_rng(0), 5).assign(t=280.0, elevation=1000)
    background = dataset(t=(280, KELVIN), orog=(0, METRES))
    case = steps.screened(background, [rows], Settings("t", None, {"shapes": "none"}))
    np.testing.assert_allclose(steps.rows_of(case).columns["background"], 273.5)
