"""Types by latitude and longitude: those that the user gives, and those that a run finds."""

import json

import numpy as np
import pandas as pd
import pytest

import varqc
from cases.networks import GRID, twin
from cases.observation_errors import REGIONAL, error_twin

CASE = twin(1, 600, 3, bad=0.03)
FIELD, ALIKE = CASE.as_files()
ROWS = ALIKE.assign(x=ALIKE.x + (ALIKE.lon > 12) * np.random.default_rng(0).normal(0, 5, 600))


def analysed(field=FIELD, rows=ROWS, **settings):
    return varqc.analyse_dataset(field, rows, variable="x", **settings)


def types_of(result):
    return result.summary["settings"]["types"]


def passive_rows(**box):
    rows = pd.DataFrame({"lat": [-10, 0, 10, 20, 30], "lon": [170, 180, -170, 350.1, 5], "d": 0.1})
    rows.d *= [1, -2, 3, -4, 5]
    given = {"sigma_b": 1, "sigma_o": 1, "length": 100, "method": "background"}
    config = {"types": {"box": {"passive": True, **box}}}
    found = varqc.check_dataset(None, rows, variable="d", config=config, **given).feedback
    return list(found.index[found.status == "passive"])


@pytest.fixture(scope="module")
def apart():
    return analysed()


@pytest.mark.parametrize(
    ("box", "rows"),
    [
        ({"lat": [20, 0]}, [1, 2, 3]),
        ({"lon": [170, -170]}, [0, 1, 2]),
        ({"lon": [-9.9, 5]}, [3, 4]),
        ({"lon": [350.1, 5]}, [3, 4]),
        ({"lon": [-180, 180], "lat": [5, 90]}, [2, 3, 4]),
    ],
)
def test_a_type_may_be_a_box(box, rows):
    assert passive_rows(**box) == rows


@pytest.mark.parametrize(
    ("box", "cause"),
    [
        ({"lat": 45}, "types.box.lat.* must be a range in degrees"),
        ({"lat": [45, 120]}, "is 120, but must be from -90 to 90"),
        ({"lon": ["10W", 5]}, "must be one number"),
    ],
)
def test_a_box_that_is_not_one_is_refused(box, cause):
    with pytest.raises(varqc.InputError, match=cause):
        passive_rows(**box)


def test_a_noisy_region_gets_its_own_error(apart):
    assert "made a type of region, since the rows from lat" in apart.summary["notes"]["x"]
    ratio = apart.feedback.sigma_o / np.where(ROWS.lon > 12, np.hypot(1, 5), 1)
    assert ratio.between(0.75, 1.25).mean() > 0.95
    pooled = analysed(config={"types": {"all": {}}})
    assert CASE.error(apart.analysis.x) < 0.85 * CASE.error(pooled.analysis.x)


def test_the_recorded_region_repeats_the_run(apart):
    again = analysed(config=json.loads(json.dumps(apart.summary)))
    assert again.summary["estimated"] == {}
    np.testing.assert_array_equal(again.analysis.x, apart.analysis.x)


def test_a_region_may_cross_the_date_line(apart):
    rows = ROWS.assign(lon=(ROWS.lon + 174 + 180) % 360 - 180)
    moved = analysed(FIELD.assign_coords(lon=FIELD.lon + 174), rows)
    assert np.isclose(moved.feedback.sigma_o, apart.feedback.sigma_o, rtol=0.1).mean() > 0.98


@pytest.mark.parametrize(
    ("run", "settings"),
    [
        (varqc.check_dataset, {"method": "leave-one-out"}),
        (varqc.analyse_dataset, {"track_stations": True}),
    ],
    ids=["a check", "a run that another may continue"],
)
def test_some_runs_only_name_the_region_in_a_warning(run, settings):
    time = {"time": pd.Timestamp("2020-01-01")}
    with pytest.warns(UserWarning, match=r"with lat = \[.*\] and lon = \[.*\] under a heading"):
        found = run(FIELD.assign_coords(time), ROWS.assign(**time), variable="x", **settings)
    assert not types_of(found)


def test_a_region_whose_field_is_as_much_rougher_is_not_called_noisy():
    background, rows = twin(2, 1500, 1.5).as_files()
    fine = varqc.GridCovariance(GRID, sigma=3.0, length=70.0)
    field = fine(np.random.default_rng(0).normal(size=fine.control_size))
    rough = varqc.Interpolation(GRID, lat=rows.lat.to_numpy(), lon=rows.lon.to_numpy())(field)
    rough = np.asarray(rough) + np.random.default_rng(1).normal(0, 3, 1500)
    found = analysed(background, rows.assign(x=rows.x + (rows.lon > 12) * rough))
    residual = (found.feedback.observed - found.feedback.expected) / found.feedback.expected_sigma
    west, east = residual.abs().groupby(rows.lon > 12).median()
    assert east > 2 * west and not types_of(found)


@pytest.mark.slow
@pytest.mark.parametrize("kind", REGIONAL)
def test_with_no_settings_the_analysis_is_near_the_optimal_one(kind):
    cases = [error_twin(seed, kind) for seed in range(3)]
    found = [case.field.error(analysed(*case.as_files()).analysis.x) for case in cases]
    told = [case.field.error(case.told) for case in cases]
    assert np.linalg.norm(found) < 1.25 * np.linalg.norm(told)


def test_coarse_rounding_makes_no_region():
    """Residuals are small wherever the field lies near a whole number, and large between."""
    for case in (twin(seed, 500, 1) for seed in (7, 9)):  # which would otherwise get one
        background, rows = case.as_files()
        seen = np.asarray(case.H(case.truth))
        rounded = np.round(0.4 * seen + 0.15 * (case.values - seen))
        assert not types_of(analysed(background, rows.assign(x=rounded)))
