"""The default analysis of few data, which is solved in closed form."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import varqc
from cases.formulas import great_circle, soar
from cases.networks import LAT, LON, twin
from tests.support.compiling import compilations
from varqc.workflow import _direct

GIVEN = {"variable": "x", "sigma_b": 2, "sigma_o": 1, "length": 170, "adaptive": True}
CASE = twin(3, 200, 2, bad=0.05)
BY_THE_ENGINE = {"iterations": [500, 500]}
FURTHER = {"uncertainty": True, "cross_validate": 2}


def test_it_is_the_best_linear_estimate_with_the_weights_that_it_reports():
    result = varqc.analyse_dataset(*CASE.as_files(), **GIVEN, scale_prior=0, uncertainty=True)
    lat, lon = (a.ravel() for a in np.meshgrid(LAT, LON, indexing="ij"))
    B = 4 * soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 170)
    units = np.eye(lat.size).reshape(len(LAT), len(LON), -1)
    H = RegularGridInterpolator((LAT, LON), units)((CASE.lat, CASE.lon))
    weight, d = result.feedback.weight.to_numpy(), CASE.values
    solved = np.linalg.solve(weight[:, None] * (H @ B @ H.T) + np.eye(len(d)), weight * d)
    expected = B @ H.T @ solved

    assert result.summary["solver"]["name"] == "direct" and (weight < 0.01).sum() > 3
    np.testing.assert_allclose(result.analysis.x.values.ravel(), expected, atol=1e-8)
    gain = np.linalg.solve(weight[:, None] * (H @ B @ H.T) + np.eye(len(d)), (weight * H.T).T @ B)
    variance = B.diagonal() - np.vecdot(B @ H.T, gain.T)
    np.testing.assert_allclose(result.analysis.x_error.values.ravel() ** 2, variance, atol=1e-8)
    assert result.summary["uncertainty"] == {"draws": 0, "sampling_error": 0}
    history = result.summary["history"]
    assert history["background_cost"] == pytest.approx([0, solved @ H @ expected / 2])
    misfits = [weight @ d**2 / 2, weight @ (d - H @ expected) ** 2 / 2]
    assert history["observation_cost"] == pytest.approx(misfits)
    assert history["gradient_norm"][1] < 1e-9 * history["gradient_norm"][0]


def test_nothing_is_compiled_whatever_the_estimates_and_the_number_of_data():
    cases = [twin(seed, count, 2).as_files() for seed, count in ((0, 101), (1, 333))]
    with compilations() as compiled:
        runs = [varqc.analyse_dataset(*case, variable="x", **FURTHER) for case in cases]
    assert [run.summary["solver"]["name"] for run in runs] == ["direct", "direct"] and not compiled


@pytest.mark.slow
def test_the_engine_agrees_on_every_shape_and_on_rows_that_the_check_does_not_decide():
    north, east = np.meshgrid(np.linspace(45, 48, 13), np.linspace(5, 9, 11), indexing="ij")
    random, dimensions = np.random.default_rng(0), ("lat", "lon")
    fields = {
        "t": (dimensions, 280 + 3 * np.sin(2 * north) * np.cos(east), {"units": "K"}),
        "orog": (dimensions, 500 + 400 * np.sin(3 * east), {"units": "m"}),
    }
    background = xr.Dataset(fields, {"lat": north[:, 0], "lon": east[0]})
    rows = pd.DataFrame(random.uniform([45, 5, 0], [48, 9, 1500], (90, 3)))
    rows = rows.set_axis(["lat", "lon", "elevation"], axis=1)
    rows["t"] = 280 + random.normal(size=90) + 30 * (np.arange(90) % 31 == 0)
    rows["kind"] = np.resize(["usual", "watched", "trusted", "usual"], 90)
    types = {"watched": {"passive": True}, "trusted": {"qc": "none", "sigma_o": 20}}
    config = {"types": {kind: {"where": {"kind": kind}} | own for kind, own in types.items()}}
    shapes = "scale:1:80,bias:0.5,displacement:20:80,contrast:0.1,height:1:160:400,lapse-rate:0.002"
    settings = {"variable": "t", "sigma_o": 1, "shapes": shapes, "adaptive": True, "config": config}
    direct, engine = (
        varqc.analyse_dataset(background, rows, **settings, **more) for more in ({}, BY_THE_ENGINE)
    )

    assert [one.summary["solver"]["name"] for one in (direct, engine)] == ["direct", "conjugate"]
    assert set(direct.feedback.status) == {"used", "rejected", "passive"}
    # On a regular grid the engine's square root has the correlations only to about 0.002.
    assert abs(direct.analysis.t_increment).max() > 1
    np.testing.assert_allclose(direct.analysis.t, engine.analysis.t, atol=0.03)
    pd.testing.assert_frame_equal(direct.feedback, engine.feedback, rtol=0, atol=0.03)


def test_further_outputs_leave_the_analysis_as_it_was():
    plain = varqc.analyse_dataset(*CASE.as_files(), **GIVEN)
    fuller = varqc.analyse_dataset(*CASE.as_files(), **GIVEN, **FURTHER)
    xr.testing.assert_equal(plain.analysis.x, fuller.analysis.x)
    pd.testing.assert_frame_equal(plain.feedback, fuller.feedback.drop(columns="cross_validated"))


def test_cross_validation_gives_each_row_the_analysis_of_the_other_fold():
    field, rows = CASE.as_files()
    found = varqc.analyse_dataset(field, rows, **GIVEN, cross_validate=2).feedback.cross_validated
    even = rows.lat.round(2).add(rows.lon / 1e4).rank() % 2 == 0  # they are dealt from the south
    passive = {"types": {"withheld": {"where": {"withheld": "yes"}, "passive": True}}}
    for out in (even, ~even):
        marked = rows.assign(withheld=np.where(out, "yes", "no"))
        without = varqc.analyse_dataset(field, marked, **GIVEN, config=passive).feedback
        np.testing.assert_allclose(found[out], without.analysis[out], atol=1e-6)


def test_a_variable_with_no_data_keeps_its_background_and_its_error():
    field, rows = CASE.as_files()
    settings = GIVEN | {"variable": ["x", "other"]} | FURTHER
    with pytest.warns(UserWarning, match="No observation of other"):
        both = varqc.analyse_dataset(field.assign(other=field.x), rows.assign(other=""), **settings)
    assert both.summary["solver"]["name"] == "direct" and not both.analysis.other.any()
    np.testing.assert_allclose(both.analysis.other_error, 2)
    assert both.analysis.x_error.min() < 1


def lowland(**cells):
    """Stations on a plain at 200 m, beside mountains that have none."""
    orog = np.tile([200.0] * 6 + [400, 700, 1000, 1500, 2500], (13, 1))
    fields = {"t": (("lat", "lon"), 0 * orog + 280), "orog": (("lat", "lon"), orog, {"units": "m"})}
    background = xr.Dataset(fields, {"lat": np.linspace(45, 48, 13), "lon": np.linspace(5, 9, 11)})
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.uniform([45, 5, 100, 279], [48, 7, 300, 281], (60, 4)))
    return background, rows.set_axis(["lat", "lon", "elevation", "t"], axis=1).assign(**cells)


BY_HEIGHT = {"sigma_o": 1, "shapes": "scale:0.5:80,height:2:80:400"}


@pytest.mark.parametrize("by_the_engine", [False, True])
def test_ground_above_every_station_keeps_the_error_that_goes_with_height(
    by_the_engine, monkeypatch
):
    if by_the_engine:
        monkeypatch.setattr(_direct, "_MOST_PRODUCTS", 0)
    background, rows = lowland()
    result = varqc.analyse_dataset(
        background, rows, variable="t", **BY_HEIGHT, adaptive=True, uncertainty=True
    )
    lat, lon = (a.ravel() for a in np.meshgrid(background.lat, background.lon, indexing="ij"))
    C = soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 80)
    axes = background.lat.values, background.lon.values
    H = RegularGridInterpolator(axes, np.eye(143).reshape(13, 11, -1))((rows.lat, rows.lon))

    def by_height(a, b):
        return 0.5**2 + 2**2 * np.exp(-0.5 * (np.subtract.outer(a, b) / 400) ** 2)

    own, ground = rows.elevation.to_numpy(), background.orog.values.ravel()
    S = H @ C @ H.T * by_height(own, own) + np.diag(1 / result.feedback.weight)
    between = H @ C * by_height(own, ground)
    variance = 0.5**2 + 2**2 - np.vecdot(between.T, np.linalg.solve(S, between).T)
    assert variance.min() < 0.3 and variance.max() > 4.2
    np.testing.assert_allclose(result.analysis.t_error.values.ravel(), variance**0.5, rtol=0.05)


def test_the_engine_takes_a_shape_by_height_that_has_no_data():
    background, rows = lowland(t=np.nan, x=1.0)
    variables = {"t": BY_HEIGHT, "x": {"sigma_b": 1, "sigma_o": 1, "length": 80}}
    with pytest.warns(UserWarning, match="No observation of t"):
        result = varqc.analyse_dataset(
            background.assign(x=0 * background.t),
            rows,
            variable=["t", "x"],
            config={"variables": variables},
            uncertainty=True,
        )
    assert (result.analysis.t == 280).all() and result.analysis.x.max() > 0.9
    np.testing.assert_allclose(result.analysis.t_error, np.hypot(0.5, 2), rtol=0.02)


def test_for_the_engine_nearby_lengths_give_one_shape_and_their_own_correlation():
    field, rows = twin(0, 100, 2).as_files()
    shapes = []
    for length in (165, 195):
        given = {"sigma_b": 1, "sigma_o": 1, "length": length, "adaptive": True}
        _, B, _ = varqc.analyse_dataset(field, rows, variable="x", **given).problem()
        shapes.append(jax.tree.map(np.shape, jax.tree.leaves(B)))
        row = np.asarray(B.dense()[20 * len(LON) + 20]).reshape(len(LAT), len(LON))
        distance = great_circle(LAT[20], LON[20], LAT[:, None], LON)
        np.testing.assert_allclose(row, soar(distance / length), atol=0.01)
    assert shapes[0] == shapes[1]
