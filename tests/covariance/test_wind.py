"""Winds from a streamfunction and a velocity potential, against the formulas for isotropic flow."""

import numpy as np
import pytest

import varqc
from varqc import InputError
from varqc.covariance import find_kernel, potential_of

AXIS = np.arange(-300.0, 301, 20)
GRID = varqc.CartesianGrid(y=AXIS, x=AXIS)
LENGTH = 150.0


@pytest.mark.parametrize("divergent", [0, 0.3, 1])
def test_the_covariances_are_those_of_isotropic_flow(divergent):
    """With a Gaussian, the wind across a line has the correlation (1 − s²) exp(−s²/2)."""
    B = varqc.WindCovariance(
        GRID, sigma=2.0, length=LENGTH, divergent=divergent, correlation="gaussian"
    )
    with_u, with_v = np.reshape(B.dense()[AXIS.size**2 // 2], (2, *GRID.shape))[:, 1:-1, 1:-1] / 4
    x, y = np.meshgrid(AXIS[1:-1] / LENGTH, AXIS[1:-1] / LENGTH)
    bell, across = np.exp(-(x**2 + y**2) / 2), (1 - divergent) * y**2 + divergent * x**2
    np.testing.assert_allclose(with_u, (1 - across) * bell, atol=0.025)
    np.testing.assert_allclose(with_v, (1 - 2 * divergent) * x * y * bell, atol=0.025)


def test_a_rotational_error_has_no_divergence_on_any_level():
    grid = varqc.CartesianGrid(y=AXIS, x=AXIS, height=[10, 100])
    sizes = {"sigma": [[[1.0]], [[3.0]]], "length": 60, "vertical_length": 50}
    B = varqc.WindCovariance(grid, keys=("a", "b"), **sizes)
    wind = B(np.random.default_rng(0).normal(size=B.control_size))
    np.testing.assert_allclose(np.std([*wind.values()], axis=(0, 2, 3)), [1, 3], rtol=0.3)
    divergence = np.gradient(wind["a"], axis=2) + np.gradient(wind["b"], axis=1)
    np.testing.assert_allclose(divergence[:, 2:-2, 2:-2], 0, atol=1e-9)


@pytest.mark.parametrize(
    "given", [("gaussian", None), ("exponential", None), ("soar", None), ("matern", 2.2)]
)
def test_the_slopes_of_a_potential_have_the_correlation_that_was_asked_for(given):
    *own, per_slope = potential_of(*given)
    C, s = find_kernel(*own).correlation, np.linspace(0.05, 5, 50)
    slopes = -(per_slope**2) * (C(s + 1e-5) - C(s - 1e-5)) / 2e-5 / s
    np.testing.assert_allclose(slopes, find_kernel(*given).correlation(s), atol=1e-6)


@pytest.mark.parametrize(
    ("grid", "options", "words"),
    [
        (GRID, {"divergent": 20}, "one number from 0 to 1"),
        (GRID, {"keys": "uv"}, "two different names"),
        (GRID, {"correlation": "bessel"}, "Choose from"),
        (GRID, {"sigma": -1}, "sigma"),
        (varqc.CartesianGrid(x=AXIS), {}, "both horizontal axes"),
    ],
)
def test_what_cannot_give_a_wind_is_refused(grid, options, words):
    with pytest.raises(InputError, match=words):
        varqc.WindCovariance(grid, **{"sigma": 1, "length": LENGTH} | options)
