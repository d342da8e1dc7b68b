"""The errors that a run finds for soundings: steep profiles, and tables that do not fit."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.formulas import great_circle, soar
from varqc import radiosonde

STANDARD = np.array([1000, 850, 700, 500, 400, 300, 200, 100.0])
TABLE = radiosonde.temperature_error(STANDARD)


def soundings(sigma_b, sigma_o, *, seed=0, pressure=STANDARD, stations=60, name="t"):
    """A background of zeros, and reports whose errors have L = 300 km."""
    random = np.random.default_rng(seed)
    lat, lon = random.uniform([[35], [0]], [[60], [35]], (2, stations))
    across = np.linalg.cholesky(soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 300))
    down = np.linalg.cholesky(soar(np.abs(np.log(pressure[:, None] / pressure)) / 0.3))
    signal, noise = random.normal(size=(2, stations, pressure.size))
    values = sigma_b * (across @ signal @ down.T) + sigma_o * noise
    places = pd.DataFrame({"station": [f"S{n}" for n in range(stations)], "lat": lat, "lon": lon})
    table = places.merge(pd.DataFrame({"pressure_hPa": pressure}), "cross")
    axes = {"lat": np.linspace(35, 60, 26), "lon": np.linspace(0, 35, 26)}
    axes = {"level": ("level", STANDARD, {"units": "hPa"})} | axes
    base, attrs = (250, {"units": "K"}) if name == "t" else (0, {})
    field = (list(axes), np.full((STANDARD.size, 26, 26), float(base)), attrs)
    return xr.Dataset({name: field}, axes), table.assign(**{name: base + values.ravel()})


def heights(correlation, seed=0):
    """Soundings of height with the table's σ_o, and this correlation between the levels' errors."""
    background, table = soundings(15, 0, seed=seed, name="gh")
    noise = np.random.default_rng(seed + 100).normal(size=(60, STANDARD.size))
    noise = noise @ np.linalg.cholesky(correlation).T * radiosonde.height_error(STANDARD)
    background["gh"] = (background.gh + 5000).assign_attrs(units="m")
    return background, table.assign(gh=table.gh + 5000 + noise.ravel())


def checked(inputs, variable="t", **settings):
    return varqc.check_dataset(*inputs, variable=variable, method="individual", **settings)


@pytest.mark.slow
def test_a_steep_profile_comes_back_from_many_levels():
    """One estimate of σ_b at one level scatters by 15%, so the mean of five is judged."""

    def size(pressure):
        return (np.array(list(pressure), float) / 1000) ** 3.5

    pressure, ratios = np.geomspace(995, 102, 40), {"sigma_b": [], "sigma_o": []}
    for seed in range(5):
        sizes = size(pressure), 0.4 * size(pressure)
        inputs = soundings(*sizes, seed=seed, pressure=pressure, stations=40, name="x")
        found = checked(inputs, "x", correlation="soar", stretch="none").summary["estimated"]["x"]
        for name, own in ratios.items():
            own.append(list(found[name].values()) / size(found[name]))
    np.testing.assert_allclose(np.mean(ratios["sigma_b"], axis=0), 1, rtol=0.25)
    np.testing.assert_allclose(np.mean(ratios["sigma_o"], axis=0), 0.4, rtol=0.2)


@pytest.mark.slow
def test_structure_too_fine_for_the_grid_does_not_shorten_the_lengths():
    pressure = np.geomspace(1000, 100, 120)
    background, rows = soundings(1, 0.05, pressure=pressure, stations=40, name="x")
    fine = np.linalg.cholesky(soar(np.abs(np.log(pressure[:, None] / pressure)) / 0.02))
    rows["x"] += 0.7 * (np.random.default_rng(1).normal(size=(40, 120)) @ fine.T).ravel()
    found = checked((background, rows), "x", correlation="soar", stretch="none").summary
    assert found["estimated"]["x"]["length"] == pytest.approx(300, rel=0.35)
    assert np.mean(list(found["estimated"]["x"]["sigma_o"].values())) == pytest.approx(0.7, rel=0.2)


@pytest.mark.parametrize("sigma_o", [0.5, 3.0])
def test_a_table_that_the_departures_contradict_gives_way(sigma_o):
    result = checked(soundings(2 * sigma_o, sigma_o), correlation="soar")
    assert result.feedback.sigma_o.mean() == pytest.approx(sigma_o, rel=0.15)
    assert result.summary["estimated"]["t"]["length"] == pytest.approx(300, rel=0.3)
    assert "contradict the radiosonde table" in result.summary["notes"]["t"]


@pytest.mark.slow
def test_so_does_one_that_is_right_only_on_average():
    sigma_o = TABLE * np.geomspace(2, 0.5, STANDARD.size)
    found = checked(soundings(2, sigma_o), correlation="soar").feedback.sigma_o
    assert np.std(np.log(found[: STANDARD.size] / sigma_o)) < 0.2  # the table's is 0.45


@pytest.mark.slow
def test_heights_whose_levels_share_no_error_are_taken_so_and_the_run_can_be_repeated():
    inputs = heights(np.eye(STANDARD.size))
    first = varqc.analyse_dataset(*inputs, variable="gh", correlation="soar")
    assert first.summary["settings"]["correlated"] is False
    assert first.summary["estimated"]["gh"]["length"] == pytest.approx(300, rel=0.3)
    assert "taken to be independent" in first.summary["notes"]["gh"]
    again = varqc.analyse_dataset(*inputs, config=json.loads(json.dumps(first.summary)))
    np.testing.assert_array_equal(again.analysis.gh, first.analysis.gh)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("correlation", "settings"),
    [
        (radiosonde.height_correlation(STANDARD), {}),
        (np.eye(STANDARD.size), {"correlated": True}),
        (np.eye(STANDARD.size), {"sigma_b": 15, "length": 300}),
    ],
    ids=["true", "stated", "not estimated"],
)
def test_otherwise_their_correlation_stands(correlation, settings):
    result = checked(heights(correlation), "gh", correlation="soar", **settings)
    assert "correlated" not in result.summary["estimated"]["gh"]
    assert result.summary["settings"]["correlated"] is not False


@pytest.mark.parametrize(
    ("sigma_o", "settings"),
    [(TABLE, {}), (0.5, {"sigma_b": 2, "length": 300})],
    ids=["consistent", "stated"],
)
def test_otherwise_the_table_stands(sigma_o, settings):
    result = checked(soundings(2, sigma_o), **settings)
    np.testing.assert_allclose(result.feedback.sigma_o, np.tile(TABLE, 60))
    assert "sigma_o" not in result.summary["estimated"]["t"]
    assert not result.summary.get("notes")


@pytest.mark.slow
def test_a_representativeness_that_outweighs_the_whole_error_is_pointed_out():
    inputs = soundings(1, 0.5)
    with pytest.warns(UserWarning, match="larger than the whole observation error"):
        checked(inputs, representativeness=1.5, correlation="soar")
    assert not checked(inputs, representativeness=0.2, correlation="soar").summary["warnings"]


def test_a_stated_error_is_kept_and_a_passive_type_takes_the_estimated_profile():
    sigma_o = np.geomspace(0.3, 0.9, STANDARD.size)
    types = {
        "stated": {"where": {"station": "S0"}, "sigma_o": 2},
        "watched": {"where": {"station": "S1"}, "passive": True},
    }
    rows = checked(soundings(1, sigma_o), config={"types": types}).feedback
    stated, watched, usual = rows.sigma_o.to_numpy().reshape(60, -1)[:3]
    assert (stated == 2).all()
    np.testing.assert_allclose(usual, sigma_o, rtol=0.35)
    np.testing.assert_allclose(watched, usual)


@pytest.mark.slow
def test_an_analysis_without_the_table_is_repeated_from_its_summary():
    inputs = soundings(1, 0.5, seed=1)
    first = varqc.analyse_dataset(*inputs, variable="t")
    again = varqc.analyse_dataset(*inputs, config=json.loads(json.dumps(first.summary)))
    assert first.summary["settings"]["sigma_o"] == first.summary["estimated"]["t"]["sigma_o"]
    assert not again.summary["estimated"]
    np.testing.assert_array_equal(again.analysis.t, first.analysis.t)


def test_a_series_that_found_independent_levels_is_repeated_from_its_record():
    background, table = heights(np.eye(STANDARD.size))
    times = pd.date_range("2020-01-01", periods=2, freq="12h")
    inputs = background.expand_dims(time=times), pd.concat(table.assign(time=t) for t in times)
    settings = {"variable": "gh", "sigma_b": 15, "vertical_length": 0.4}
    first = varqc.analyse_dataset(*inputs, **settings)
    again = varqc.analyse_dataset(*inputs, config=first.summary)
    assert again.summary["analyses"][1]["estimated"]["gh"]["correlated"] is False
    np.testing.assert_array_equal(again.analysis.gh, first.analysis.gh)
