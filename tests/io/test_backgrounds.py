"""Finding the grid, the levels and the time in a background."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from tests.support.small_files import TIME, background, plane, run, table
from varqc import InputError, Interpolation
from varqc.io import Background, open_background

LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [30.0, 60.0],
    "longitude_of_central_meridian": 0.0,
    "latitude_of_projection_origin": 45.0,
    "earth_radius": 6371000.0,
}


def lambert():
    km = np.arange(-500.0, 501, 100)
    projection = pyproj.Proj(proj="lcc", lat_1=30, lat_2=60, lat_0=45, lon_0=0, R=6371000)
    lon, lat = projection(*np.meshgrid(1000 * km, 1000 * km), inverse=True)
    return xr.Dataset(
        {"f": (("y", "x"), plane(lat, lon), {"grid_mapping": "map"}), "map": ((), 0, LAMBERT)},
        coords={name: (name, km, {"units": "km"}) for name in "yx"}
        | {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)},
    )


def at(dataset, **position):
    field = Background(dataset).field("f")
    return float(Interpolation(field.grid, **position)(field.values))


def test_a_projected_grid_in_kilometres():
    assert at(lambert(), lat=46.3, lon=2.2) == pytest.approx(plane(46.3, 2.2), abs=0.005)


def test_a_rotated_pole():
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    dataset = xr.Dataset(
        {
            "f": (("rlat", "rlon"), [[-5.0, -5], [5, 5]], {"grid_mapping": "pole"}),
            "pole": ((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        },
        coords={"rlat": [-5.0, 5], "rlon": [-5.0, 5]},
    )
    assert at(dataset, lat=52, lon=10) == pytest.approx(2)  # the rotated origin is at 50°N 10°E


def test_a_mapping_that_is_absent_or_disagrees_is_refused():
    with pytest.raises(InputError, match="no latitudes and longitudes, and no grid_mapping"):
        at(lambert().drop_vars(["map", "lat", "lon"]))
    with pytest.raises(InputError, match="cells from where the grid mapping puts"):
        at(lambert().assign_coords(lat=lambda d: d.lat + 2))


def test_geopotential_on_levels_in_pascals():
    values = np.broadcast_to(np.array([0.0, 1])[:, None], (2, 2, 2))
    dataset = xr.Dataset(
        {"f": (("b", "lev", "a"), values, {"standard_name": "geopotential", "units": "m2 s-2"})},
        coords={
            "lev": ("lev", [10000, 100000], {"units": "Pa"}),
            "a": ("a", [0, 1], {"units": "degrees_north"}),
            "b": ("b", [5, 6], {"standard_name": "longitude"}),
        },
    )
    assert at(dataset, lat=0.5, lon=5.5, pressure=500) == pytest.approx(np.log10(5))
    field = Background(dataset).field("f")
    assert (field.quantity, field.per_si_unit) == ("height", pytest.approx(9.80665))


def test_the_valid_time_is_used_and_not_the_start_of_the_forecast():
    forecast = background().rename(time="step")
    forecast = forecast.assign_coords(valid_time=forecast.step, time=forecast.step[0].values)
    chosen = Background(forecast.assign_coords(step=[0, 6])).field("mslp", np.datetime64(TIME))
    assert chosen.values[0, 0] == plane(40, -5)


def test_a_packed_background_gives_an_unpacked_analysis(tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 1000, "_FillValue": -32768}
    background().to_netcdf(tmp_path / "packed.nc", encoding={"mslp": packing})
    run(tmp_path / "packed.nc").write(tmp_path)
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "analysis.nc"), run().analysis, rtol=1e-12
    )


def chosen(given, name="mslp", time=TIME, member=None):
    with open_background(given, name) as opened:
        return opened.field(name, time and np.datetime64(time), member)


def test_curvilinear_and_unstructured_grids_in_files(tmp_path):
    curved = lambert().drop_vars(["map", "x", "y"]).reset_coords()
    points = curved.stack(cell=["y", "x"], create_index=False)
    for dataset, kind in ((curved, "CurvilinearGrid"), (points, "UnstructuredGrid")):
        dataset.rename(lat="XLAT", lon="XLONG").to_netcdf(tmp_path / kind)
        found = chosen(tmp_path / kind, "f")
        grid = found.grid
        value = grid._stencil(lat=46.3, lon=2.2).apply(found.values.ravel())
        assert (type(grid).__name__, value) == (kind, pytest.approx(plane(46.3, 2.2), abs=0.005))
        assert {"XLAT", "XLONG"} <= set(found.labelled.variables)


@pytest.mark.parametrize(
    ("values", "units", "time"),
    [
        ([17698254.0, 17698260], "hours since 1-1-1 00:00:0.0", TIME),
        ([6, 12], "Hours Since 2020-01-02", TIME),
        ([20200102.25, 20200102.5], "day as %Y%m%d.%f", TIME),
        ([2020010206, 2020010212], "YYYYMMDDHH", TIME),
        ([b"2020-01-02_06:00:00", b"2020-01-02_12:00:00"], "", TIME),
        ([0, 13], "months since 2019-01-01 00:00:00", "2020-02-01"),
    ],
)
def test_the_times_of_old_files(values, units, time, tmp_path):
    spoiled = ("time", [1, 2], {"units": "days since the start"})
    dataset = background().assign_coords(time=("time", values, {"units": units}))
    dataset.assign(age=spoiled).to_netcdf(tmp_path / "old", format="NETCDF3_CLASSIC")
    assert chosen(tmp_path / "old", time=time).values[0, 0] == plane(40, -5)


def test_a_forecast_that_gives_only_its_start_and_its_lead():
    lead = ("lead", [6, 12], {"standard_name": "forecast_period", "units": "hours"})
    forecast = background().rename(time="lead").assign_coords(lead=lead)
    forecast = forecast.assign_coords(forecast_reference_time=np.datetime64("2020-01-02", "s"))
    assert chosen(forecast).values[0, 0] == plane(40, -5)


@pytest.mark.parametrize(
    "attributes",
    [
        {"units": "m"},
        {"units": "days since the start"},
        {"units": "hPa", "standard_name": "atmosphere_hybrid_sigma_pressure_coordinate"},
    ],
)
def test_any_other_dimension_is_chosen_by_the_name_of_the_field(attributes):
    dataset = background().rename(time="k").assign_coords(k=("k", [2.5, 10], attributes))
    with pytest.raises(InputError, match=r"--variable from mslp_2\.5, mslp_10\."):
        chosen(dataset)
    found = chosen(dataset, "mslp_10")
    assert (found.values[0, 0], found.known_as) == (plane(40, -5), "mslp")


def test_members_are_listed_and_chosen_by_label():
    ensemble = background() + xr.DataArray([0, 7], {"number": [5, 1]}, "number")
    times, members = Background(ensemble).times("mslp"), Background(ensemble).members("mslp")
    assert (times, members) == (list(background().time.values), [5, 1])
    assert chosen(ensemble, member="1").values[0, 0] == plane(40, -5) + 7
    for member in (None, 0):
        with pytest.raises(InputError, match="Choose with --member from 5, 1"):
            chosen(ensemble, member=member)
    with pytest.raises(InputError, match="no ensemble members"):
        chosen(background(), member=1)


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [(-9999, {}), (9.96921e36, {}), (-1, {"missing_value": -1}), (np.nan, {})],
)
def test_land_stays_masked_and_what_is_observed_there_is_outside(stored, attributes):
    sea = background().isel(time=[1])
    land = (sea.lat > 45.5) & (sea.lon > 0)
    sea["mslp"] = sea.mslp.where(~land, stored).assign_attrs(attributes)
    coastal = table().assign(lon=[-3, 1.5, -1, 2, 0.25], lat=[42, 43.5, 45, 46.25, 45.5])
    with pytest.warns(UserWarning, match="lie where mslp is masked"):
        result = run(sea, coastal)
    assert list(result.feedback.status) == ["used", "used", "used", "outside", "rejected"]
    np.testing.assert_array_equal(result.analysis.mslp.isnull(), land)
    corners = plane(45, 0) * 3 + plane(45, 1) + plane(46, 0) * 3
    assert result.feedback.background[4] == pytest.approx(corners / 7)


def test_the_real_netcdf_files(data):
    path = data / "formats" / "era5_packed_1995071412.nc"
    raw = xr.load_dataset(path, mask_and_scale=False)
    for given in (path, raw):
        found = chosen(given, "t2m", None)
        assert found.time == np.datetime64("1995-07-14T12:00")
        np.testing.assert_allclose(
            found.values, raw.t2m * raw.t2m.scale_factor + raw.t2m.add_offset
        )
        np.testing.assert_array_equal(found.grid.lat, raw.latitude)
    with pytest.raises(InputError, match="no latitudes and longitudes"):
        chosen(data / "formats" / "eta_no_coords.nc", "U_GRD_6_ISBL")
