"""Fields on several levels whose errors are the sum of two scales."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases import levels
from varqc.cli._printing import _estimates

NODES = {"lat": np.arange(48.0, 52.1, 0.25), "lon": np.arange(0.0, 6.1, 0.375)}
HEIGHTS = np.array([0.0, 100, 300, 1000])
LOW = {"kind": "scale", "sigma": {0: 2, 300: 0.1}, "length": 90, "vertical_length": 150}
DEEP = {"kind": "scale", "sigma": 1, "length": 250, "vertical_length": 900}


def calm(*names):
    axes = {"height": ("height", HEIGHTS, {"units": "m"}), **NODES}
    field = tuple(axes), np.zeros((4, 17, 17)), {"units": "m s-1"}
    return xr.Dataset(dict.fromkeys(names, field), axes)


def one_row(**values):
    return pd.DataFrame([{"lat": 50.0, "lon": 3.0, "height": 100.0} | values])


def covariance_with_that_row():
    """That of LOW and DEEP, at every node."""
    nodes = np.dstack(np.meshgrid(*NODES.values(), indexing="ij")).reshape(-1, 2)
    low, total = np.interp(HEIGHTS, [0, 300], [2, 0.1]), 0
    for sigma, shape in ((low, LOW), (np.ones(4), DEEP)):
        up = sigma * sigma[1] * np.exp(-0.5 * ((HEIGHTS - 100) / shape["vertical_length"]) ** 2)
        total += np.outer(up, levels.soar(nodes, [[50, 3]], shape["length"]))
    return total.reshape(4, 17, 17)


def estimated(case, rows=None, **settings):
    rows = case.rows if rows is None else rows
    run = varqc.check_dataset(case.background, rows, variable="t", method="background", **settings)
    return run.summary["estimated"]["t"]


@pytest.fixture(scope="module")
def near_the_ground():
    return levels.twin(0, levels.ERRORS["short near the ground"], 50, 800)


@pytest.fixture(scope="module")
def run(near_the_ground):
    return near_the_ground.analysed()


def test_stated_scales_give_the_closed_form():
    settings = {"shapes": [LOW, DEEP], "sigma_o": 1, "qc": "none"}
    found = varqc.analyse_dataset(calm("x"), one_row(x=1.0), variable="x", **settings)
    B = covariance_with_that_row()
    np.testing.assert_allclose(found.analysis.x, B / (B[1, 8, 8] + 1), atol=0.01)
    assert found.summary["settings"]["sigma_b"] == pytest.approx(
        {"0": np.hypot(2, 1), "300": np.hypot(0.1, 1)}
    )


def test_a_wind_keeps_each_scales_profile_beside_a_potential():
    slight = {"kind": "rotational", "sigma": 1e-4, "length": 250}
    settings = {"shapes": [LOW, slight, DEEP], "vertical_length": 10, "sigma_o": 1, "qc": "none"}
    found = varqc.analyse_dataset(
        calm("u", "v"), one_row(u=1.0, v=0.0), variable="wind", **settings
    )
    B = covariance_with_that_row()
    np.testing.assert_allclose(found.analysis.u, B / (B[1, 8, 8] + 1), atol=0.01)


def test_a_sigma_by_level_needs_levels():
    flat = calm("x").isel(height=0, drop=True)
    with pytest.raises(varqc.InputError, match="given by level, but x has no levels"):
        varqc.analyse_dataset(flat, one_row(x=1.0), variable="x", shapes=[LOW], sigma_o=1)


def test_a_vertical_length_that_no_shape_takes_is_said_to_be_idle():
    settings = {"shapes": [LOW, DEEP], "vertical_length": 5, "sigma_o": 1, "method": "background"}
    with pytest.warns(UserWarning, match="vertical.length"):
        varqc.check_dataset(calm("x"), one_row(x=1.0), variable="x", **settings)


def test_dense_surface_data_do_not_spoil_the_levels_above(near_the_ground, run):
    ours, told = map(near_the_ground.errors, (run.analysis.t, near_the_ground.told))
    single = near_the_ground.errors(near_the_ground.analysed(shapes="none").analysis.t)
    assert (single / told).max() > 1.5
    assert (ours / told - 1).max() < (single / told - 1).max() / 2
    assert np.linalg.norm(ours) < 1.1 * np.linalg.norm(told)


def test_the_true_scales_are_found_and_told(run):
    found = run.summary["estimated"]["t"]
    short, long = found["shapes"]
    assert short["length"] == pytest.approx(50, rel=0.4)
    assert long["length"] == pytest.approx(300, rel=0.4)
    assert short["sigma"]["1000"] == pytest.approx(2, rel=0.25)
    assert short["sigma"]["500"] < 0.5 * long["sigma"]["500"]
    assert np.mean([*found["sigma_o"].values()]) == pytest.approx(levels.SIGMA_O, rel=0.2)
    for level, total in found["sigma_b"].items():
        assert total == pytest.approx(np.hypot(short["sigma"][level], long["sigma"][level]), 0.01)
    assert f"by level, length {short['length']:g}, vertical-length" in "".join(
        _estimates(run.summary)
    )


def test_the_record_repeats_the_run(near_the_ground, run):
    record = json.loads(json.dumps(run.summary))
    again = near_the_ground.analysed(config=record)
    assert not again.summary["estimated"]
    assert again.summary["settings"]["sigma_b"] == record["settings"]["sigma_b"]
    np.testing.assert_array_equal(again.analysis.t, run.analysis.t)


def test_a_stated_vertical_length_holds_for_both_scales(near_the_ground, run):
    fresh = estimated(near_the_ground, vertical_length=0.3)
    repeated = varqc.settings.Settings("t", run.summary, {"vertical_length": 0.3})
    for shapes in (fresh["shapes"], repeated.choices["t"][varqc.settings.UNTYPED]["shapes"]):
        assert [set(shape) for shape in shapes] == [{"kind", "sigma", "length"}] * 2
    assert "vertical_length" not in fresh


@pytest.mark.parametrize("settings", [{"shapes": "none"}, {"length": 200}, {"sigma_b": 1.5}])
def test_a_stated_error_keeps_one_scale(near_the_ground, settings):
    assert "shapes" not in estimated(near_the_ground, **settings)


def test_errors_that_are_alike_at_all_levels_keep_one_scale():
    assert "shapes" not in estimated(levels.twin(0, levels.ERRORS["alike at all levels"]))
