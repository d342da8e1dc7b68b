"""Under balance, the analysis, the checks, the estimator and the summary see the same errors."""

import warnings

import numpy as np
import pandas as pd
import pytest

import varqc
from cases.balance import LAT, LON, NAMES, forecast
from tests.support import steps
from tests.support.winds import assert_s_is_the_engines, polar
from varqc import checks
from varqc.settings import Settings
from varqc.workflow._sets import active_data, row_sets
from varqc.workflow.errors import departure_covariance

TRUE = {"gh": {"sigma_b": 20, "sigma_o": 8}, "wind": {"sigma_b": 1.5, "sigma_o": 2}}
SHAPE = {"length": 300, "correlation": "gaussian"}


@pytest.fixture(scope="module")
def reports():
    """Clean heights and winds, whose background errors are drawn from a balanced B."""
    random, grid, count = np.random.default_rng(0), varqc.LatLonGrid(lat=LAT, lon=LON), 384
    height, wind = (varqc.GridCovariance(grid, sigma=sigma, **SHAPE) for sigma in (20, 1.5))
    B = varqc.BalancedCovariance(grid, height=height, wind=wind, keys=("gh", "u", "v"))
    truth = B(random.normal(size=B.control_size))
    lat, lon = random.uniform(37, 58, count), random.uniform(-13, 23, count)
    rows, H = pd.DataFrame({"lat": lat, "lon": lon}), varqc.Interpolation(grid, lat=lat, lon=lon)
    for key, sigma in {"gh": 8, "u": 2, "v": 2}.items():
        rows[key] = np.asarray(H(truth[key])) + sigma * random.normal(size=count)
    return rows.assign(pressure=500.0)


def test_true_statistics_give_ratios_near_one(reports):
    config = SHAPE | {"variables": TRUE, "qc": "none", "iterations": [200, 0]}
    found = varqc.analyse_dataset(forecast(), reports, config=config).summary["departures"]
    for label in ("gh", "wind_u", "wind_v"):
        assert found[label]["consistency"]["sigma_b_ratio"] == pytest.approx(1, abs=0.25)


def test_the_adaptive_check_suspects_few_clean_winds(reports):
    case = steps.settled(forecast(), [reports], Settings(config=SHAPE | {"variables": TRUE}))
    data = active_data(row_sets(case))
    d = np.concatenate([one.take(one.variable.rows.departure) for one in data])
    suspect = checks.adaptive_buddy(d, departure_covariance(case, data)).suspect
    assert suspect[data[0].rows.size :].mean() < 0.08  # 4.6% of a Gaussian lies beyond 2σ


def test_a_check_has_balance_when_it_is_asked_for(reports):
    def suspect(**settings):
        config = SHAPE | {"variables": TRUE}
        result = varqc.check_dataset(forecast(), reports, method="buddy", config=config, **settings)
        return result.summary["rates"]["wind"]["table0"]["suspect"]

    assert suspect(balance="geostrophic") < 0.08 < 0.3 < suspect()


def test_the_estimate_of_a_wind_is_of_its_unbalanced_part(reports):
    def estimate(**flags):
        variables = TRUE | {"wind": {"sigma_o": 2}}
        case = steps.settled(
            forecast(), [reports], Settings(None, SHAPE | {"variables": variables}, flags)
        )
        return case.record["estimated"]["wind"]

    found = estimate()
    assert abs(np.log(found["sigma_b"] / 1.5)) < min(2 * found["uncertainty"]["sigma_b"], 0.5)
    assert found["sigma_b"] < estimate(balance="none")["sigma_b"] / 2


def test_s_is_that_of_the_analysis_in_any_units():
    random, levels = np.random.default_rng(0), [850.0, 700, 500, 400, 300]
    where = {"lat": random.integers(44, 50, 16), "lon": random.integers(0, 8, 16)}
    rows = pd.DataFrame(where | {"pressure": random.choice(levels, 16)}).drop_duplicates()
    rows = rows.assign(**{key: random.normal(size=len(rows)) for key in NAMES})
    names = NAMES | {"gh": ("geopotential", "m2 s-2")}
    names |= {key: (NAMES[key][0], "km h-1") for key in "uv"}
    sizes = {"gh": {"sigma_b": {850: 150, 300: 250}}, "t": {"sigma_b": 0.5}, "wind": {"sigma_b": 5}}
    config = SHAPE | {"variables": sizes, "vertical_length": 0.6, "balance": "hydrostatic"}
    case = steps.settled(
        forecast(levels, names), [rows], Settings(config=config, flags={"coupling": 0.8})
    )
    assert_s_is_the_engines(case)


def test_winds_see_the_slope_of_a_displaced_height():
    random, background = np.random.default_rng(0), forecast()
    front = 150 * np.tanh((background.lat - 47 + 0.2 * background.lon) / 3)
    background["gh"] = (background.gh + front).assign_attrs(background.gh.attrs)
    rows = pd.DataFrame({"lat": random.integers(42, 52, 24), "lon": random.integers(0, 8, 24)})
    rows = rows.drop_duplicates().assign(pressure=500.0, gh=0.0, u=1.0, v=1.0)
    rows.loc[:9, "gh"] = np.nan  # so that the winds have other rows than the heights
    variables = {"gh": {"shapes": "displacement:60:300"}, "wind": {"sigma_b": 1, "length": 300}}
    config = {"variables": variables, "correlation": "gaussian"}
    assert_s_is_the_engines(steps.settled(background, [rows], Settings(config=config)))


def test_a_wind_in_balance_cannot_have_a_streamfunction_of_its_own(reports):
    variables = {"gh": {"sigma_b": 10, "length": 300}, "wind": {"shapes": "rotational:1:300"}}
    with pytest.raises(varqc.InputError, match="tied by balance, so its shapes"):
        steps.settled(forecast(), [reports], Settings(config={"variables": variables}))


@pytest.mark.parametrize("size", [{"sigma_b": 4}, {"sigma_b_field": "spread"}])
def test_s_turns_with_the_axes_of_the_grid_around_a_pole(size):
    background, rows = polar()
    settings = Settings("wind", SHAPE | size | {"sigma_o": 1})
    assert_s_is_the_engines(steps.settled(background, [rows], settings))


@pytest.mark.parametrize("frame", ["earth", "grid"])
def test_only_eastward_and_northward_winds_are_warned_of_near_a_pole(frame):
    settings = SHAPE | {"variable": "wind", "frame": frame, "sigma_b": 4, "sigma_o": 1}
    with warnings.catch_warnings(action="ignore"):
        found = varqc.check_dataset(*polar(), method="leave-one-out", **settings)
    assert any("within 300 km of a pole" in one for one in found.summary["warnings"]) == (
        frame == "earth"
    )
