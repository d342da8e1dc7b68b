"""Correlations that reach further along one bearing."""

import numpy as np
import pytest

import varqc
from cases.formulas import great_circle, soar
from cases.stretched import stretched_distance
from varqc import checks

GRID = varqc.LatLonGrid(lat=np.linspace(-41, -38, 13), lon=np.linspace(178, 182, 15))
LAT, LON = (a.ravel() for a in np.meshgrid(GRID.lat, GRID.lon, indexing="ij"))


def at_the_data(lat, lon, stretch):
    sizes = {"sigma_b": 1.0, "sigma_o": 1.0, "length": 60}
    S = checks.DepartureCovariance(lat=lat, lon=lon, stretch=stretch, **sizes)
    return S.dense() - np.eye(len(lat))


@pytest.mark.parametrize(("ratio", "bearing"), [(3, 35), (8, -70), (1, 10)])
def test_b_and_s_are_those_of_a_stretched_flat_map(ratio, bearing):
    stretch = varqc.Stretch(ratio, bearing)
    exact = soar(stretched_distance(LAT, LON, ratio, bearing) / 60)
    B = varqc.GridCovariance(GRID, sigma=1.0, length=60, stretch=stretch).dense()
    S = at_the_data(LAT, LON, stretch)
    np.testing.assert_allclose(S, exact, atol=0.03)  # the map is not quite the sphere
    np.testing.assert_allclose(B, S, atol=0.01)


def test_from_a_place_on_the_equator_it_follows_the_parallels_round_the_globe():
    lat, lon = np.random.default_rng(0).uniform([[55], [1]], [[89], [359]], (2, 200))
    exact = soar(great_circle(lat[:, None], lon[:, None] / 4, lat, lon / 4) / 60)
    found = at_the_data(lat, lon, varqc.Stretch(4, 90, lat=0, lon=180))
    np.testing.assert_allclose(found, exact, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((0.5, 90), "ratio of the stretch.*turn the bearing by 90"),
        ((2, np.nan), "bearing of the stretch"),
        (([2, 3], 90), "must be one number"),
        ((2, 90, 50), "only one of lat and lon"),
        ((2, 90, 100, 50), "lat of the stretch"),
    ],
)
def test_a_wrong_stretch_is_refused(arguments, said):
    with pytest.raises(varqc.InputError, match=said):
        varqc.Stretch(*arguments)


@pytest.mark.parametrize(
    ("grid", "stretch", "said"),
    [
        (GRID, (2, 90), r"varqc.Stretch\(ratio=3"),
        (varqc.CartesianGrid(y=np.r_[:5], x=np.r_[:5]), varqc.Stretch(2, 0), "divide the coord"),
        (
            varqc.LatLonGrid(lat=np.r_[-80:90:20], lon=np.r_[:360:20]),
            varqc.Stretch(2, 90),
            "Give the lat and lon",
        ),
    ],
)
def test_a_stretch_that_the_grid_cannot_take_is_refused(grid, stretch, said):
    with pytest.raises(varqc.InputError, match=said):
        varqc.GridCovariance(grid, sigma=1.0, length=500, stretch=stretch)
