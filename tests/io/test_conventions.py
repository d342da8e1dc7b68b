"""What the CF conventions say a file means, in the files that are read and in analysis.nc."""

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from tests.io.test_backgrounds import lambert
from tests.support.small_files import TIME, background, compared, run, table
from tests.support.wmo_files import chosen, grib
from varqc import InputError
from varqc.io import Background, open_background, write_netcdf
from varqc.io._table import read_table
from varqc.settings import Settings
from varqc.workflow.outputs._dataset import analysis_dataset
from varqc.workflow.read import cases_by_time, open_inputs

AXES = {"lat": np.arange(40.0, 51), "lon": np.arange(11.0)}


def flat(value, **attributes):
    return ("lat", "lon"), np.broadcast_to(value, (11, 11)), attributes


def at(**columns):
    return pd.DataFrame(
        {"lat": 45.0, "lon": 5.0} | columns, range(max(map(np.size, columns.values())))
    )


def several_levels(path):
    scalars = {"p": (850.0, "hPa"), "p_0": (500.0, "hPa"), "height": (2.0, "m")}
    fields = {name: flat(1.0) for name in ("low", "high", "screen", "bare")}
    coordinates = {name: ((), value, {"units": units}) for name, (value, units) in scalars.items()}
    xr.Dataset(fields | coordinates, AXES).to_netcdf(path)
    with netCDF4.Dataset(path, "a") as file:
        for name, own in zip(fields, scalars, strict=False):
            file[name].coordinates = own
    return path


def test_each_field_has_the_coordinates_that_it_names(tmp_path):
    path = several_levels(tmp_path / "levels")
    for given in (path, xr.load_dataset(path), xr.load_dataset(path, decode_coords=False)):
        levels = [chosen(given, name).grid.pressure for name in ("low", "high", "screen", "bare")]
        assert levels == [850, 500, None, None]
    lon, lat = np.meshgrid(AXES["lon"], AXES["lat"])
    nodes = {"ULAT": lat + 0.5, "ULONG": lon + 0.5, "TLAT": lat, "TLONG": lon}
    ocean = xr.Dataset(
        {
            k: (("j", "i"), v, {"units": "degrees_north" if "LAT" in k else "degrees_east"})
            for k, v in nodes.items()
        }
    )
    for name in "TU":
        ocean[name] = ("j", "i"), nodes[f"{name}LAT"], {"coordinates": f"{name}LONG {name}LAT"}
    ocean.to_netcdf(tmp_path / "ocean")
    for name in "TU":
        rows, _ = compared(tmp_path / "ocean", at(x=45), f"{name}=x")
        assert rows.columns["background"].item() == pytest.approx(45, abs=2e-3)


OSGB = {k: v for k, v in pyproj.CRS(27700).to_cf().items() if "name" not in k and k != "crs_wkt"}
OSGB["grid_mapping_name"] = "transverse_mercator"
TANGENT = {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": 25.0}
TANGENT |= {"longitude_of_central_meridian": -2.0, "latitude_of_projection_origin": 53.0}


@pytest.mark.parametrize(
    ("mapping", "units", "place", "expected"),
    [
        (OSGB | {"towgs84": [375.0, -111, 431]}, "m", (49, -2), (400, -100)),
        ({"crs_wkt": pyproj.CRS(7405).to_wkt()}, "km", (49, -2), (400, -100)),
        (OSGB | {"false_easting": 400.0, "false_northing": -100.0}, "km", (49, -2), (400, -100)),
        (OSGB, "km", (49, -2), (400, -100)),
        # Its angles are in grads from Paris, which is 2.337229° east of Greenwich.
        ({"spatial_ref": pyproj.CRS(27572).to_wkt()}, "m", (46.8, 2.337229), (600, 2200)),
        (TANGENT | {"semi_major_axis": 6371229.0}, "m", (53, -2), (0, 0)),
        ({"proj4": "+proj=laea +lat_0=53 +lon_0=-2 +x_0=5000"}, "m", (53, -2), (5, 0)),
    ],
)
def test_the_origin_of_a_projection_is_where_it_says(mapping, units, place, expected):
    km = np.arange(-200.0, 2401, 200)
    axes = {name: (name, km * {"m": 1000, "km": 1}[units], {"units": units}) for name in "xy"}
    about = {"grid_mapping": "wgs84: lat lon map: x y"}
    dataset = xr.Dataset(
        {"f": (("y", "x"), km + 0 * km[:, None], about), "map": ((), 0, mapping)}, axes
    )
    stencil = Background(dataset).field("f").grid._stencil(lat=place[0], lon=place[1])
    found = [stencil.apply(a.ravel()) for a in np.meshgrid(km, km)]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def short(*ends):
    return np.array(ends, "i2")


@pytest.mark.parametrize(
    ("dtype", "code", "attributes"),
    [
        ("i2", 32767, {"scale_factor": 0.01, "valid_range": short(-300, 4500)}),
        ("i2", 32767, {"scale_factor": 0.01, "valid_range": short(4500, -300)}),
        ("i2", 4501, {"scale_factor": -0.01, "valid_max": short(4500)[0]}),
        ("i2", 32767, {"scale_factor": 0.01, "valid_range": np.array([-3, 45], "f4")}),
        ("i2", 32767, {"scale_factor": 0.01, "valid_range": short(0, 45)}),
        ("i2", -2, {"_Unsigned": "true", "valid_range": short(0, -6)}),
        ("i2", -32767, {"scale_factor": 0.01, "add_offset": 273.0}),
        ("u2", 65535, {"scale_factor": 0.01}),
        ("i4", -2147483647, {"scale_factor": 0.001}),
        ("f4", -1, {"valid_min": 0.0}),
    ],
)
def test_values_beyond_the_valid_range_and_default_fills_are_gaps(
    dtype, code, attributes, tmp_path
):
    stored = (1000 + np.arange(121).reshape(11, 11)).astype(dtype)
    stored[:6, :6] = code
    xr.Dataset({"f": flat(stored, **attributes)}, AXES).to_netcdf(tmp_path / "grid")
    np.testing.assert_array_equal(chosen(tmp_path / "grid", "f").grid.mask, stored == code)
    places = {name: ("n", np.full(121, 45.0)) for name in AXES}
    xr.Dataset({"f": ("n", stored.ravel(), attributes)} | places).to_netcdf(tmp_path / "stations")
    np.testing.assert_array_equal(
        read_table(tmp_path / "stations").cells.f.isna(), stored.ravel() == code
    )


def test_a_range_or_a_fill_that_would_take_the_data_is_not_applied():
    kelvin = np.linspace(270, 300, 121).reshape(11, 11)
    with open_background(
        xr.Dataset({"f": flat(kelvin, valid_range=[-50, 50])}, AXES), "f"
    ) as opened:
        assert (opened.field("f").grid.mask, len(opened.warnings)) == (None, 1)
    whole_range = np.linspace(-32767, 32767, 121).astype("i2").reshape(11, 11)
    packed = xr.Dataset({"f": flat(whole_range, scale_factor=0.01)}, AXES)
    assert np.isfinite(chosen(packed, "f").values).all()


START = np.datetime64("2020-01-01", "ns")
HOURS, LEADS = {"units": "hours"}, [12.0, 36.0]


@pytest.mark.parametrize(
    "coordinates",
    [
        {"time": START, "step": ("step", LEADS, HOURS)},
        {
            "time": ("time", [START], {"standard_name": "time"}),
            "lead_time": ("lead_time", LEADS, HOURS),
        },
        {
            "init_time": [START],
            "prediction_timedelta": np.array([12, 36], "m8[h]").astype("m8[ns]"),
        },
        {"time": [START, START + np.timedelta64(1, "D")], "step": ((), 0.5, {"units": "days"})},
        {"reftime": START, "k": ("k", LEADS, HOURS | {"standard_name": "forecast_period"})},
        {"forecast_reference_time": START, "time": ("time", LEADS, HOURS)},
        {
            "time": ((), 0, {"units": "days since 2020-01-01", "calendar": "360_day"}),
            "step": ("step", LEADS, HOURS),
        },
        # These times include the lead already.
        {"time": START + np.array([12, 36], "m8[h]"), "forecast_period": ("time", LEADS, HOURS)},
        {
            "time": ("time", START + np.array([12, 36], "m8[h]"), {"standard_name": "time"}),
            "step": ((), 6, HOURS),
        },
    ],
)
def test_a_start_and_a_lead_give_the_valid_time(coordinates):
    dataset = xr.Dataset(coords=coordinates)
    count = np.arange(2.0).reshape(tuple(dataset.sizes.values()))
    dataset["f"] = xr.DataArray(count, dims=list(dataset.sizes)).expand_dims(AXES)
    opened = Background(dataset)
    assert [str(time) for time in opened.times("f")] == ["2020-01-01T12:00:00", f"{TIME}:00"]
    assert opened.field("f", np.datetime64(TIME)).values.max() == 1


@pytest.mark.parametrize(
    ("suffix", "north", "east"),
    [("", "degree_north", "degree_east"), ("_M", "degrees latitude", "degrees longitude")],
)
def test_wrf_and_wps(suffix, north, east, tmp_path):
    lon, lat = np.meshgrid(AXES["lon"], AXES["lat"])
    dims = ("Time", "south_north", "west_east")
    nodes = {"CLAT": (lat - 40, north), "CLONG": (lon - 40, east)}
    nodes |= {f"XLAT{suffix}": (lat, north), f"XLONG{suffix}": (lon, east)}
    wrf = xr.Dataset({name: (dims, [a, a], {"units": units}) for name, (a, units) in nodes.items()})
    values = np.arange(6.0).reshape(2, 3, 1, 1) + lat
    wrf["T"] = ("Time", "bottom_top", *dims[1:]), values
    wrf["Times"] = "Time", [b"2020-01-02_06:00:00", b"2020-01-02_12:00:00"]
    wrf.to_netcdf(tmp_path / "wrf", format="NETCDF3_CLASSIC")
    untimed = wrf.drop_vars("Times")
    for given, name, number in (
        *((tmp_path / "wrf", f"T_{level}", 3 + level) for level in (0, 1)),
        (untimed.isel(Time=[0]), "T_0", 0),
        (untimed, "T_1_2", 5),
    ):
        rows, _ = compared(given, at(x=45), f"{name}=x", time=TIME)
        assert rows.columns["background"].item() == pytest.approx(45 + number, abs=2e-3)
    with pytest.raises(InputError, match="from T_0, T_1, T_2"):
        chosen(tmp_path / "wrf", "T", TIME)


@pytest.mark.parametrize("name", ["wind_direction", "heading"])
def test_a_direction_towards_is_not_one_from(name):
    winds = {n: flat(0.0, standard_name=f"{n}ward_wind", units="m/s") for n in ("east", "north")}
    reports = xr.Dataset.from_dataframe(at(speed=5.0, **{name: 90.0}))
    reports[name].attrs = {"standard_name": "wind_to_direction", "units": "degree"}
    for given in (reports, at(wind_speed=5, wind_to_direction=90)):
        rows, _ = compared(xr.Dataset(winds, AXES), given, "wind")
        np.testing.assert_allclose(rows.value, [[5, 0]], atol=1e-12)


@pytest.mark.parametrize(
    "links",
    [
        {
            "index": (
                "obs",
                np.array([1, -1, 0, -1], "i4"),
                {"instance_dimension": "site", "_FillValue": -1},
            )
        },
        {
            "index": (
                "obs",
                np.array([1, -2147483647, 0, -2147483647], "i4"),
                {"instance_dimension": "site"},
            )
        },
        {
            "index": ("cast", [1, -1, 0], {"instance_dimension": "site", "_FillValue": -1}),
            "count": ("cast", [1, 1, 1], {"sample_dimension": "obs"}),
        },
    ],
)
def test_unused_slots_of_ragged_arrays(links, tmp_path):
    sites = {"lat": ("site", [45.0, 46]), "lon": ("site", [5.0, 6])}
    sites["wmo"] = "site", np.array([10393, 3005], "i4"), {"_FillValue": -9}
    xr.Dataset(sites | links | {"t": ("obs", [1, np.nan, 2, np.nan])}).to_netcdf(
        tmp_path / "ragged"
    )
    cells = read_table(tmp_path / "ragged").cells
    assert cells[["lat", "wmo", "t"]].to_csv(index=False).split()[1:] == [
        "46.0,3005,1.0",
        "45.0,10393,2.0",
    ]


def test_ioda_has_units_though_it_states_none(tmp_path):
    stated = {"latitude": 45, "longitude": 5, "pressure": 85000, "dateTime": 1577966400}
    with netCDF4.Dataset(tmp_path / "ioda", "w") as file:
        file.createDimension("Location", 1)
        for name, value in stated.items():
            file.createVariable(f"MetaData/{name}", "i8", ("Location",))[:] = value
        file.createVariable("ObsValue/airTemperature", "f4", ("Location",))[:] = 280
    field = xr.Dataset({"t": flat(7.0, units="degC")}, AXES).expand_dims(p=[1000.0, 500])
    field.p.attrs["units"] = "hPa"
    rows, _ = compared(field, tmp_path / "ioda", "t")
    assert (rows.level[0], rows.value.item()) == (850, pytest.approx(6.85))
    assert rows.time[0] == np.datetime64(TIME)


def unchanged(given, variable, **flags):
    """The Dataset of an analysis that changed nothing, with no analysis compiled."""
    rows = [pd.DataFrame(columns=["lat", "lon", "p", "depth", "x"])]
    with open_inputs(given, rows, Settings(variable, flags=flags)) as inputs:
        ((case,),) = cases_by_time(inputs)
        zeros = {f.name: 0 * f.values for v in case.variables.values() for f in v.fields}
        return analysis_dataset(inputs, [case.replace(increments=zeros)], {"iterations": [3, 4]})


def breaches(path):
    """What IOOS's checker finds against the requirements of the version that the file declares."""
    from compliance_checker.base import BaseCheck
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.load_all_available_checkers()
    with netCDF4.Dataset(path) as file:
        version = file.Conventions.replace("CF-", "cf:")
        results, crashes = suite.run_all(file, [version], skip_checks=[])[version]
    assert len(results) > 5
    required = [result for result in results if result.weight == BaseCheck.HIGH]
    failed = [one for one in required if not one.value or np.ptp(np.array(one.value, int))]
    return [f"{result.name}: {result.msgs}" for result in failed] + list(crashes)


@pytest.mark.filterwarnings("ignore")
def test_the_analysis_keeps_to_the_conventions_that_it_declares(tmp_path):
    ensemble = background().expand_dims(number=[0, 1])
    ensemble.number.attrs["standard_name"] = "realization"
    run(ensemble, pd.concat([table(), table().assign(time="2020-01-02T06")]), time=None).write(
        tmp_path, report=False
    )
    assert breaches(tmp_path / "analysis.nc") == []
    polar = {"DxInMetres": 50000, "DyInMetres": 50000, "jScansPositively": 1, "shortName": "gh"}
    (tmp_path / "grib").write_bytes(
        grib("polar_stereographic_pl_grib2", np.add, level=500, **polar)
    )
    ocean = xr.Dataset({"so": flat(35.0, units="psu")}, AXES).expand_dims(depth=[0, 10])
    ocean.depth.attrs = {"units": "m", "bounds": "edges"}
    for given, variable in (
        (lambert(), "f=x"),
        (tmp_path / "grib", "gh=x"),
        (ocean, "so=x"),
        (several_levels(tmp_path / "levels"), ["low=x", "high=x", "screen=x", "bare=x"]),
    ):
        write_netcdf(unchanged(given, variable, time=TIME), tmp_path / "out.nc")
        assert breaches(tmp_path / "out.nc") == [], variable
    assert [chosen(tmp_path / "out.nc", name).grid.pressure for name in ("high", "bare")] == [
        500,
        None,
    ]
    background().to_netcdf(tmp_path / "bare.nc", encoding={"time": {"dtype": "i8"}})
    with netCDF4.Dataset(tmp_path / "bare.nc", "a") as file:
        file.Conventions = "CF-1.8"
    assert any("int64" in message for message in breaches(tmp_path / "bare.nc"))
