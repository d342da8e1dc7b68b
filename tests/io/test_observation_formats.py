"""BUFR, IODA, IGRA2, station NetCDF and Parquet, against ecCodes, netCDF4 and plain tables."""

import eccodes
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support.small_files import TIME, background, table
from tests.support.wmo_files import chosen, grib, messages, synop
from varqc import InputError
from varqc.io._table import read_table
from varqc.settings import Settings
from varqc.workflow.read import cases_by_time, open_inputs

IGRA = """\
#FRM00007145 2020 01 02 12 1115    3 ncdc-gts ncdc-gts  457700    20100
21     0  99500B  168    65B  870    20   240    31
10   430  85000  1490B  -12B-9999 -8888 -9999 -9999
30   900  -9999  3000 -9999 -9999 -9999   270   150
"""


def rows(name, units, *tables, levels=True, time=None, **options):
    """What is read for a field of this name."""
    axes = {"p": ("p", [1100.0, 1], {"units": "hPa"})} if levels else {}
    axes |= {"lat": [-90.0, 90], "lon": [0.0, 180]}
    values = np.full([2] * len(axes), np.inf)  # so that no guard can judge the units
    field = (list(axes), values, {"units": units})
    dataset = xr.Dataset(dict.fromkeys(name.split(","), field), axes)
    settings = Settings(name, flags={"time": time} | options)
    with np.errstate(invalid="ignore"), open_inputs(dataset, tables, settings) as inputs:
        ((case,),) = cases_by_time(inputs)
    (every,), (in_window,) = ([v.rows for v in one.variables.values()] for one in (inputs, case))
    status = np.full(len(every), "other_time", object)
    status[in_window.number] = in_window.status
    return every.replace(value=every.value if "," in name else every.value[:, 0], status=status)


def array(message, key):
    try:
        values = eccodes.codes_get_double_array(message, key)
    except eccodes.KeyValueNotFoundError:
        return np.array([np.nan])
    return np.where(values == eccodes.CODES_MISSING_DOUBLE, np.nan, values)


@pytest.mark.parametrize(
    ("file", "height", "factor"),
    [
        ("temp_2008120812.bufr", "nonCoordinateGeopotential", 1),
        ("temp_hires_20250223.bufr", "nonCoordinateGeopotentialHeight", 9.80665),
    ],
)
@pytest.mark.slow
def test_the_real_soundings_in_bufr(data, file, height, factor):
    path, expected = data / "formats" / file, []
    for message in messages(path, eccodes.CODES_PRODUCT_BUFR):
        eccodes.codes_set(message, "skipExtraKeyAttributes", 1)
        eccodes.codes_set(message, "unpack", 1)
        keys = ("pressure", height, "airTemperature", "windDirection", "windSpeed")
        levels = pd.DataFrame({key: pd.Series(array(message, key)) for key in keys})
        place = [np.full(len(levels), array(message, k)[0]) for k in ("latitude", "longitude")]
        expected.append(np.column_stack([*place, levels]))
    expected = np.vstack(expected) * [1, 1, 1, factor, 1, 1, 1]
    columns = ["lat", "lon", "pressure [Pa]", "geopotential [m2 s-2]", "air_temperature [K]"]
    ours = read_table(path).cells[[*columns, "wind_direction [degree]", "wind_speed [m/s]"]]
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-8)


def test_the_real_surface_reports_in_bufr(data):
    path, expected = data / "formats" / "synop_dwd_20210516.bufr", []
    keys = ["latitude", "pressureReducedToMeanSeaLevel", "airTemperature", "windSpeed", "minute"]
    for message in messages(path, eccodes.CODES_PRODUCT_BUFR):
        eccodes.codes_set(message, "unpack", 1)
        for subset in range(1, eccodes.codes_get(message, "numberOfSubsets") + 1):
            expected.append([array(message, f"/subsetNumber={subset}/{key}")[0] for key in keys])
    cells = read_table(path).cells.assign(minute=lambda c: c.time.dt.minute)
    ours = cells[["lat", "mslp [Pa]", "air_temperature [K]", "wind_speed [m/s]", "minute"]]
    np.testing.assert_allclose(ours, expected, rtol=1e-9)


def test_what_a_synop_means(tmp_path):
    path = tmp_path / "reports.csv"
    wind = {"windSpeed": 4.0, "airTemperature": 283.15}
    path.write_bytes(
        b"ISMN01 LFPW 021200\r\r\n"
        + synop(1, 45.0, 2.0, windDirection=360, **wind)
        + synop(2, 46.0, 2.0, windDirection=0, sensor=0.05, **wind)
    )
    np.testing.assert_allclose(rows("tas", "degC", path, levels=False).value, [10, np.nan])
    winds = rows("u10,v10", "m/s", path, levels=False).value
    np.testing.assert_allclose(winds, [[0, -4], [np.nan, np.nan]], atol=1e-12)
    with pytest.raises(InputError, match="holds surface reports, and the field is on pressure"):
        rows("t", "K", path)
    path.write_bytes(synop(1, 45.0, 2.0) + synop(1, 45.0, 2.0, dataCategory=5))
    assert "1 messages of data category 5" in read_table(path).warnings[0]


def test_soundings_and_surface_reports_each_serve_their_own_field(tmp_path):
    (tmp_path / "a").write_text(IGRA)
    (tmp_path / "b").write_bytes(synop(1, 45.0, 2.0, airTemperature=283.15))
    both = tmp_path / "a", tmp_path / "b"
    nan = np.nan
    np.testing.assert_allclose(rows("t", "K", *both).value, [279.65, 271.95, nan, nan])
    np.testing.assert_allclose(rows("t2m", "K", *both, levels=False).value, [nan] * 3 + [283.15])
    heights = rows("z", "m**2 s**-2", both[0])
    np.testing.assert_allclose(heights.value, 9.80665 * np.array([168, 1490, nan]))
    assert (list(heights.status), heights.station[0]) == (["used", "used", "missing"], "7145")
    assert (heights.lat[0], heights.lon[0], heights.level[1]) == (45.77, 2.01, 850)


def test_the_real_igra_file(data):
    path = data / "formats" / "igra2_USM00070026-data.txt"
    lines = [line for line in path.read_text().splitlines() if line[0] != "#"]
    spaced = [line.replace("B", " ").replace("A", " ").replace("-", " -").split() for line in lines]
    expected = np.array(spaced, float)[:, 2:]
    expected[np.isin(expected, [-9999, -8888])] = np.nan
    ours = read_table(path)
    np.testing.assert_array_equal(ours.cells.iloc[:, 5:12], expected / [1, 1, 10, 10, 10, 1, 10])
    assert list(ours.cells.time.dt.hour) == [0] * 158 + [12] * 157
    assert "0 of its 147 levels" in ours.warnings[0]


@pytest.mark.parametrize(
    ("file", "field", "name", "level", "time"),
    [
        ("ioda_sfc_tv_2018041500.nc4", "tv", "virtualTemperature", "pressure", "2018-04-15"),
        ("ioda_sondes_q_2020121500.nc4", "q", "specific_humidity", "air_pressure", "2020-12-15"),
    ],
)
def test_the_real_ioda_files(data, file, field, name, level, time):
    path = data / "formats" / file
    with netCDF4.Dataset(path) as ioda:
        meta, value = ioda["MetaData"], ioda["ObsValue"][name]
        ours = rows(field, value.units, path, time=time, window=0.5)
        np.testing.assert_array_equal(ours.value, value[:].filled(np.nan))
        np.testing.assert_array_equal([ours.lat, ours.lon], [meta["latitude"], meta["longitude"]])
        np.testing.assert_allclose(100 * ours.level, meta[level][:])
        clock = meta["dateTime"]
        off = np.abs(clock[:] - netCDF4.date2num(pd.Timestamp(time), clock.units))
    np.testing.assert_array_equal(ours.status == "other_time", off > 1800)
    assert all(ours.station)
    with pytest.raises(InputError, match=f"no column 't'.* {name}"):
        rows("t", "K", path, time=time)


def stations(layout):
    """Two stations at two times; at noon they have 1 and 3 °C."""
    times = np.array(["2020-01-02T06", TIME], "M8[s]")
    value = np.array([[0.0, 1], [2, 3]])
    about = {"standard_name": "air_temperature", "units": "degC"}
    fixed = {
        "name": ("site", np.array([b"A", b"BB"]), {"cf_role": "timeseries_id"}),
        "y": ("site", [45.0, 46], {"units": "degrees_north"}),
        "x": ("site", [1.0, 2], {"standard_name": "longitude"}),
    }
    if layout == "rectangular":
        return xr.Dataset(fixed | {"val": (("site", "when"), value, about)}, {"when": times})
    samples = {"val": ("obs", value.ravel(), about), "when": ("obs", np.tile(times, 2))}
    links = {
        "contiguous": ("site", [2, 2], {"sample_dimension": "obs"}),
        "indexed": ("obs", [0, 0, 1, 1], {"instance_dimension": "site"}),
    }
    if layout in links:
        return xr.Dataset(fixed | samples | {"link": links[layout]})
    flat = stations("rectangular").stack(obs=["site", "when"], create_index=False)
    names = {"name": "station_id", "y": "latitude", "x": "longitude", "when": "dateTime"}
    names = {old: f"{new}@MetaData" for old, new in names.items()}
    return flat.reset_coords().rename(names | {"val": "air_temperature@ObsValue"})


@pytest.mark.parametrize("layout", ["rectangular", "contiguous", "indexed", "first IODA"])
def test_every_layout_of_station_netcdf(layout, tmp_path):
    stations(layout).to_netcdf(tmp_path / "stations", format="NETCDF3_CLASSIC")
    ours = rows("t2m", "K", tmp_path / "stations", levels=False, time=TIME)
    np.testing.assert_allclose(ours.value, [273.15, 274.15, 275.15, 276.15])
    assert list(ours.status) == ["other_time", "used"] * 2
    assert (list(ours.station[1::2]), list(ours.lat[1::2]), list(ours.lon[1::2])) == (
        ["A", "BB"],
        [45, 46],
        [1, 2],
    )


def test_profiles_in_netcdf_with_no_coordinate_for_their_levels(tmp_path):
    about = {"standard_name": "air_pressure", "units": "kPa"}
    levels = {"ta": (("n", "k"), [[1.0, 2], [3, 4]]), "pp": (("n", "k"), [[90, 30]] * 2, about)}
    fixed = {name: ("n", [10.0, 20]) for name in ("lat", "lon", "mass", "serial", "gas")}
    xr.Dataset(levels | fixed).to_netcdf(tmp_path / "profiles")
    ours = rows("ta", "K", tmp_path / "profiles")
    expected = [[1, 2, 3, 4], [900, 300, 900, 300], [10, 10, 20, 20]]
    np.testing.assert_allclose([ours.value, ours.level, ours.lat], expected)


def test_parquet_reads_as_its_frame(tmp_path):
    local = pd.Timestamp(TIME, tz="UTC").tz_convert("Asia/Tokyo")
    table().assign(time=local).set_index("station").to_parquet(tmp_path / "table.csv")
    ours = rows("mslp", "Pa", tmp_path / "table.csv", levels=False, time=TIME)
    np.testing.assert_allclose(ours.value, 100 * table().mslp_hPa)
    assert (list(ours.station), set(ours.status)) == (list("ABCDE"), {"used"})


def test_files_in_the_wrong_order_are_refused(tmp_path):
    background().to_netcdf(tmp_path / "netcdf")
    (tmp_path / "grib").write_bytes(grib("regular_ll_pl_grib2", np.add))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="Give the background first"):
            read_table(path)


def _netcdf(dataset, **options):
    return lambda path: dataset.to_netcdf(path, engine="netcdf4", **options)


WRITERS = {
    "background classic": _netcdf(background(), format="NETCDF3_CLASSIC"),
    "background records": _netcdf(background(), format="NETCDF3_64BIT", unlimited_dims=["time"]),
    "background HDF": _netcdf(background()),
    "background GRIB 1": lambda path: path.write_bytes(2 * grib("regular_ll_pl_grib1", np.add)),
    "background GRIB 2": lambda path: path.write_bytes(2 * grib("regular_ll_pl_grib2", np.add)),
    "stations": _netcdf(stations("indexed"), format="NETCDF3_CLASSIC"),
    "BUFR": lambda path: path.write_bytes(2 * synop(1, 45.0, 2.0)),
    "Parquet": lambda path: table().to_parquet(path),
    "IGRA2": lambda path: path.write_text(IGRA[:-53]),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_is_cut_short_or_empty_is_refused(kind, tmp_path):
    WRITERS[kind](tmp_path / "whole")
    content = (tmp_path / "whole").read_bytes()
    size, name = len(content), "t" if "GRIB" in kind else "mslp"
    drawn = np.random.default_rng(0).integers(1, size, 12)
    for length in {0, 3, 9, size // 2 + 2, size - 1, *drawn} - {size // 2}:
        path = tmp_path / f"cut{length}"
        path.write_bytes(content[:length])
        with pytest.raises(
            InputError, match=f"cut{length}.*(empty|cut short|whole|no header|not a text)"
        ):
            chosen(path, name, TIME) if "background" in kind else read_table(path)
