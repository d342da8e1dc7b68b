"""Operators, against SciPy and fields that interpolation must reproduce."""

import jax
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import varqc
from tests.support.problems import assert_close

apply = jax.jit(lambda operator, state: operator(state))


def test_interpolation_is_bilinear_and_linear_in_log_pressure():
    rng = np.random.default_rng(0)
    pressure, lat, lon = np.array([1000, 700, 250.0]), np.array([60, 52, 50, 41.0]), [0, 2, 7.0]
    field = rng.normal(size=(3, 4, 3))
    p, north, east = rng.uniform([250, 41, 0], [1000, 60, 7], (30, 3)).T
    p[:2], north[:2], east[:2] = (1000, 250), (60, 41), (0, 7)
    grid = varqc.LatLonGrid(lat=lat, lon=lon, pressure=pressure)
    wanted = RegularGridInterpolator((np.log(pressure), lat, lon), field)((np.log(p), north, east))
    H = varqc.Interpolation(grid, lat=north, lon=east, pressure=p)
    assert_close(apply(H, field), wanted, 1e-13)


@pytest.mark.parametrize(
    ("axis", "points", "wanted"),
    [
        ([170, 180, -170, -160], [175, -175, 195], [0.5, 1.5, 2.5]),
        ([340, 350, 0, 10], [-15, 355, 5], [0.5, 1.5, 2.5]),
        ([0, 90, 180, 270], [45, 337.5, -45], [0.5, 0.75, 1.5]),
        ([270, 180, 90, 0], [45, 337.5, -45], [2.5, 2.25, 1.5]),
    ],
)
def test_longitudes_wrap(axis, points, wanted):
    H = varqc.Interpolation(varqc.LatLonGrid(lat=[0, 10], lon=axis), lat=5, lon=points)
    assert_close(apply(H, np.tile(np.arange(4.0), (2, 1))), wanted, 1e-13)


def test_a_projected_grid_interpolates_in_the_plane_of_the_map():
    projection = pytest.importorskip("pyproj").Proj(proj="lcc", lat_1=30, lat_2=60, lat_0=45)
    axis = np.linspace(-1e6, 1e6, 5)
    grid = varqc.ProjectedGrid(y=axis, x=axis, projection=projection)
    lat, lon = np.array([41.3, 45, 50.2]), np.array([-6.1, 0, 8.8])
    x, y = projection(lon, lat)
    H = varqc.Interpolation(grid, lat=lat, lon=lon)
    assert_close(apply(H, 1e-6 * (axis + 3 * axis[:, None])), 1e-6 * (x + 3 * y), 1e-12)


def test_contains_knows_the_edges_and_the_levels():
    grid = varqc.LatLonGrid(lat=[40, 50], lon=[-10, 0, 10], pressure=[1000, 500])
    lat, lon = [40, 39.9, 45, 45, 45, np.nan, 45], [350, 0, 10.1, 0, 0, 0, 0]
    inside = grid.contains(lat=lat, lon=lon, pressure=[500, 700, 700, 1010, 490, 700, -1])
    assert inside.tolist() == [True] + [False] * 6


def test_a_gap_in_the_state_spoils_only_the_observations_that_read_it():
    field = np.array([[1, 2, np.nan], [3, 4, 5]])
    grid = varqc.CartesianGrid(y=[0, 1], x=[0, 1, 2])
    H = varqc.Interpolation(grid, variable="t", y=0.5, x=[0.5, 1, 1.5, np.nan])
    assert_close(apply(H, {"t": field, "u": field[0]}), [2.5, 3, np.nan, np.nan], 1e-15)
    assert_close(apply(varqc.MatrixOperator(np.eye(6)[1:4]), field), [2, np.nan, 3], 0)


def test_a_gap_in_the_state_spoils_the_gradient_only_if_a_row_that_reads_it_is_used():
    H, state = varqc.MatrixOperator([[1.0, 1, 0], [0, 1, 1]]), np.array([np.nan, 1, 2])
    assert np.isnan(jax.grad(lambda x: (H(x) ** 2).sum())(state)[1])
    assert_close(jax.grad(lambda x: H(x)[1] ** 2)(state), [0, 6, 6], 1e-12)


def test_a_traced_wavenumber_that_is_not_positive_spoils_the_value_and_the_gradient():
    def radiance(wavenumber):
        return varqc.Radiance(weights=[[0.5, 0.5]], wavenumber=wavenumber)(np.full(2, 250.0))[0]

    found = np.array(jax.vmap(jax.value_and_grad(radiance))(np.array([700.0, -700, 0])))
    assert np.isfinite(found[:, 0]).all()
    assert np.isnan(found[:, 1:]).all()
