"""Finding the grid, the levels and the time in a background."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from tests.small_files import TIME, background, plane, run
from varqc import InputError, Interpolation
from varqc.io._background import select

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
    field = select(dataset, "f", None).field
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
    field = select(dataset, "f", None).field
    assert (field.quantity, field.per_si_unit) == ("height", pytest.approx(9.80665))


def test_the_valid_time_is_used_and_not_the_start_of_the_forecast():
    forecast = background().rename(time="step")
    forecast = forecast.assign_coords(valid_time=forecast.step, time=forecast.step[0].values)
    chosen = select(forecast.assign_coords(step=[0, 6]), "mslp", np.datetime64(TIME))
    assert chosen.field.values[0, 0] == plane(40, -5)


def test_a_packed_background_gives_an_unpacked_analysis(tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 1000, "_FillValue": -32768}
    background().to_netcdf(tmp_path / "packed.nc", encoding={"mslp": packing})
    run(tmp_path / "packed.nc").write(tmp_path)
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "analysis.nc"), run().analysis, rtol=1e-12
    )


def test_real_files(data):
    path = data / "formats" / "era5_packed_1995071412.nc"
    dataset = xr.load_dataset(path)
    name = next(name for name, array in dataset.data_vars.items() if array.ndim >= 2)
    np.testing.assert_array_equal(
        select(xr.load_dataset(path), name, None).field.values, dataset[name].squeeze()
    )

    path = data / "formats" / "eta_no_coords.nc"
    name = next(name for name, array in xr.load_dataset(path).data_vars.items() if array.ndim >= 2)
    with pytest.raises(InputError, match="no latitudes and longitudes"):
        select(xr.load_dataset(path), name, None)
