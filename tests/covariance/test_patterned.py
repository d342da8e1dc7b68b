"""Bias, displacement and properties of a place, against their formulas."""

import numpy as np
import pytest

import varqc
from cases.formulas import great_circle, soar
from varqc import InputError
from varqc.covariance import band_centres, bands, slopes, wind_slopes

Y, X = np.meshgrid(np.arange(5.0), 2 * np.arange(6.0), indexing="ij")
GRID = varqc.CartesianGrid(y=Y[:, 0], x=X[0])
C = 4 * soar(np.hypot(*(a.reshape(-1, 1) - a.ravel() for a in (Y, X))) / 3)
BASE = varqc.DenseCovariance(C)


def test_a_bias_is_one_error_for_all_the_nodes():
    B = varqc.BiasCovariance(GRID, sigma=1 + Y)
    assert B.control_size == 1
    np.testing.assert_allclose(B.dense(), np.outer(1 + Y, 1 + Y))


def test_a_displacement_follows_the_slope_of_the_background():
    field = np.sin(X / 4) * Y**2
    slope = np.reshape(np.gradient(field, 1, 2), (2, -1))
    B = varqc.DisplacementCovariance(GRID, background=field, shift=BASE)
    np.testing.assert_allclose(B.dense(), C * (slope.T @ slope), atol=1e-6)


def test_the_fields_of_a_dict_share_their_amplitudes_and_their_shift():
    fields = {"u": np.sin(X / 4) * Y**2, "v": X * Y}
    B = varqc.PatternCovariance(BASE, patterns={key: own[None] for key, own in fields.items()})
    both = np.ravel([*fields.values()])
    np.testing.assert_allclose(B.dense(), np.tile(C, (2, 2)) * np.outer(both, both), atol=1e-6)
    slope = np.hstack([np.reshape(np.gradient(own, 1, 2), (2, -1)) for own in fields.values()])
    B = varqc.DisplacementCovariance(GRID, background=fields, shift=BASE)
    np.testing.assert_allclose(B.dense(), np.tile(C, (2, 2)) * (slope.T @ slope), atol=1e-6)
    for patterns in ({}, {"u": X[None], "v": np.stack([X, Y])}):
        with pytest.raises(InputError, match="the same number of patterns"):
            varqc.PatternCovariance(BASE, patterns=patterns)


def test_steepness_fills_the_flat_centre_of_a_bowl():
    """The mean of |∇f|² = r² over shifts of σ in each direction is r² + 2σ²."""
    axis = np.arange(-20.0, 21)
    grid, squared = varqc.CartesianGrid(y=axis, x=axis), axis[:, None] ** 2 + axis**2
    shift = varqc.BiasCovariance(grid, sigma=1)
    B = varqc.SteepnessCovariance(grid, background=squared / 2, shift=shift, scale=4)
    inside = np.s_[15:26, 15:26]
    # Interpolation between the nodes widens the shifts by part of a cell.
    np.testing.assert_allclose(B(np.ones(1))[inside] ** 2, squared[inside] + 2 * 4**2, atol=1.5)


def test_a_uniform_flow_over_the_pole_has_no_slope():
    grid = varqc.LatLonGrid(lat=np.arange(80.0, 91), lon=np.arange(0.0, 360, 10))
    lon = np.radians(grid._nodes()[1])
    wind = [10 * np.cos(lon), -10 * np.sin(lon) * np.sin(np.radians(grid._nodes()[0]))]
    assert 50 * abs(slopes(grid, wind[0])).max() > 3
    assert 50 * abs(wind_slopes(grid, wind, None, grid_relative=False)).max() < 0.05


@pytest.mark.parametrize("scale", [2, 7])
def test_averaged_slopes_of_a_step_are_the_density_of_the_shift(scale):
    x = np.arange(-60.5, 61)
    grid = varqc.CartesianGrid(y=np.arange(4.0), x=x)
    B = varqc.DisplacementCovariance(
        grid,
        background=np.tile(1.0 * (x > 0), (4, 1)),
        shift=varqc.BiasCovariance(grid, sigma=1),
        scale=scale,
    )
    slope = np.sqrt(B.dense().diagonal()[: x.size])
    assert slope.sum() == pytest.approx(1, rel=1e-5)
    # The centred difference and the interpolation each widen it by part of a cell.
    assert scale**2 < slope @ x**2 < scale**2 + 1
    assert slope.max() == pytest.approx(1 / (scale * np.sqrt(2 * np.pi)), rel=0.1)


def test_averaging_keeps_an_even_slope_at_edges_and_gaps_and_crosses_the_pole():
    gap = (X == 4) & (Y == 2)
    size = np.linalg.norm(slopes(GRID, np.where(gap, np.nan, 3 * X + 4 * Y), 3.0), axis=0)
    np.testing.assert_allclose(size, np.where(gap, 0, 5), atol=1e-9)
    lat, lon = np.arange(-90.0, 91, 2), np.arange(0.0, 360, 2)
    grid = varqc.LatLonGrid(lat=lat, lon=lon)
    rings = []
    for centre in ((0.0, 0.0), (88.0, 100.0)):
        r = great_circle(lat[:, None], lon, *centre)
        rings.append(np.linalg.norm(slopes(grid, np.exp(-0.5 * (r / 800) ** 2), 600.0), axis=0))
    # Blurred, the bell has a width of 1000 km and a height of 0.64.
    np.testing.assert_allclose([a.max() for a in rings], 0.64 / 1000 * np.exp(-0.5), rtol=0.08)


def test_slopes_are_whole_beside_a_gap_and_have_no_pole():
    gap = (X == 4) & (Y == 2)
    size = np.linalg.norm(slopes(GRID, np.where(gap, np.nan, 3 * X + 4 * Y)), axis=0)
    np.testing.assert_allclose(size, np.where(gap, 0, 5), atol=1e-9)
    lat, lon = np.arange(-90.0, 91, 3), np.arange(0.0, 360, 3)
    towards = np.cos(great_circle(lat[:, None], lon, 0.0, 0.0) / 6371)
    found = slopes(varqc.LatLonGrid(lat=lat, lon=lon), 6371 * towards)
    np.testing.assert_allclose(np.linalg.norm(found, axis=0) ** 2, 1 - towards**2, atol=0.01)


def test_correlation_falls_with_the_difference_in_a_property():
    height = np.random.default_rng(0).uniform(-300, 3000, Y.shape)
    B = varqc.PropertyCovariance(BASE, values=height, scale=500)
    alike = np.exp(-0.5 * ((height.reshape(-1, 1) - height.ravel()) / 500) ** 2)
    np.testing.assert_allclose(B.dense() / C, alike, atol=0.025)


def test_bands_give_nothing_to_a_value_that_is_missing_or_far_from_all():
    centres = band_centres(np.array([0, 10, 8000, np.nan]), 100)
    assert centres == (-100, 0, 100, 7900, 8000, 8100)
    assert not bands(np.array([np.nan, 4000]), centres, 100).any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: varqc.PatternCovariance(BASE, patterns=X.ravel()), r"pattern\[None\]"),
        (lambda: varqc.PatternCovariance(BASE, patterns=[X[1:]]), "same grid"),
        (lambda: varqc.PatternCovariance(BASE, patterns=[X + np.inf]), "finite"),
        (lambda: varqc.DisplacementCovariance(GRID, background=X.T, shift=BASE), "the grid has"),
        (lambda: varqc.DisplacementCovariance(GRID, background=X, shift=5), "must be a Covariance"),
        (lambda: varqc.PropertyCovariance(BASE, values=X[1:], scale=1), "each of its nodes"),
        (lambda: varqc.PropertyCovariance(BASE, values=X, scale=0), "scale"),
        (lambda: varqc.BiasCovariance(GRID, sigma=-1), "zero or more"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()
