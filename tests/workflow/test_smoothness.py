"""The choice of a correlation function, where the settings leave the background error open."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import varqc
from cases.formulas import gaussian, great_circle, soar
from cases.networks import SMOOTH, twin
from tests.support.hills import dataset, settled, stations
from varqc.cli._printing import finish


def smooth_rows(seed, count, kernel=gaussian, names=("t",)):
    """Departures with σ_b = 5, σ_o = 1 and L = 80 km, and the distances between them."""
    rng = np.random.default_rng(seed)
    rows = stations(rng, count)
    lat, lon = rows.lat.to_numpy(), rows.lon.to_numpy()
    apart = great_circle(lat[:, None], lon[:, None], lat, lon)
    root = np.linalg.cholesky(25 * kernel(apart / 80) + np.eye(count))
    return rows.assign(**{name: root @ rng.normal(size=count) for name in names}), apart


def found(rows, **settings):
    return settled(dataset(t=(0, {})), rows, **settings).record["estimated"]["t"]


def test_the_statistics_are_those_that_maximise_the_exact_likelihood():
    rows, apart = smooth_rows(0, 350)

    def cost(logs):
        sigma_b, sigma_o, length = np.exp(logs)
        S = sigma_b**2 * gaussian(apart / length) + sigma_o**2 * np.eye(len(rows))
        return -multivariate_normal(cov=S).logpdf(rows.t)

    exact = np.exp(minimize(cost, np.log([5, 1, 80]), method="L-BFGS-B", tol=1e-6).x)
    estimate = found(rows)
    assert estimate["correlation"] == "gaussian"
    assert "shapes" not in estimate
    ours = [estimate[name] for name in ("sigma_b", "sigma_o", "length")]
    np.testing.assert_allclose(ours, exact, rtol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_soar_stays_where_it_is_true(seed):
    assert "correlation" not in found(smooth_rows(seed, 500, soar)[0])


@pytest.mark.parametrize(
    "stated", [{"correlation": "soar"}, {"length": 80}, {"sigma_b": 5}, {"shapes": "none"}]
)
def test_it_is_not_chosen_beside_any_setting_of_the_background_error(stated):
    case = settled(dataset(t=(0, {})), smooth_rows(0, 350)[0], **stated)
    assert case.variables["t"].choices["correlation"] == "soar"


def test_gross_errors_count_as_if_they_were_deleted():
    rows, _ = smooth_rows(1, 900)
    rows.loc[::12, "t"] += np.resize([15, -9, 1e30], 75)
    spoilt, clean = (found(own, sigma_o=1) for own in (rows, rows.drop(rows.index[::12])))
    assert spoilt["correlation"] == clean["correlation"] == "gaussian"
    assert spoilt["length"] == pytest.approx(clean["length"], rel=0.03)


def test_it_is_found_beside_a_bias():
    rows, _ = smooth_rows(0, 350)
    estimate = found(rows.assign(t=rows.t + 30))
    assert estimate["correlation"] == "gaussian"
    assert [shape["kind"] for shape in estimate["shapes"]] == ["scale", "bias"]


def test_a_stated_gaussian_gains_no_shapes_that_only_mend_its_length():
    for seed in range(4):
        assert "shapes" not in found(smooth_rows(seed, 500)[0], correlation="gaussian")


@pytest.mark.parametrize("correlation", [None, "matern52", "gaussian"])
def test_a_planetary_wave_gets_a_length_that_the_globe_allows(correlation):
    def wave(lat, lon):
        return 5 * np.cos(np.radians(lat)) ** 2 * np.sin(np.radians(lon))

    rng, nodes = np.random.default_rng(0), {"lat": np.r_[-85:90:10.0], "lon": np.r_[0:360:10.0]}
    background = xr.DataArray(np.zeros((18, 36)), nodes, name="x").to_dataset()
    lat, lon = rng.uniform(-85, 85, 300), rng.uniform(0, 360, 300)
    rows = pd.DataFrame({"lat": lat, "lon": lon, "x": wave(lat, lon) + rng.normal(0, 0.5, 300)})
    result = varqc.analyse_dataset(background, rows, variable="x", correlation=correlation)
    assert (result.analysis.x - wave(background.lat, background.lon)).std() < 0.25
    # This builds B on the grid, which refuses a length that is too long.
    assert result.problem()[1].control_size


def test_a_winds_components_share_it():
    rows, _ = smooth_rows(2, 350, names=("u", "v"))
    case = settled(dataset(u=(0, {}), v=(0, {})), rows, variable="u,v=u,v")
    estimate = case.record["estimated"]["wind"]
    assert estimate["correlation"] == "gaussian"
    assert estimate["length"] == pytest.approx(80, rel=0.15)


def test_the_analysis_gains_and_the_run_says_so_and_can_be_repeated(tmp_path, capsys):
    cases = [twin(seed, 600, **SMOOTH) for seed in range(2)]
    runs = [varqc.analyse_dataset(*case.as_files(), variable="x") for case in cases]
    errors = [
        (case.error(run.analysis.x), case.error(case.told()))
        for case, run in zip(cases, runs, strict=True)
    ]
    ours, told = np.linalg.norm(errors, axis=0)
    assert ours < 1.06 * told

    finish(runs[0].summary, runs[0].write(tmp_path, report=False))
    assert "correlation gaussian" in capsys.readouterr().out
    names = ["correlation", "shapes", "sigma_b", "length", "sigma_o", "adaptive"]
    recorded = {name: runs[0].summary["settings"][name] for name in names}
    again = varqc.analyse_dataset(*cases[0].as_files(), variable="x", **recorded)
    np.testing.assert_array_equal(again.analysis.x, runs[0].analysis.x)


@pytest.mark.parametrize("count", [60, 300])
def test_a_wave_with_no_noise_is_analysed_with_errors_of_about_its_own_size(count):
    def wave(lat, lon):
        return 3 * np.sin(lat / 2) * np.cos(lon / 3)

    background, rows = twin(0, count, 1).as_files()
    bad = rows.index % 25 == 0
    rows["x"] = wave(rows.lat, rows.lon) + 12 * bad
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = varqc.analyse_dataset(background, rows, variable="x")
    vague = result.summary["estimated"]["x"]["uncertainty"]["sigma_o"] > 1
    assert vague or count > 60
    assert ["very accurate" in str(one.message) for one in said] == [True] * vague
    assert result.summary["settings"]["sigma_b"] < 5
    assert (result.feedback.status[bad] == "rejected").all()
    with warnings.catch_warnings(action="ignore"):
        rough = varqc.analyse_dataset(background, rows, variable="x", correlation="soar")
    truth = wave(background.lat, background.lon)
    assert (result.analysis.x - truth).std() < min(
        (rough.analysis.x - truth).std(), truth.std() / 4
    )


def test_one_very_accurate_row_leaves_sigma_b_alone():
    rows, _ = smooth_rows(0, 350)
    rows["error"] = np.where(rows.index, 1, 1e-3)
    assert found(rows, sigma_o_column="error")["sigma_b"] > rows.t.std() / 2


@pytest.mark.parametrize("sloping", ["u", "v"])
def test_one_component_of_a_wind_may_reach_the_longest_length(sloping):
    rows, _ = smooth_rows(0, 300, soar, names=("u", "v"))
    rows[sloping] = 10 + 0.5 * (rows.lat - 47) + np.random.default_rng(0).normal(size=300)
    case = settled(dataset(u=(0, {}), v=(0, {})), rows, variable="u,v=u,v")
    assert 0 < case.record["estimated"]["wind"]["uncertainty"]["length"] < 1


def test_a_step_to_a_length_that_the_globe_does_not_allow_is_taken_back():
    rng = np.random.default_rng(1)
    lat, lon = rng.uniform(-85, 85, 600), rng.uniform(0, 360, 600)
    d = 8 * np.cos(np.radians(lat)) ** 2 * np.sin(np.radians(lon)) + rng.normal(0, 0.5, 600)
    estimate = varqc.diagnostics.estimate(d, lat=lat, lon=lon)
    assert estimate.sigma_o[0] == pytest.approx(0.5, rel=0.3)
