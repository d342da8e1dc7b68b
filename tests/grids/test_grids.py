"""Every kind of grid: locating points, interpolating, masks, and recognising it in a file."""

import functools
import threading

import numpy as np
import pytest

import varqc
from cases import grids
from tests.support import oracles
from tests.support.problems import assert_close
from varqc.grids import gradient

GLOBES = ["global", "Gaussian", "rotated globe", "reduced Gaussian"]
REGIONS = ["across 0", "across 180", "projected", "rotated pole", "scattered"]
RANDOM = np.random.default_rng(0)
LAT = np.r_[90, -90, 89.5, -89, 0, 0, 50, 50, np.degrees(np.arcsin(RANDOM.uniform(-1, 1, 5000)))]
LON = np.r_[0, 77, 200, -1, 179.9, -179.9, 359.9, -0.1, RANDOM.uniform(-360, 360, 5000)]


@functools.cache
def built(name):
    return grids.GRIDS[name][0]()


def smooth(lat, lon):
    """The cosine of the angle from 20°N 100°E."""
    return np.cos(oracles.great_circle(20, 100, lat, lon) / 6371)


def at(grid, field, **position):
    return grid._stencil(**position).apply(np.ravel(field))


@pytest.mark.parametrize("name", GLOBES + REGIONS)
def test_interpolation_is_exact_at_nodes_and_of_second_order_between(name):
    grid, cell = built(name), grids.GRIDS[name][1] / 6371
    nodes = grids.nodes(grid)
    field = smooth(**nodes)
    assert_close(at(grid, field, **nodes), field, 1e-8)
    inside = grid.contains(lat=LAT, lon=LON)
    assert inside.all() if name in GLOBES else 50 < inside.sum() < 1000
    error = at(grid, field, lat=LAT, lon=LON) - smooth(LAT, LON)
    assert (np.isnan(error) == ~inside).all()
    assert np.nanmax(np.abs(error)) < (10 if name == "scattered" else 0.5) * cell**2
    assert not grid.contains(lat=[np.nan, 91, 50, np.inf], lon=[0, 0, np.nan, 0]).any()
    assert grid.contains(lat=[], lon=[]).shape == (0,)


def test_a_curvilinear_grid_finds_the_cells_of_its_own_axes_even_where_they_are_skewed():
    def place(row, column):
        return grids.unrotated(0.2 * row, 0.5 * column + 1.2 * row)

    row, column = np.meshgrid(np.arange(12.0), np.arange(15.0), indexing="ij")
    lat, lon = place(row, column)
    grid = varqc.CurvilinearGrid(lat=lat, lon=lon)
    j, i = np.random.default_rng(0).uniform(-2, 16, (2, 2000))
    position = dict(zip(("lat", "lon"), place(j, i), strict=True))
    margin = np.min([j, 11 - j, i, 14 - i], axis=0)
    assert (grid.contains(**position) == (margin > 0))[np.abs(margin) > 0.02].all()
    assert_close(
        at(grid, row + 1j * column, **position)[margin > 0.02], (j + 1j * i)[margin > 0.02], 0.02
    )


def test_north_angle_is_the_bearing_of_the_y_axis_whichever_way_the_rows_run():
    rlat, rlon = np.array([[-10.0, 3.3, 20], [25, -7.7, -28]])
    (lat, lon), (further, aside) = grids.unrotated(rlat, rlon), grids.unrotated(rlat + 1e-5, rlon)
    wanted = np.arctan2(np.cos(np.radians(lat)) * (aside - lon), further - lat)
    for rows in np.r_[-15:25], np.r_[24:-16:-1]:
        assert_close(grids.rotated(rows, np.r_[-30:31]).north_angle(lat=lat, lon=lon), wanted, 1e-3)
    assert_close(built("global").north_angle(lat=[5, np.nan], lon=8), [0, np.nan], 0)


@pytest.mark.parametrize("name", GLOBES + REGIONS)
def test_the_gradient_is_right_at_every_node(name):
    grid = built(name)
    lat, lon = (a.ravel() for a in grids.nodes(grid).values())
    index, weight, _ = gradient(grid, along_grid=False)
    field = smooth(lat, lon)
    slope = 6371 * (weight * (field[index] - field)).sum(axis=1)
    phi, apart, origin = np.radians(lat), np.radians(lon - 100), np.radians(20)
    east = -np.cos(origin) * np.sin(apart)
    north = np.sin(origin) * np.cos(phi) - np.cos(origin) * np.sin(phi) * np.cos(apart)
    assert_close(slope, [east, north], 0.1 if name == "scattered" else 0.03)


def test_the_gradient_crosses_the_seam_of_a_periodic_plane():
    grid = built("torus")
    y, x = (a.ravel() for a in grids.nodes(grid).values())
    index, weight, _ = gradient(grid, along_grid=False)
    wavenumber = 2 * np.pi / np.array([[40_000], [36_000]])
    phase = (wavenumber * [x, y]).sum(axis=0)
    slope = (weight * (np.sin(phase)[index] - np.sin(phase))).sum(axis=1)
    assert_close(slope / wavenumber, [np.cos(phase)] * 2, 0.005)


def test_a_wide_gap_among_unstructured_points_is_outside():
    whole = built("reduced Gaussian")
    sea = oracles.great_circle(0, 20, whole.lat, whole.lon) > 2500
    grid = varqc.UnstructuredGrid(lat=whole.lat[sea], lon=whole.lon[sea])
    inland = oracles.great_circle(0, 20, LAT, LON)
    inside = grid.contains(lat=LAT, lon=LON)
    assert inside[inland > 2600].all() and not inside[inland < 1800].any()
    assert grid.contains(lat=grid.lat, lon=grid.lon).all()


@pytest.mark.parametrize("x", [np.arange(4.0), np.arange(3.0, -1, -1)])
def test_a_periodic_line_has_no_ends(x):
    ring = varqc.CartesianGrid(x=x, periodic=True)
    assert_close(at(ring, x**2, x=[3.5, -0.25, 4, 9.5]), [4.5, 2.25, 0, 2.5], 1e-12)
    assert varqc.CartesianGrid(x=x).contains(x=[3, 3.5]).tolist() == [True, False]


def test_a_region_cut_across_the_seam_of_a_global_grid_is_not_the_globe():
    wide = varqc.LatLonGrid(lat=[0, 10], lon=np.r_[0:101:2, 260:360:2])
    inside = wide.contains(lat=5, lon=np.array([-100, -1, 100, 101, 180, 259]))
    assert list(inside) == [True] * 3 + [False] * 3
    narrow = np.r_[0:9, 352:360]
    with pytest.raises(varqc.InputError, match=r"from 8 to 352.*roll\(lon=-9,"):
        varqc.LatLonGrid(lat=[0, 10], lon=narrow)
    assert varqc.LatLonGrid(lat=[0, 10], lon=np.roll(narrow, -9)).contains(lat=5, lon=-0.5)


def test_unstructured_points_with_levels():
    flat = built("scattered")
    grid = varqc.UnstructuredGrid(lat=flat.lat, lon=flat.lon, pressure=[1000, 250])
    field = np.array([[1], [3]]) * smooth(flat.lat, flat.lon)
    H = varqc.Interpolation(grid, lat=[[50], [np.nan]], lon=180, pressure=[500, 250])
    assert_close(H(field), np.array([[2, 3], [np.nan] * 2]) * smooth(50, 180), 0.005)


def test_masked_nodes_are_not_read_and_stay_masked():
    sea = np.ma.masked_invalid([[10, 12, np.nan], [14, np.nan, np.nan]])
    grid = varqc.CartesianGrid(y=[0, 1], x=[0, 1, 2]).masked(sea.mask)
    y, x = np.array([[0.5, 0, 0.1, 1, 0.5], [0.5, 1.6, 1.9, 1, 0]])
    assert_close(at(grid, sea.data, y=y, x=x), [12, 12, np.nan, np.nan, 12], 1e-12)
    with pytest.raises(varqc.InputError, match=r"2 of 5 points .* among masked nodes"):
        varqc.Interpolation(grid, y=y, x=x)
    coast = varqc.Observations([13.0], 1.0, varqc.Interpolation(grid, y=[0.5], x=[0.5]))
    B = varqc.DenseCovariance(np.ones((6, 6)))
    state = varqc.analyse(sea, B, coast, schedule=varqc.Schedule(varqc=0)).state
    assert_close(state, sea.data + 0.5, 1e-9)


def labelled(layout):
    xr = pytest.importorskip("xarray")
    grid = built("reduced Gaussian" if layout in ("cfgrib", "radians") else "rotated pole")
    lat, lon, field = grid.lat, grid.lon, smooth(grid.lat, grid.lon)
    if layout == "cfgrib":
        coords = {"latitude": ("values", lat), "longitude": ("values", lon)}
        return xr.Dataset({"f": ("values", field)}, coords=coords)
    if layout == "radians":
        coords = {
            f"c{name[:3]}": ("cell", np.radians(values), {"standard_name": name, "units": "radian"})
            for name, values in (("latitude", lat), ("longitude", lon))
        }
        return xr.Dataset({"f": ("cell", field)}, coords=coords)
    if layout == "mapped":
        pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": 0.0}
        mapping = ((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole})
        variables = {"f": (("rlat", "rlon"), field, {"grid_mapping": "pole"}), "pole": mapping}
        return xr.Dataset(variables, {"rlat": np.r_[45:-16:-1.5], "rlon": np.r_[-30:31:1.5] % 360})
    coords = {"lat": (("y", "x"), lat), "lon": (("x", "y"), lon.T)}
    dataset = xr.Dataset({"f": (("x", "y"), field.T)}, coords=coords)
    if layout == "timed":
        return dataset.reset_coords().expand_dims("Time")
    if layout == "datum":
        dataset["crs"] = ((), 0, {"grid_mapping_name": "latitude_longitude"})
        dataset.f.attrs["grid_mapping"] = "crs"
        return dataset.assign_coords(y=np.arange(41), x=np.arange(41))
    return dataset


@pytest.mark.parametrize("layout", ["cfgrib", "radians", "transposed", "timed", "datum", "mapped"])
def test_grids_are_recognised_from_their_coordinates(layout):
    dataset = labelled(layout)
    from varqc.io._coordinates import find_grid

    grid, dims = find_grid(dataset, dataset.f)
    values = dataset.f.transpose(..., *dims).values
    assert_close(at(grid, values, lat=55, lon=-179.9), smooth(55, -179.9), 0.001)


REFUSALS = {
    "one of each for every node": lambda: varqc.CurvilinearGrid(lat=[0, 1], lon=[0, 1, 2]),
    "two or more rows": lambda: varqc.CurvilinearGrid(lat=[0, 1], lon=[0, 1]),
    "lat is nan": lambda: varqc.UnstructuredGrid(lat=[0, np.nan, 1], lon=[0, 1, 2]),
    "along one line": lambda: varqc.UnstructuredGrid(lat=[0] * 3, lon=[0, 1, 2]).contains(
        lat=0, lon=1
    ),
    "evenly spaced": lambda: varqc.CartesianGrid(x=[0, 1, 3], periodic=True),
    "periodic is 'y'": lambda: varqc.CartesianGrid(x=[0, 1], periodic="y"),
    "mask holds float64": lambda: varqc.CartesianGrid(x=[0, 1]).masked([0.0, 1.0]),
    "mask has shape": lambda: varqc.CartesianGrid(x=[0, 1]).masked([True] * 3),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(varqc.InputError, match=message):
        REFUSALS[message]()


def test_very_many_points_are_each_interpolated_as_a_few_would_be():
    lat, lon = np.linspace(40, 60, 11), np.linspace(-10, 20, 16)
    grid, random = varqc.LatLonGrid(lat=lat, lon=lon), np.random.default_rng(0)
    north, east = random.uniform(40, 60, (35_000, 2)), random.uniform(-10, 20, (35_000, 2))
    found = varqc.Interpolation(grid, lat=north, lon=east % 360)(np.outer(lat, lon))
    np.testing.assert_allclose(found, north * east, atol=1e-9)


def test_a_projection_is_called_on_the_users_own_thread():
    threads = set()

    def projection(east, north, inverse=False):
        threads.add(threading.current_thread())
        return east, north

    grid = varqc.ProjectedGrid(y=[0, 1], x=[0, 1], projection=projection)
    lat, lon = np.random.default_rng(0).uniform(0, 1, (2, 100_000))
    assert_close(varqc.Interpolation(grid, lat=lat, lon=lon)(grid.lat), lat, 1e-12)
    assert threads == {threading.current_thread()}


@pytest.mark.parametrize("unevenness", [0, 0.1, 0.45])
@pytest.mark.parametrize("direction", [1, -1])
def test_points_on_and_beside_the_nodes_are_found_in_their_cells(unevenness, direction):
    random = np.random.default_rng(0)
    x = 0.1 * (np.arange(40) + random.uniform(-unevenness, unevenness, 40))
    near = [x, np.nextafter(x, 9), np.nextafter(x, -9), random.uniform(x[0], x[-1], 500)]
    points, values = np.concatenate(near), random.normal(size=40)
    grid = varqc.CartesianGrid(y=[0.0, 1.0], x=x[::direction])
    H = varqc.Interpolation(grid, y=0.0, x=points)
    found = H(np.tile(values[::direction], (2, 1)))
    np.testing.assert_allclose(found, np.interp(points, x, values), atol=1e-12)
    assert not grid.contains(y=0.0, x=[-1, 5, np.inf, -np.inf, np.nan]).any()
