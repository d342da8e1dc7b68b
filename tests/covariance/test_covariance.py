"""Covariances, against correlation functions of true distance."""

import itertools

import jax
import numpy as np
import pytest

import varqc
from cases import grids
from tests.support import oracles
from tests.support.problems import assert_close
from varqc.covariance.roots._spectral import _banded_product

KERNELS = ["soar", "gaussian"]


@jax.jit
def columns(covariance, units):
    """B times each field of ``units``."""
    _, transpose = jax.vjp(covariance, np.zeros(covariance.control_size))
    return jax.lax.map(lambda unit: covariance(*transpose(unit)), units)


def worst_error(grid, lat, lon, kernel, length, vertical_length=None):
    """Over the whole field, for sources at the corners, edges and centre, and at random nodes."""
    rng = np.random.default_rng(0)
    nodes = list(itertools.product(*[(0, n // 2, n - 1) for n in grid.shape]))
    nodes += [tuple(rng.integers(grid.shape)) for _ in range(12)]
    units, wanted = np.zeros((2, len(nodes), *grid.shape))
    for i, node in enumerate(nodes):
        units[i][node] = 1
        distance = oracles.great_circle(lat[node[-2:]], lon[node[-2:]], lat, lon)
        wanted[i] = getattr(oracles, kernel)(distance / length)
        if vertical_length:
            apart = np.log(grid.pressure / grid.pressure[node[0]])
            wanted[i] *= oracles.gaussian(apart / vertical_length)[:, None, None]
    B = varqc.GridCovariance(
        grid, sigma=2.0, length=length, correlation=kernel, vertical_length=vertical_length
    )
    return np.abs(columns(B, units) / 4 - wanted).max()


@pytest.fixture(scope="module")
def bob(data):
    """The forecast's axes and projection, and the positions that its file gives for the nodes."""
    xarray, pyproj = pytest.importorskip("xarray"), pytest.importorskip("pyproj")
    forecast = xarray.load_dataset(data / "bob1991" / "forecast_1991081900.nc")
    projection = pyproj.Proj(pyproj.CRS.from_cf(forecast.crs.attrs))
    axes = {"y": forecast.y.values, "x": forecast.x.values, "projection": projection}
    lat, lon = forecast.lat.values.astype(float), forecast.lon.values.astype(float)
    return axes, forecast.pressure.values, lat, lon


@pytest.mark.parametrize("kernel", KERNELS)
def test_correlation_on_the_bob_grid(bob, kernel):
    axes, _, lat, lon = bob
    assert worst_error(varqc.ProjectedGrid(**axes), lat, lon, kernel, 200.0) < 0.03


@pytest.mark.parametrize("kernel", KERNELS)
def test_correlation_on_the_bob_grid_with_levels(bob, kernel):
    axes, pressure, lat, lon = bob
    grid = varqc.ProjectedGrid(**axes, pressure=pressure)
    assert worst_error(grid, lat, lon, kernel, 400.0, 0.6) < 0.03


def test_one_observation_in_a_corner_of_the_bob_grid_spreads_as_the_correlation(bob):
    axes, _, lat, lon = bob
    grid = varqc.ProjectedGrid(**axes)
    B = varqc.GridCovariance(grid, sigma=2.0, length=400.0)
    for corner in itertools.product((0, -1), repeat=2):
        H = varqc.Interpolation(grid, lat=[lat[corner]], lon=[lon[corner]])
        one = varqc.Observations([1.0], 1.0, H)
        result = varqc.analyse(np.zeros(grid.shape), B, one, schedule=varqc.Schedule(varqc=0))
        wanted = oracles.soar(oracles.great_circle(lat[corner], lon[corner], lat, lon) / 400)
        assert_close(result.increment / (4 / 5), wanted, 0.03)


LAT_LON = {
    "regional": (np.arange(25.0, 71), np.arange(-30.0, 41), 300.0, None),
    "falling, over the date line": (np.arange(10.0, -41, -1), np.r_[160:180, -180:-140], 250, None),
    "up to the pole": (np.arange(60.0, 91), np.arange(0.0, 121, 2), 400.0, None),
    "levels": (np.arange(35.0, 61), np.arange(0.0, 31), 300.0, [200, 300, 500, 850, 1000]),
}


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("case", LAT_LON)
def test_correlation_on_latitude_longitude_grids(case, kernel):
    lat, lon, length, pressure = LAT_LON[case]
    grid = varqc.LatLonGrid(lat=lat, lon=lon, pressure=pressure)
    nodes = np.meshgrid(lat, lon, indexing="ij")
    assert worst_error(grid, *nodes, kernel, length, pressure and 0.5) < 0.03


@pytest.mark.parametrize("name", grids.GRIDS)
def test_correlation_on_every_kind_of_grid_from_two_cells_to_2000_km(name):
    """benchmarks/correlations.py takes every correlation to both ends."""
    build, cell = grids.GRIDS[name]
    grid = build()
    for kernel, length in ("gaussian", 2 * cell), ("soar", 2000):
        B = varqc.GridCovariance(grid, sigma=1, length=length, correlation=kernel)
        assert grids.correlation_error(name, grid, B, kernel, length) < 0.03


@pytest.mark.parametrize(
    ("name", "length", "kernel", "smoothness"),
    [
        ("global", 668, "exponential", None),
        ("projected", 400, "exponential", 0.5),
        ("line", 700, "matern52", 2.5),
    ],
)
def test_the_matern_family_against_its_closed_forms(name, length, kernel, smoothness):
    grid, correlation = grids.GRIDS[name][0](), "matern" if smoothness else kernel
    B = varqc.GridCovariance(
        grid, sigma=1, length=length, correlation=correlation, smoothness=smoothness
    )
    assert grids.correlation_error(name, grid, B, kernel, length) < 0.005


def test_a_rough_correlation_between_many_scattered_nodes():
    grid = grids.rotated(np.r_[:80] / 4, np.r_[:80] / 4)
    B = varqc.GridCovariance(grid, sigma=1, length=56, correlation="exponential")
    assert grids.correlation_error("rotated", grid, B, "exponential", 56) < 0.03


@pytest.mark.parametrize("name", ["global", "Gaussian", "reduced Gaussian"])
def test_observations_between_nodes_at_the_poles_and_the_date_line(name):
    grid = grids.GRIDS[name][0]()
    points = {"lat": [90, -90, 45, -20], "lon": [0, 33, 179.9, -179.9]}
    B = varqc.GridCovariance(grid, sigma=1, length=1000)
    wanted = oracles.soar(grids.distances(name, points, grids.nodes(grid)) / 1000)
    assert_close(grids.responses(B, varqc.Interpolation(grid, **points)), wanted, 0.03)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_domain_many_lengths_tall_with_uneven_falling_rows(kernel):
    lat = 70 - np.cumsum(np.random.default_rng(0).uniform(0.05, 0.2, 907))
    grid = varqc.LatLonGrid(lat=lat, lon=np.linspace(0, 6, 25), pressure=[850, 500])
    assert worst_error(grid, *np.meshgrid(lat, grid.lon, indexing="ij"), kernel, 110, 0.5) < 0.02


def test_the_field_has_no_steps_between_rows_however_fine_they_are():
    """The variance of the second difference of a Gaussian field is 3 (h / L)⁴."""
    y = np.arange(0, 100, 0.02)
    grid = varqc.CartesianGrid(y=y, x=[0.0, 1.0])
    B = varqc.GridCovariance(grid, sigma=1, length=1, correlation="gaussian")
    root = jax.jit(jax.vmap(lambda v: B(v)[:, 0]))(np.eye(B.control_size))
    assert_close(np.square(np.diff(root, 2)).sum(axis=0) / (3 * 0.02**4), 1, 0.3)


def test_sigma_by_node_on_an_uneven_plane():
    y, x = np.array([0, 1, 3, 4.5, 8]), np.array([9, 7, 6.5, 2.0])
    sigma = np.random.default_rng(0).uniform(1, 3, (5, 4))
    B = varqc.GridCovariance(varqc.CartesianGrid(y=y, x=x), sigma=sigma, length=2.0)
    yy, xx = (a.ravel() for a in np.meshgrid(y, x, indexing="ij"))
    wanted = oracles.soar(np.hypot(yy[:, None] - yy, xx[:, None] - xx) / 2)
    assert_close(jax.jit(type(B).dense)(B) / np.outer(sigma, sigma), wanted, 0.03)


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize("rank", [6, 2])
def test_a_dense_matrix_is_reproduced_whatever_its_rank_and_units(rank, traced):
    scale = np.array([1e4, 1, 1e-6, 1, 0, 3])
    root = np.random.default_rng(0).normal(size=(6, rank))
    B = np.outer(scale, scale) * (root @ root.T)
    covariance = jax.jit(varqc.DenseCovariance)(B) if traced else varqc.DenseCovariance(B)
    error = np.abs(columns(covariance, np.eye(6)) - B)
    assert (error <= 1e-12 * np.outer(scale, scale)).all()


@pytest.mark.parametrize("width", [1, 16, 17, 20, 23])
def test_a_banded_factor_and_its_transpose_are_those_of_the_whole_matrix(width):
    random = np.random.default_rng(0)
    bands, noise = random.normal(size=(width, 23, 1)), random.normal(size=(2, 23, 1))
    whole = sum(np.diag(bands[b, b:, 0], -b) for b in range(width))
    product, transposed = jax.vjp(lambda own: _banded_product(bands, own), noise)
    assert_close(product, whole @ noise, 1e-12)
    assert_close(transposed(noise)[0], whole.T @ noise, 1e-12)
