"""Winds, layers, radiances and forecasts: their conformance, and their closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pyproj
import pytest
from scipy import constants, integrate, optimize

import varqc
from tests.support import oracles
from tests.support.problems import assert_close
from varqc.testing import check_operator

apply = jax.jit(lambda operator, state: operator(state))
RANDOM = np.random.default_rng(0)
LEVELS = np.array([1000, 700, 500, 250.0])
FLAT = varqc.CartesianGrid(y=[0, 1], x=[0, 1, 2])
DEEP = varqc.CartesianGrid(y=[0, 1], x=[0, 1, 2], pressure=LEVELS)
PLACES = {"y": 0.25, "x": np.array([0.5, 2, np.nan])}
TEMPERATURE = 260 + 10 * RANDOM.normal(size=DEEP.shape)
WINDS = dict(zip("uv", RANDOM.normal(size=(2, 2, 3)), strict=True))
WEIGHTS, WAVENUMBER = np.array([[0.5, 0.3, 0.2, 0], [0, 0.1, 0.3, 0.6]]), np.array([750, 680.0])
MODEL = np.array([[0.9, 0.3, 0], [-0.3, 0.9, 0.1], [0, 0.2, 0.8]])


def polar_wind(**options):
    projection = pyproj.Proj(proj="stere", lat_0=90, lon_0=-105, R=6371000)
    grid = varqc.ProjectedGrid(y=[-7e6, 7e6], x=[-7e6, 0, 7e6], projection=projection)
    return varqc.Wind(grid, lat=50, lon=[-105, -15, -135, np.nan], **options)


def sounder(**options):
    columns = varqc.Interpolation(DEEP, y=0.25, x=PLACES["x"][:, None], pressure=LEVELS)
    radiance = varqc.Radiance(weights=WEIGHTS, wavenumber=WAVENUMBER, **options)
    return varqc.ComposedOperator(radiance, columns)


def station():
    terrain = np.tile([0, 1000, 2000.0], (2, 1))
    return varqc.StationTemperature(FLAT, terrain=terrain, elevation=[700, 1000, 0], **PLACES)


def swirl(winds):
    return {"u": winds["u"] + 0.1 * jnp.sin(winds["v"]), "v": 0.9 * winds["v"] * winds["u"]}


CASES = {
    "wind": lambda: (polar_wind(grid_relative=True), WINDS),
    "speed": lambda: (varqc.WindSpeed(FLAT, **PLACES), WINDS),
    "thickness": lambda: (varqc.Thickness(DEEP, bottom=900, top=300, **PLACES), TEMPERATURE),
    "hypsometric": lambda: (
        varqc.Thickness(DEEP, bottom=900, top=300, field="temperature", **PLACES),
        TEMPERATURE,
    ),
    "radiance": lambda: (sounder(), TEMPERATURE),
    "brightness": lambda: (sounder(brightness_temperature=True), TEMPERATURE),
    "station": lambda: (station(), TEMPERATURE[0]),
    "affine composition": lambda: (
        varqc.ComposedOperator([[1, -2.0, 0]], station()),
        TEMPERATURE[0],
    ),
    "linear forecast": lambda: (
        varqc.ForecastOperator(MODEL, np.eye(3), steps=[0, 2.5, np.nan]),
        np.ones(3),
    ),
    "forecast": lambda: (
        varqc.ForecastOperator(swirl, varqc.WindSpeed(FLAT, **PLACES), steps=[[0], [3]]),
        WINDS,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_conformance(name):
    check_operator(*CASES[name]())


def test_reports_of_direction_and_speed():
    wind = varqc.Wind.components(direction=[270, 360, 45, np.nan, np.nan], speed=[5, 2, 2, 0, 3])
    assert_close(wind, [[5, 0], [0, -2], [-(2**0.5)] * 2, [0, 0], [np.nan] * 2], 1e-14)


def test_a_wind_up_a_polar_map_is_turned_with_the_longitude():
    up = {"u": np.zeros((2, 3)), "v": np.ones((2, 3))}
    wanted = [[0, 1], [1, 0], [-0.5, 0.75**0.5], [np.nan] * 2]
    assert_close(apply(polar_wind(grid_relative=True), up), wanted, 1e-5)
    assert_close(apply(polar_wind(), up)[:3], [[0, 1]] * 3, 1e-15)


def test_speed_and_its_gradient_in_a_calm():
    H, ones = varqc.WindSpeed(FLAT, **PLACES), np.ones((2, 3))
    assert_close(apply(H, {"u": 3 * ones, "v": -4 * ones}), [5, 5, np.nan], 1e-15)
    gradient = jax.jit(jax.grad(lambda x: H(x)[0]))({"u": 0 * ones, "v": 0 * ones})
    assert_close(gradient["u"], 0, 0)


@pytest.mark.parametrize(("bottom", "top"), [(1000, 250), (900, 300), (650, 600)])
def test_thickness(bottom, top):
    def column(log_p):
        return np.interp(log_p, np.log(LEVELS[::-1]), TEMPERATURE[::-1, 0, 1])

    layer, ends = {"bottom": bottom, "top": top, "y": 0, "x": 1}, np.log([top, bottom])
    assert_close(apply(varqc.Thickness(DEEP, **layer), TEMPERATURE), -np.diff(column(ends)), 1e-11)
    wanted = 287.05 / constants.g * integrate.quad(column, *ends, points=np.log(LEVELS))[0]
    H = varqc.Thickness(DEEP, field="temperature", **layer)
    assert_close(apply(H, TEMPERATURE), wanted, 1e-8)


def test_radiance_against_plancks_law_in_si_units():
    def planck(temperature):
        h, c, k, per_metre = constants.h, constants.c, constants.k, 100 * WAVENUMBER[:, None]
        return 1e5 * 2 * h * c**2 * per_metre**3 / np.expm1(h * c * per_metre / k / temperature)

    wanted = (WEIGHTS * planck(TEMPERATURE[:, :, 2] @ [0.75, 0.25])).sum(axis=1)
    np.testing.assert_allclose(apply(sounder(), TEMPERATURE)[1], wanted, rtol=1e-8)
    brightness = np.asarray(apply(sounder(brightness_temperature=True), TEMPERATURE))[1]
    np.testing.assert_allclose(planck(brightness).diagonal(), wanted, rtol=1e-8)


def test_a_station_above_the_models_ground_is_colder():
    assert_close(apply(station(), np.full((2, 3), 280.0)), [280 - 1.3, 280 + 6.5, np.nan], 1e-12)


def test_4d_var_with_a_linear_model_is_the_blue():
    steps, y = np.array([[0], [1.5], [3]]), RANDOM.normal(size=(3, 3))
    power = [np.linalg.matrix_power(MODEL, k) for k in range(4)]
    H = np.vstack([power[0], (power[1] + power[2]) / 2, power[3]])
    operator = varqc.ForecastOperator(MODEL, np.eye(3), steps=steps)
    data = varqc.Observations(y, 0.5, operator, penalty=varqc.Gaussian())
    result = varqc.analyse(np.ones(3), varqc.DenseCovariance(np.eye(3)), [data])
    assert result.status.solver == "conjugate"
    assert_close(
        result.state, oracles.blue(np.ones(3), np.eye(3), H, np.eye(9) / 4, y.ravel()), 1e-9
    )


@pytest.mark.slow
def test_4d_var_with_a_curved_model_rejects_the_bad_datum():
    def path(x):
        return np.array([x := x + 0.3 * np.sin(x[::-1]) for _ in range(4)])

    y, good = path(np.array([0.5, -0.4])), np.arange(8).reshape(4, 2) != 5
    y[~good] += 3
    operator = varqc.ForecastOperator(
        lambda x: x + 0.3 * jnp.sin(x[::-1]), np.eye(2), steps=np.arange(1, 5)[:, None]
    )
    data = varqc.Observations(y, 0.1, operator, penalty=varqc.GaussianFlat(prior=1e-6), name="y")
    result = varqc.analyse(np.zeros(2), varqc.DenseCovariance(np.eye(2)), [data])
    assert np.array_equal(result.feedback["y"].rejected, ~good)
    told = optimize.least_squares(lambda x: [*x, *((y - path(x))[good] / 0.1)], [0, 0])
    assert_close(result.state, told.x, 1e-5)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: varqc.Wind(FLAT, **PLACES)({"u": 0, "w": 0}), "holds 'u', 'w'"),
        (lambda: varqc.Wind.components(direction=999, speed=3), "direction is 999"),
        (lambda: varqc.Wind.components(direction=90, speed=-3), "speed is -3"),
        (lambda: varqc.Thickness(DEEP, bottom=500, top=700, **PLACES), "bottom − top is -200"),
        (lambda: varqc.Thickness(DEEP, bottom=500, top=100, **PLACES), "outside the grid"),
        (lambda: varqc.Thickness(FLAT, bottom=700, top=500, **PLACES), "grid with levels"),
        (lambda: varqc.Radiance(weights=5 * WEIGHTS, wavenumber=700), "weight is 5"),
        (lambda: sounder().outer(TEMPERATURE), r"shape \(..., 4\)"),
        (lambda: varqc.StationTemperature(FLAT, terrain=[0], elevation=0, **PLACES), "terrain"),
        (lambda: varqc.ForecastOperator(MODEL, MODEL, steps=-1), "steps is -1"),
        (lambda: varqc.ForecastOperator(MODEL[:2], MODEL, steps=1)(np.ones(3)), "whole state"),
        (lambda: varqc.ForecastOperator(MODEL, MODEL, steps=[1, 2])(np.ones(3)), "one time for"),
    ],
)
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises(varqc.InputError, match=message):
        attempt()
