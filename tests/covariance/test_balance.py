"""Winds and temperatures that go with a height increment, against derivatives of closed forms."""

import jax
import numpy as np
import pytest

import varqc
from tests.support import oracles
from tests.support.problems import assert_close
from varqc.testing import check_covariance

GLOBE = varqc.LatLonGrid(lat=np.arange(90, -91, -1.0), lon=np.arange(0, 360.0))
LAT, LON = np.meshgrid(GLOBE.lat, GLOBE.lon, indexing="ij")
LENGTH, RADIUS = 800.0, 6371e3
SLOPE_ERROR = 0.06
"""The transform holds correlations to about 0.01, and their slopes to a few per cent."""


@jax.jit
def spread(B, field):
    """B times a state."""
    return B(*jax.vjp(B, np.zeros(B.control_size))[1](field))


def response(B, key, node):
    """The covariance of every value with one of them."""
    shapes = jax.eval_shape(B, np.zeros(B.control_size))
    unit = {name: np.zeros(field.shape) for name, field in shapes.items()}
    unit[key][node] = 1
    return jax.tree.map(np.asarray, spread(B, unit))


def balanced_wind(lat0, lon0, lat, lon):
    """East and north, under a Gaussian height of 1 m, by differences over a hundred metres."""

    def psi(lat, lon):
        height = oracles.gaussian(oracles.great_circle(lat0, lon0, lat, lon) / LENGTH)
        f = 2 * 7.292e-5 * np.sin(np.radians(lat))
        return 9.807 * height * (1 - np.exp(-((lat / 20) ** 4))) / f

    lat, step = lat.clip(-89.99, 89.99) + 1e-6, 1e-3
    metres = 2 * np.radians(step) * RADIUS
    u = -(psi(lat + step, lon) - psi(lat - step, lon)) / metres
    return u, (psi(lat, lon + step) - psi(lat, lon - step)) / metres / np.cos(np.radians(lat))


def gaussian(grid, sigma=1.0, **options):
    return varqc.GridCovariance(grid, sigma=sigma, length=LENGTH, correlation="gaussian", **options)


@pytest.fixture(scope="module")
def globe():
    return varqc.BalancedCovariance(GLOBE, height=gaussian(GLOBE))


@pytest.mark.parametrize(("lat", "clockwise"), [(46, 1), (-46, -1)])
def test_winds_turn_round_one_high_observation_as_each_hemisphere_requires(globe, lat, clockwise):
    H = varqc.Interpolation(GLOBE, variable="height", lat=[lat], lon=[0])
    calm = dict.fromkeys(("height", "u", "v"), np.zeros(GLOBE.shape))
    high = varqc.Observations([2.0], 1.0, H)
    state = varqc.analyse(calm, globe, high, schedule=varqc.Schedule(varqc=0)).state
    row = 90 - lat
    north, east, south, west = (row - 6, 0), (row, 10), (row + 6, 0), (row, -10)
    turning = [state["u"][north], -state["v"][east], -state["u"][south], state["v"][west]]
    assert (clockwise * np.array(turning) > 0.05).all()


@pytest.mark.parametrize("node", [(0, 0), (4, 359), (44, 180), (76, 0), (140, 359), (180, 7)])
def test_winds_are_geostrophic_everywhere_including_the_poles(globe, node):
    state = response(globe, "height", node)
    wanted = balanced_wind(LAT[node], LON[node], LAT, LON)
    assert_close([state["u"], state["v"]], wanted, SLOPE_ERROR * np.abs(wanted).max())


def test_winds_have_no_divergence_and_fade_at_the_equator(globe):
    state = jax.jit(globe)(np.random.default_rng(0).normal(size=globe.control_size))
    u, v = np.array([state["u"], state["v"]])
    zonal = (np.roll(u, -1, axis=1) - np.roll(u, 1, axis=1))[1:-1]
    flux = v * np.cos(np.radians(LAT))
    assert np.std(zonal + flux[:-2] - flux[2:]) < 0.01 * np.std(zonal)
    assert np.hypot(u, v)[90].mean() < 0.02 * np.hypot(u, v)[44].mean()


@pytest.mark.parametrize("part", ["wind", "streamfunction"])
def test_unbalanced_winds_have_the_deviation_asked_for_and_leave_height_alone(part):
    sigma = 2.0 if part == "wind" else 2.0 * LENGTH * 1e3
    parts = {"height": gaussian(GLOBE), part: gaussian(GLOBE, sigma)}
    B = varqc.BalancedCovariance(GLOBE, **parts, coupling=0)
    for node in (0, 0), (90, 359), (140, 3):
        state = response(B, "u", node)
        assert_close(np.sqrt(state["u"][node]), 2, 2 * SLOPE_ERROR)
        assert not state["height"].any()


@pytest.mark.parametrize("winds", ["grid", "earth"])
def test_balance_on_a_polar_stereographic_grid_with_levels(winds):
    projection = pytest.importorskip("pyproj").Proj(proj="stere", lat_0=90, lon_0=-105, R=RADIUS)
    axis, pressure = np.arange(-20, 21) * 150e3, np.geomspace(1000, 300, 10)
    grid = varqc.ProjectedGrid(
        y=-3e6 - axis, x=axis + 1e6, projection=projection, pressure=pressure
    )
    angle = np.radians(grid.lon + 105)
    assert_close(
        np.exp(1j * grid.north_angle(lat=grid.lat, lon=grid.lon)), np.exp(1j * angle), 1e-6
    )
    height = gaussian(grid, vertical_length=0.6)
    B = varqc.BalancedCovariance(
        grid, height=height, keys=("gh", "a", "b"), grid_relative=winds == "grid", hydrostatic="t"
    )
    state = response(B, "gh", (4, 20, 20))
    wind = (state["a"][4] + 1j * state["b"][4]) * np.exp(-1j * angle * (winds == "grid"))
    u, v = balanced_wind(grid.lat[20, 20], grid.lon[20, 20], grid.lat, grid.lon)
    assert_close(wind, u + 1j * v, 0.05 * np.abs(u).max())
    depth = np.log(pressure / pressure[4]) / 0.6
    warmth = 9.807 / 287 * depth / 0.6 * oracles.gaussian(depth)
    assert_close(state["t"][1:-1, 20, 20], warmth[1:-1], 0.03 * warmth.max())


def test_every_part_together_conforms():
    grid = varqc.LatLonGrid(lat=[-10, 0, 15, 30], lon=[0, 9, 20], pressure=[850, 500])
    one = gaussian(grid, vertical_length=0.5)
    parts = {"height": one, "wind": one, "streamfunction": one, "others": {"t": one}}
    check_covariance(varqc.BalancedCovariance(grid, **parts, hydrostatic="t"))
