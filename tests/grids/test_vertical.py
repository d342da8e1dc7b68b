"""Pressure, depth and height as vertical axes, against closed forms."""

import numpy as np
import pytest

import varqc
from cases import formulas, grids
from tests.support import oracles
from tests.support.problems import assert_close

# The levels, the metric, points within the levels and beyond them, and a vertical length.
KINDS = {
    "pressure": ([1000.0, 850, 500, 200], np.log, [925.0, 200, 310], [1050, 0, -5], 0.5),
    "depth": ([0.0, 10, 50, 200], np.asarray, [0.0, 25, 120], [-1, 210, np.inf], 40),
    "height": ([3000.0, 800, 0, -400], np.asarray, [-100.0, 0, 2000], [-500, 3100, np.nan], 900),
}
AXIS = np.array([40.0, 42, 44])
LAT, LON = np.meshgrid(AXIS, AXIS, indexing="ij")
INSIDE = {"lat": 41.0, "lon": 43.0}
MAP = {"y": [-6000, -4000], "x": [3000, 5000], "projection": grids.stereographic}
GRIDS = [
    (varqc.LatLonGrid, {"lat": AXIS, "lon": AXIS}, INSIDE),
    (varqc.CurvilinearGrid, {"lat": LAT, "lon": LON}, INSIDE),
    (varqc.UnstructuredGrid, {"lat": LAT.ravel(), "lon": LON.ravel()}, INSIDE),
    (varqc.ProjectedGrid, MAP, INSIDE),
    (varqc.CartesianGrid, {"x": AXIS}, {"x": 41.0}),
]


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(("kind", "nodes", "place"), GRIDS)
def test_interpolation_is_linear_in_the_metric(name, kind, nodes, place):
    levels, metric, within, beyond, _ = KINDS[name]
    grid = kind(**nodes, **{name: levels})
    assert (grid.vertical.name, list(grid.vertical.values)) == (name, levels)
    assert (grid.pressure is None) == (name != "pressure")
    field = (np.ones(grid.shape).T * metric(levels)).T
    assert_close(varqc.Interpolation(grid, **place, **{name: within})(field), metric(within), 1e-9)
    assert not grid.contains(**place, **{name: beyond}).any()


@pytest.mark.parametrize("name", KINDS)
def test_an_analysis_spreads_by_distance_in_the_metric(name):
    levels, metric, within, _, length = KINDS[name]
    x, z = np.arange(6.0), metric(levels)
    grid = varqc.CartesianGrid(x=x, **{name: levels})
    B = varqc.GridCovariance(grid, sigma=2.0, length=1.5, vertical_length=length)
    dense = 4 * np.kron(
        formulas.gaussian((z[:, None] - z) / length), formulas.soar(np.abs(x[:, None] - x) / 1.5)
    )
    order = np.argsort(z)
    between = [np.interp(metric(within), z[order], unit[order]) for unit in np.eye(4)]
    H, y = np.kron(np.transpose(between), x == 2), np.array([1.0, -0.5, 0.7])
    profile = varqc.Observations(
        y, 1.0, varqc.Interpolation(grid, x=2, **{name: within}), penalty=varqc.Gaussian()
    )
    state = varqc.analyse(np.zeros(grid.shape), B, profile).state
    assert_close(state.ravel(), oracles.blue(np.zeros(24), dense, H, np.eye(3), y), 5e-3)


def test_levels_that_make_no_sense_are_refused():
    plane = {"y": AXIS, "x": AXIS}
    with pytest.raises(varqc.InputError, match=r"by pressure and depth\. Give only one"):
        varqc.CartesianGrid(**plane, pressure=[500], depth=[5])
    with pytest.raises(varqc.InputError, match=r"depth is -10 .* down from the surface"):
        varqc.CartesianGrid(**plane, depth=[0, -10])
    with pytest.raises(TypeError, match=r"'depths'.* one of pressure, depth, height"):
        varqc.CartesianGrid(**plane, depths=[5])


def test_depths_are_never_taken_for_pressures():
    sea = varqc.CartesianGrid(y=AXIS, x=AXIS, depth=[500, 1000])
    with pytest.raises(varqc.InputError, match="given by depth, y, x, but got y, x, pressure"):
        varqc.Interpolation(sea, y=41, x=41, pressure=700)
    with pytest.raises(varqc.InputError, match=r"2 depth levels.* in metres"):
        varqc.GridCovariance(sea, sigma=1, length=3)
    with pytest.raises(varqc.InputError, match="levels of pressure"):
        varqc.Thickness(sea, y=41, x=41, bottom=1000, top=500)
    B = varqc.GridCovariance(sea, sigma=1, length=3, vertical_length=100)
    with pytest.raises(varqc.InputError, match="pressure levels"):
        varqc.BalancedCovariance(sea, height=B, hydrostatic="t", coriolis=1e-4)
    with pytest.raises(varqc.InputError, match="no levels"):
        varqc.StationTemperature(sea, terrain=np.zeros(sea.shape), elevation=0, y=41, x=41)
