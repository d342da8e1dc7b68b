"""Errors that rows share: within a town, along a ship's track, or between a report's copies."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RegularGridInterpolator

import varqc
from cases.formulas import great_circle, soar
from cases.networks import GRID, LAT, LON, SEVEN, twin
from cases.observation_errors import SHARED, SIGMA_B, error_twin

pytestmark = pytest.mark.filterwarnings("ignore:.*weather")

SHIPS = error_twin(0, "ships")
GIVEN = {"variable": "x", "sigma_o": 1, "adaptive": True, "scale_prior": 0}


def kinds_of(result):
    return {shape["kind"] for shape in result.summary["settings"]["shapes"] or ()}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SHARED)
def test_with_no_settings_the_analysis_is_nearly_the_optimal_one(kind):
    found, told = [], []
    for case in (error_twin(seed, kind) for seed in range(3)):
        result = varqc.analyse_dataset(*case.as_files(), variable="x")
        assert kinds_of(result) & {"local", "station"}
        found.append(case.field.error(result.analysis.x))
        told.append(case.field.error(case.told))
    assert np.linalg.norm(found) < 1.12 * np.linalg.norm(told)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["towns", "two feeds"])
def test_a_single_correlation_does_not_shrink_to_the_shared_error(kind):
    """Fifty towns give the length only to a factor of 1.5, so it takes several seeds."""
    ratios, single = [], {"variable": "x", "method": "background", "shapes": "none"}
    for seed in range(10):
        found = varqc.check_dataset(*error_twin(seed, kind).as_files(), **single).summary
        ratios.append([found["settings"]["length"] / 170, found["settings"]["sigma_b"] / SIGMA_B])
    assert np.min(ratios) > 0.5
    np.testing.assert_allclose(np.log(ratios).mean(axis=0), 0, atol=0.3)


def test_stations_with_errors_of_their_own_get_no_shared_one():
    for case in (twin(0, 600, 5, bad=0.08, towns=True), twin(137, 600, **SEVEN["storms"])):
        result = varqc.analyse_dataset(*case.as_files(), variable="x")
        assert not kinds_of(result) & {"local", "station"}


def test_a_gross_error_is_not_confirmed_by_its_copy():
    background, rows = twin(0, 300, 2).as_files()
    rows.loc[300] = rows.loc[0]
    rows.loc[300, "station"], rows.loc[[0, 300], "x"] = "other", rows.x[0] + np.array([9.04, 9.0])
    found = varqc.analyse_dataset(background, rows, sigma_b=2, length=170, **GIVEN).feedback
    assert list(found.index[found.status == "rejected"]) == [0, 300]
    assert found.expected[0] == pytest.approx(found.expected[300])


@pytest.mark.parametrize(
    ("schedule", "within"),
    [({}, 1e-7), pytest.param({"iterations": [500, 500]}, 0.1, marks=pytest.mark.slow)],
    ids=["in closed form", "by the engine"],
)
def test_a_stated_station_error_is_a_correlation_in_r(schedule, within):
    background, rows = SHIPS.as_files()
    rows, shapes = rows[::4], "scale:4:170,station:2"
    result = varqc.analyse_dataset(
        background, rows, shapes=shapes, uncertainty=True, **GIVEN, **schedule
    )
    lat, lon = (a.ravel() for a in np.meshgrid(LAT, LON, indexing="ij"))
    B = 16 * soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 170)
    units = np.eye(lat.size).reshape(len(LAT), len(LON), -1)
    H = RegularGridInterpolator((LAT, LON), units)((rows.lat, rows.lon))
    shared = 4.0 * (rows.station.to_numpy()[:, None] == rows.station.to_numpy())
    S = H @ B @ H.T + shared + np.diag(1 / result.feedback.weight.clip(1e-30))
    solved, to_nodes = np.linalg.solve(S, rows.x), B @ H.T

    np.testing.assert_allclose(result.analysis.x.values.ravel(), to_nodes @ solved, atol=within)
    at_rows = (H @ to_nodes + shared) @ solved
    np.testing.assert_allclose(result.feedback.analysis, at_rows, atol=within)
    variance = 16 - np.vecdot(to_nodes, np.linalg.solve(S, to_nodes.T).T)
    np.testing.assert_allclose(result.analysis.x_error.values.ravel(), variance**0.5, rtol=within)
    assert result.summary["settings"]["sigma_b"] == 4


def test_a_stated_local_error_is_nearly_a_gaussian_correlation_in_r():
    background, rows = error_twin(0, "towns").as_files()
    result = varqc.analyse_dataset(background, rows, shapes="scale:1e-6:170,local:1.5:4", **GIVEN)
    lat, lon, found = rows.lat.to_numpy(), rows.lon.to_numpy(), result.feedback
    shared = 1.5**2 * np.exp(-((great_circle(lat[:, None], lon[:, None], lat, lon) / 4) ** 2) / 2)
    wanted = shared @ np.linalg.solve(shared + np.diag(1 / found.weight.clip(1e-30)), rows.x)
    assert np.std(found.analysis - wanted) < 0.12 * np.std(wanted)
    assert abs(result.analysis.x).max() < 1e-6


def test_neither_the_order_of_the_rows_nor_passive_ones_change_the_analysis():
    background, rows = error_twin(1, "two feeds").as_files()
    first = varqc.analyse_dataset(background, rows, variable="x")
    watched = rows[:200].assign(station="P", lat=rows.lat + 0.03, x=50.0)
    types = {"types": {"watched": {"where": {"station": "P"}, "passive": True}}}
    more = pd.concat([rows.sample(frac=1, random_state=0), watched])
    again = varqc.analyse_dataset(background, more, variable="x", config=types)
    np.testing.assert_allclose(again.analysis.x, first.analysis.x, atol=1e-8)


def test_cross_validation_withholds_a_report_with_its_copy():
    case = error_twin(0, "two feeds")
    result = varqc.analyse_dataset(*case.as_files(), variable="x", cross_validate=2)
    used = result.feedback[result.feedback.status == "used"]
    assert np.std(used.observed - used.cross_validated) > 2  # which is a report's own error


def test_a_shared_error_needs_a_background():
    with pytest.raises(varqc.InputError, match="kind station, which needs a background"):
        varqc.check_dataset(
            None, SHIPS.table, variable="x", method="buddy", shapes="scale:4:170,station:2"
        )


@pytest.mark.slow
def test_copies_make_no_region_by_chance_and_are_found_beside_a_type():
    case, types = error_twin(119, "two feeds"), {"north": {"lat": [55.8, 58], "lon": [9.4, 19]}}
    for config in ({}, {"types": types}):
        result = varqc.analyse_dataset(*case.as_files(), variable="x", config=config)
        assert list(result.summary["settings"]["types"]) == list(config.get("types", ()))
        assert case.field.error(result.analysis.x) < 1.25 * case.field.error(case.told)


def ferries(seed, rows_each, name=None):
    """Three ships with offsets of 3 and noise of 0.5, beside 100 stations with noise of 1."""
    rng, case = np.random.default_rng(seed), twin(seed, 100, SIGMA_B)
    ship, along = np.arange(3).repeat(rows_each), np.tile(np.linspace(0, 1, rows_each), 3)
    lat, lon = 45 + 4 * ship + 2 * along, 3 + 15 * along
    x = varqc.Interpolation(GRID, lat=lat, lon=lon)(case.truth) + rng.normal(0, 0.5, len(lat))
    ships = pd.DataFrame({"station": name or ship.astype(str), "lat": lat, "lon": lon})
    background, stations = case.as_files()
    offsets = 0 if name else np.array([3, -4, 2])[ship]
    return case, background, pd.concat([stations, ships.assign(x=x + offsets)], ignore_index=True)


def test_large_ships_have_an_error_that_the_fixed_stations_lack():
    _, background, rows = ferries(0, 120)
    result = varqc.analyse_dataset(background, rows, variable="x")
    sigma = {shape["kind"]: shape["sigma"] for shape in result.summary["settings"]["shapes"]}
    assert sigma["platform"] == pytest.approx(3, rel=0.4)
    assert sigma.get("station", 0) < 1.5
    assert result.summary["quality_control"]["parameters"]["x"]["scale_prior"] < 0.1


def test_one_name_for_most_rows_does_not_take_up_the_backgrounds_bias():
    case, background, rows = ferries(0, 120, name="SHIP")
    result = varqc.analyse_dataset(background - 4, rows, variable="x")
    at_ships = varqc.Interpolation(GRID, lat=rows.lat[100:], lon=rows.lon[100:])
    assert abs(at_ships(result.analysis.x.values - case.truth).mean()) < 0.2


@pytest.mark.parametrize("stated", [{"sigma_b": SIGMA_B}, {"sigma_b": SIGMA_B, "length": 170}])
def test_a_true_size_of_the_backgrounds_error_leaves_them_to_be_found(stated):
    result = varqc.analyse_dataset(*SHIPS.as_files(), variable="x", **stated)
    assert kinds_of(result) == {"station"}
    assert {name: result.summary["settings"][name] for name in stated} == stated
    assert SHIPS.field.error(result.analysis.x) < 1.1 * SHIPS.field.error(SHIPS.told)
    again = varqc.analyse_dataset(*SHIPS.as_files(), config=result.summary, sigma_b=SIGMA_B)
    np.testing.assert_array_equal(again.analysis.x, result.analysis.x)


def test_they_may_be_stated_beside_a_single_correlation():
    background, rows = SHIPS.as_files()
    single, summed = (
        varqc.analyse_dataset(background, rows[::4], **GIVEN, **stated).analysis.x
        for stated in (
            {"shapes": "station:2", "sigma_b": 4, "length": 170},
            {"shapes": "scale:4:170,station:2"},
        )
    )
    np.testing.assert_allclose(single, summed, atol=1e-12)


def test_a_stated_background_error_gains_no_local_one():
    result = varqc.analyse_dataset(*error_twin(0, "towns").as_files(), variable="x", length=170)
    assert "local" not in kinds_of(result)


@pytest.mark.slow
def test_none_is_fitted_beside_a_users_covariance_which_could_not_hold_it():
    background, rows = SHIPS.as_files()
    result = varqc.analyse_dataset(background, rows[::2], variable="x", covariance=SHIPS.field.B)
    assert not kinds_of(result) & {"local", "station", "platform"}
