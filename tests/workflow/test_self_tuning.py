"""Estimation, cross-validation and adaptive VarQC, as a run uses them."""

import numpy as np
import pandas as pd
import pytest

import varqc
from cases import twins
from cases.bob import STORM, SURFACE
from cases.networks import twin
from tests.support import steps
from tests.support.small_files import background, plane, run, table
from tests.support.upper_air import forecast, sondes
from varqc import checks, diagnostics
from varqc.settings import Settings
from varqc.workflow._sets import active_data, row_sets
from varqc.workflow.errors import (
    background_covariance,
    departure_covariance,
    terms_of,
    zero_increment,
)


def posed(dataset, rows, variable, config=None, **flags):
    return steps.settled(dataset, [rows], Settings(variable, config, flags))


def test_each_type_gets_its_own_error_and_what_is_given_stays():
    random = np.random.default_rng(0)
    lat, lon = random.uniform([[40], [-5]], [[48], [5]], (2, 600))
    sigma_o = np.tile([0.5, 2], 300)
    S = checks.DepartureCovariance(lat=lat, lon=lon, sigma_b=2, sigma_o=sigma_o, length=200)
    d = np.linalg.cholesky(S.dense()) @ random.normal(size=600) + 30 * (np.arange(600) < 20)
    rows = pd.DataFrame({"lat": lat, "lon": lon, "mslp": plane(lat, lon) + d, "size": sigma_o})
    ships = {"where": {"size": 2}, "representativeness": 1.2}
    field = background().isel(time=1)
    case = posed(field, rows, "mslp", {"types": {"ships": ships}}, length=200)
    found, (term,) = case.record["estimated"]["mslp"], terms_of(case.variables["mslp"])
    assert "length" not in found
    assert (term.length, term.sigma) == (200, found["sigma_b"])
    given = {"length": 200, "prior": 0.01, "half_width": 5}
    direct = diagnostics.estimate(d, lat=lat, lon=lon, types=sigma_o, **given)
    assert found["sigma_b"] == pytest.approx(direct.sigma_b, abs=0.005)
    assert found["types"]["ships"]["sigma_o"] == pytest.approx(1.6, rel=0.2)
    np.testing.assert_allclose(steps.rows_of(case).columns["sigma_o"][:, 0], sigma_o, rtol=0.2)


@pytest.mark.filterwarnings("ignore:.*more than is usual")
@pytest.mark.parametrize(
    "kind",
    [
        {"sigma_b": 5, "bad": 0.25},
        {"sigma_b": 2, "bad": 0.3, "one_sided": True},
        {"sigma_b": 2, "bad": 0.4},
    ],
)
def test_a_great_many_gross_errors_are_not_taken_for_a_large_observation_error(kind):
    case = twin(5, 600, **kind)
    result = varqc.analyse_dataset(*case.as_files(), variable="x")
    assert result.summary["settings"]["sigma_o"] == pytest.approx(1, rel=0.15)
    rejected = (result.feedback.status == "rejected").to_numpy()
    assert rejected[case.bad].mean() > 0.8
    assert rejected[~case.bad].mean() < 0.02


@pytest.mark.filterwarnings("ignore:.*(more than is usual|as weather|out of proportion)")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("stuck", [False, True], ids=["offset", "stuck"])
def test_nor_are_two_fifths_of_the_stations_that_share_a_fault(seed, stuck):
    case = twin(seed, 300, 2)
    bad = np.arange(300) < 120
    case.values[bad] = 24 + (not stuck) * case.values[bad]
    result = varqc.analyse_dataset(*case.as_files(), variable="x")
    assert result.summary["settings"]["sigma_o"] == pytest.approx(1, rel=0.25)
    assert ((result.feedback.status == "rejected") == bad).mean() > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_small_network_does_not_shift_the_whole_grid(seed):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame({"lat": np.linspace(43, 43.3, 200), "lon": np.linspace(1, 1.4, 200)})
    rows["x"] = 2 + 0.4 * np.sin(np.arange(200) / 20) + random.normal(0, 0.5, 200)
    found = varqc.analyse_dataset(twin(0, 1, 2).as_files()[0], rows, variable="x").analysis.x
    assert found.sel(lat=43.2, lon=1, method="nearest") == pytest.approx(2, abs=0.6)
    assert abs(found[-1, -1]) < 0.02


def test_a_given_observation_error_does_not_turn_gross_errors_into_background_error():
    case = twin(5, 600, 2, bad=0.3, one_sided=True)
    with pytest.warns(UserWarning, match="more than is usual"):
        result = varqc.analyse_dataset(*case.as_files(), variable="x", sigma_o=1)
    assert result.summary["settings"]["length"] == pytest.approx(170, rel=0.3)
    assert (result.feedback.status == "rejected")[case.bad].mean() > 0.8


def test_the_estimate_heeds_the_prior_only_of_a_method_that_has_a_flat_density():
    random = np.random.default_rng(0)
    lat, lon = random.uniform([[40], [-5]], [[48], [5]], (2, 300))
    d = twins.spoiled(random, random.normal(size=300), 0.15, 5.0)
    rows = pd.DataFrame({"lat": lat, "lon": lon, "mslp": plane(lat, lon) + d})
    given = {"sigma_b": 0.01, "length": 200}

    def sigma_o(**flags):
        case = posed(background().isel(time=1), rows, "mslp", **given, **flags)
        return case.record["estimated"]["mslp"]["sigma_o"]

    free = sigma_o(qc="huber")
    assert sigma_o(prior=0) == sigma_o(qc="mixture", prior=1e-4) == free
    assert sigma_o(prior=1e-4) > 1.1 * free


def test_the_checks_see_the_covariance_that_the_analysis_uses():
    """Two variables with scales of their own, one of them in correlated and padded profiles."""
    config = {
        "variables": {
            "gh": {"column": "height", "sigma_b": 10, "length": 900, "vertical_length": 1},
            "t": {"column": "temperature_C", "sigma_b": 1, "length": 500, "vertical_length": 0.4},
        }
    }
    case = posed(forecast(), sondes(), None, config)
    sets = row_sets(case)
    problem = zero_increment(case), background_covariance(case), [one.observations for one in sets]
    d, exact = checks.departures(*problem)
    ours = departure_covariance(case, active_data(sets)).dense()
    present = np.ix_(~np.isnan(d), ~np.isnan(d))
    scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    np.testing.assert_allclose((ours / scale)[present], (exact / scale)[present], atol=0.03)


def test_cross_validation_withholds_whole_stations():
    rows = table()
    rows.loc[3, "station"] = "A"
    result = run(rows=rows, cross_validate=4)
    for station, own in result.feedback.groupby("station"):
        passive = {"types": {"withheld": {"where": {"station": station}, "passive": True}}}
        expected = run(rows=rows, config=passive).feedback.analysis[own.index]
        np.testing.assert_allclose(own.cross_validated, expected, rtol=0, atol=1e-5)
    scores = result.summary["departures"]["mslp"]["cross_validation"]
    error = (result.feedback.observed - result.feedback.cross_validated).abs().mean()
    assert scores["analysis"]["mean_absolute"] == pytest.approx(error)
    assert scores["background"]["mean_absolute"] == pytest.approx(6)


def test_one_departure_of_twice_the_expected_size_doubles_both_ratios():
    rows = pd.DataFrame({"lat": [44], "lon": [0], "mslp": plane(44, 0) + 2 * 5**0.5})
    ratios = run(rows=rows).summary["departures"]["mslp"]["consistency"]
    assert ratios == pytest.approx({"sigma_o_ratio": 2, "sigma_b_ratio": 2}, rel=0.02)


@pytest.fixture
def bob(data):
    def analyse(time, **settings):
        files = [data / "bob1991" / name for name in ("forecast_1991081900.nc", *SURFACE)]
        result = varqc.analyse_dataset(
            files[0], files[1:], variable="mslp=mslp_hPa", time=time, **settings
        )
        rows = result.feedback[result.feedback.status.isin(["used", "rejected"])]
        return rows.set_index("station_id"), result.summary

    return analyse


@pytest.mark.slow
def test_a_rejected_storm_is_pointed_out_and_adaptive_keeps_it(bob):
    given = {"time": "1991-08-20T00:00", "sigma_b": 2, "length": 200, "sigma_o": 1}
    with pytest.warns(UserWarning, match=r"\(NHZ, MISM, .* agree with each other.*--adaptive"):
        bob(**given)
    rows, summary = bob(**given, adaptive=True)
    assert list(rows.status[[*STORM, "WBK"]]) == ["used"] * 6 + ["rejected"]
    assert rows.analysis["NHZ"] - rows.background["NHZ"] < -11
    assert summary["warnings"] == []


@pytest.mark.filterwarnings("ignore:.*agree with each other")
def test_with_no_statistics_the_run_scores_well_and_records_settings_that_repeat_it(bob):
    rows, summary = bob("1991-08-19T12:00", cross_validate=5)
    assert rows.status["WBK"] == "rejected"
    assert (rows.observed - rows.pop("cross_validated")).abs().mean() <= 0.66
    names = ("sigma_b", "sigma_o", "length", "shapes")
    chosen = {name: summary["settings"][name] for name in names}
    assert chosen.items() <= summary["estimated"]["mslp"].items()
    assert summary["quality_control"]["method"] == "leave-one-out"
    chosen |= {name: summary["settings"][name] for name in ("adaptive", "prior", "half_width")}
    again, summary = bob("1991-08-19T12:00", **chosen)
    assert summary["estimated"] == {}
    pd.testing.assert_frame_equal(again, rows)
