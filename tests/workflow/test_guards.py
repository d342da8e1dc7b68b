"""The mistakes of the trade, the window of time, and what must change nothing."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import hills, steps
from tests.support.small_files import TIME, background, plane, table
from varqc import InputError
from varqc.settings import Settings
from varqc.workflow._sets import profiles

SOUNDING = ["station", "time", "lat", "lon", "p", "t_K"]


def screened(dataset, *tables, variable="mslp", **options):
    case = steps.screened(dataset, tables, Settings(variable, flags={"time": TIME} | options))
    return steps.rows_of(case), " ".join(case.warnings), case.variables[variable]


def uniform(value, units, name="mslp"):
    field = xr.full_like(background().mslp, value)
    field.attrs = {"units": units} if units else {}
    return field.to_dataset(name=name)


def aloft():
    levels = xr.Variable("p", [1000.0, 300], {"units": "hPa"})
    return uniform(270, "K", "t").expand_dims(p=2).assign_coords(p=levels)


def statuses(rows, **options):
    found, warnings, _ = screened(
        aloft(), pd.DataFrame(rows, columns=SOUNDING), variable="t", **options
    )
    status = np.full(len(rows), "other_time", object)
    status[found.number] = found.status
    return list(status), warnings


def observed(value, column="mslp"):
    return table().drop(columns="mslp_hPa").assign(**{column: value * (1 + np.arange(5) / 500)})


@pytest.mark.parametrize(
    ("field", "units", "value", "message"),
    [
        (283, "K", 11, r"seems to be in degC, and mslp in K.* 'mslp \[degC\]'"),
        (0.5, "degC", 273, "seems to be in K"),
        (20, "degC", 69, "seems to be in degF"),
        (101300, "Pa", 1009, "seems to be in hPa"),
        (1013, "hPa", 100900, "seems to be in Pa"),
        (55000, "m2 s-2", 5590, "seems to be in m,"),
        (0.008, "kg kg-1", 7, "seems to be in g/kg"),
        (283, None, 11, "seems to be in degC.* Give mslp a units attribute"),
    ],
)
def test_units_that_are_unstated_and_wrong_stop_the_run(field, units, value, message):
    with pytest.raises(InputError, match=message):
        screened(uniform(field, units), observed(value))


@pytest.mark.parametrize(
    ("field", "units", "value"),
    [(283, "K", 270), (0, "m", 0.3), (2, "degC", 9), (0.01, "mm", 4), (0, None, 33)],
)
def test_a_mere_bias_does_not(field, units, value):
    assert screened(uniform(field, units), observed(value))[1] == ""


def test_units_that_are_stated_and_wrong_give_a_warning():
    assert "Check the units that both" in screened(uniform(283, "K"), observed(11, "mslp_K"))[1]


def test_positions_that_are_swapped_mirrored_or_elsewhere():
    with pytest.raises(InputError, match="table1: latitude and longitude seem to be swapped"):
        screened(background(), table(), table().rename(columns={"lat": "lon", "lon": "lat"}))
    west = background().assign_coords(lon=background().lon - 70)
    assert "west of Greenwich" in screened(west, table().assign(lon=70 - table().lon))[1]
    assert "(100%) are outside the grid" in screened(west, table())[1]
    assert "outside the levels" in statuses([("A", TIME, 45, 1, 100, 220)])[1]


def test_a_swap_on_a_global_grid_shows_in_the_departures():
    lat, lon = np.arange(-90.0, 91, 10), np.arange(-180.0, 180, 10)
    globe = xr.DataArray(plane(lat[:, None], lon), {"lat": lat, "lon": lon}, name="mslp")
    north, east = np.random.default_rng(0).uniform([40, 0], [60, 20], (30, 2)).T
    rows = pd.DataFrame({"lat": north, "lon": east, "mslp": plane(north, east) + 1})
    assert screened(globe, rows)[1] == ""
    assert "swapped" in screened(globe, rows.assign(lat=east, lon=north))[1]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (("A", 45.5167, 1.2333, 1020), ("A", 45.5, 1.2, 1020), "duplicate"),
        (("A", 45.5167, -1.2333, 1020), ("B", 45.52, 358.77, 1020), "duplicate"),
        (("", 45.5167, 1.2333, 1020), ("", 45.51, 1.23, 1020), "duplicate"),
        (("A", 45.5167, 1.2333, 1020), ("B", 45.5, 1.2, 1020), "used"),
        (("", 45.52, 1.23, 1020), ("", 45.53, 1.25, 1020), "used"),
        (("YGR", 47.38, 1.86, 1020), ("71709", 47.38, 1.87, 1020), "duplicate"),
        (("A", 45.5167, 1.2333, 1020), ("A", 45.52, 1.23, 1020.1), "used"),
        (("SHIP", 45.5, 1.2, 1020), ("SHIP", 45.9, 1.2, 1020), "used"),
    ],
)
def test_copies_with_rounded_coordinates_count_once(first, second, expected):
    rows = pd.DataFrame([first, second], columns=["station", "lat", "lon", "mslp"])
    assert list(screened(background(), rows)[0].status) == ["used", expected]
    assert list(screened(background(), rows[::-1])[0].status) == [expected, "used"]
    alone = steps.screened(None, [rows], Settings("mslp", None, {"method": "buddy"}, "check"))
    assert list(steps.rows_of(alone).status) == ["used", expected]


def test_two_copies_of_a_sounding_make_one_profile():
    fine = [("07145", TIME, 45.7733, 2.0099, p, t) for p, t in ((850, 271.93), (500, 250.02))]
    coarse = [("7145", TIME, 45.77, 2.01, p, t) for p, t in ((850, 271.85), (700, 262), (500, 250))]
    rows, _, variable = screened(
        aloft(), pd.DataFrame(coarse + fine, columns=SOUNDING), variable="t"
    )
    assert list(rows.status) == ["duplicate", "used", "duplicate", "used", "used"]
    ascents = profiles(variable.rows, variable.taking_part)[1]
    assert variable.rows.number[ascents].tolist() == [[3, 1, 4]]


def test_a_level_given_twice():
    status, warnings = statuses([("A", TIME, 45, 1, 850, t) for t in (271, 271, 271.1)])
    assert (status, warnings) == (["used", "duplicate", "duplicate"], "")
    status, warnings = statuses([("A", TIME, 45, 1, 850, t) for t in (271, 281)])
    assert status == ["used", "used"]
    assert "given twice with different values" in warnings


def test_the_window_takes_the_nearest_report_of_each_station():
    rows = [
        ("A", "2020-01-02T11:00", 45, 1, 850, 271, "used"),
        ("A", "2020-01-02T13:00", 45, 1, 850, 272, "other_time"),
        ("A", "2020-01-02T13:00", 45, 1, 700, 265, "other_time"),
        ("A", "2020-01-02T12:00", 45, 1, 850, None, "missing"),
        ("B", "2020-01-02T14:00", 46, 1, 850, 273, "used"),
        ("C", "2020-01-02T14:01", 47, 1, 850, 273, "other_time"),
        ("plane", "2020-01-02T12:10", 42, 1, 400, 240, "used"),
        ("plane", "2020-01-02T12:20", 43, 1, 400, 241, "used"),
    ]
    assert statuses([row[:-1] for row in rows], window=2)[0] == [row[-1] for row in rows]
    assert "widen --window" in statuses([row[:-1] for row in rows])[1]


@pytest.mark.parametrize("seed", range(8))
def test_order_units_and_missing_rows_change_nothing(seed, tmp_path):
    """The engine is given the same profiles, in the same order, from a file saved another way."""
    rng = np.random.default_rng(seed)
    places = rng.uniform([39, -5], [48, 5], (12, 2)).round(4)
    hours = pd.Timestamp(TIME) + pd.to_timedelta(rng.integers(-3, 4, 12), "h")
    rows = pd.DataFrame(
        [
            (f"S{n}" if n % 4 else "", hours[n], *places[n], p, round(rng.normal(270, 5), 1))
            for n in range(12)
            for p in rng.choice([1000, 850, 700, 500, 400, 200], 4, replace=False)
        ],
        columns=SOUNDING,
    )
    rounded = rows.sample(10, random_state=rng).round({"lat": 2, "lon": 2})
    later = rows.sample(5, random_state=rng).assign(time=hours.max(), t_K=275)
    rows = pd.concat([rows, rows.sample(5, random_state=rng), rounded, later])
    blank = rows.sample(9, random_state=rng).assign(t_K=np.nan)
    other = pd.concat([rows, blank]).sample(frac=1, random_state=rng)
    other = other.assign(p_Pa=100 * other.p, t_F=1.8 * other.t_K - 459.67, lon=other.lon % 360)
    style = {"sep": ";", "decimal": ",", "encoding": "utf-16"} if seed % 2 else {"na_rep": "-9999"}
    other.drop(columns=["p", "t_K"]).to_csv(tmp_path / "other", index=False, **style)

    def given(table):
        variable = screened(aloft(), table, variable="t", window=2)[2]
        own = variable.rows
        data = np.column_stack([own.lat, own.lon % 360, own.level, own.departure])
        return np.vstack([data[g[g >= 0]] for g in profiles(own, variable.taking_part)])

    expected = given(rows)
    assert len(expected) > 10
    np.testing.assert_allclose(given(tmp_path / "other"), expected, rtol=0, atol=1e-9)


def in_other_units(name, units, size, factor, column="seen", scatter=0.5):
    """The warnings for an amount of about ``size``, which a table gives times ``factor``."""
    rng = np.random.default_rng(0)
    field = hills.dataset(**{name: (size * (1 + 0.5 * np.sin(hills.EAST)), {"units": units})})
    rows = hills.stations(rng, 40)
    model = field[name].interp(lat=("row", rows.lat), lon=("row", rows.lon)).values
    rows[column] = factor * model * np.exp(scatter * rng.normal(size=40))
    if name == "tcc":
        rows[column] = rows[column].round().clip(lower=1)
    case = steps.screened(field, [rows], Settings(f"{name}={column}", None, {}))
    return " ".join(case.warnings), steps.rows_of(case).value[:, 0] / rows[column].to_numpy()


@pytest.mark.parametrize(
    ("name", "units", "size", "factor", "message"),
    [
        ("sde", "m", 0.3, 100, "times the background's sde"),
        ("tec", "TECU", 20, 0.1, "times the background's tec"),
        ("si10", "m s-1", 6, 2.2, "times as strong"),
    ],
)
def test_an_amount_in_other_units_is_pointed_out(name, units, size, factor, message):
    assert not in_other_units(name, units, size, 1)[0]
    assert message in in_other_units(name, units, size, factor)[0]


@pytest.mark.parametrize(
    ("name", "units", "size", "factor", "meant"),
    [
        ("pm2p5", "kg m-3", 1e-8, 1e9, "ug/m3"),
        ("tcc", "%", 50, 0.08, "oktas"),
        ("siconc", "%", 50, 0.01, "1"),
    ],
)
def test_plain_ones_are_named_and_the_remedy_works(name, units, size, factor, meant):
    with pytest.raises(InputError, match=rf"'seen \[{meant}\]'"):
        in_other_units(name, units, size, factor, scatter=0.05)
    warnings, ratio = in_other_units(name, units, size, factor, f"seen [{meant}]")
    assert not warnings
    np.testing.assert_allclose(ratio, 1 / factor)


@pytest.mark.parametrize(("name", "units"), [("tp", "mm"), ("tcc", "1")])
def test_weather_that_the_model_missed_is_no_sign_of_other_units(name, units):
    rng = np.random.default_rng(0)
    field = hills.dataset(**{name: (0.12 + 0.01 * np.sin(hills.EAST), {"units": units})})
    rows = hills.stations(rng, 60).assign(**{name: rng.choice([0.875, 1], 60)})
    assert not steps.screened(field, [rows], Settings(name, None, {})).warnings


def test_oktas_may_end_a_name():
    np.testing.assert_allclose(in_other_units("tcc", "%", 50, 0.08, "cloud_oktas")[1], 12.5)


def in_europe(spoil):
    """The warnings for a sound table once it is spoilt, on a grid that spans Greenwich."""
    rng, lat, lon = np.random.default_rng(0), np.arange(40, 55.0), np.arange(-10, 11.0)
    slope = xr.DataArray(lon + 0 * lat[:, None], {"lat": lat, "lon": lon})
    fields = {"x": slope, "orog": (500 + 30 * slope).assign_attrs(units="m")}
    rows = pd.DataFrame({"lat": rng.uniform(40, 54, 200), "lon": rng.uniform(-10, 10, 200)})
    rows["x"] = rows.lon + rng.normal(size=200)
    rows["elevation"] = (500 + 30 * rows.lon) * rng.uniform(0.5, 1.4, 200)
    return screened(xr.Dataset(fields), spoil(rows), variable="x", time=None)[1]


def as_minutes(degrees):
    return np.trunc(degrees) + np.trunc(60 * np.modf(degrees)[0]) / 100


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.assign(lon=rows.lon.abs()), "west of Greenwich must be negative"),
        (lambda rows: rows.assign(lon=-rows.lon), "west of Greenwich must be negative"),
        (lambda rows: rows.assign(lat=as_minutes(rows.lat), lon=as_minutes(rows.lon)), "minutes"),
        (lambda rows: rows.assign(elevation=rows.elevation / 0.3048), "in feet"),
    ],
)
def test_places_in_another_convention_are_warned_of(spoil, message):
    assert message in in_europe(spoil)


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows,
        lambda rows: rows[rows.lon > 0],
        lambda rows: rows[rows.lon > 0].assign(x=lambda own: own.x.where(own.lon < 4, -7)),
        lambda rows: rows.assign(lat=(2 * rows.lat).round() / 2, lon=(2 * rows.lon).round() / 2),
        lambda rows: rows.assign(elevation_ft=rows.pop("elevation") / 0.3048),
    ],
)
def test_sound_places_are_not(change):
    assert not in_europe(change)
