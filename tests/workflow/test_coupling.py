"""The balance that a run fits to the departures of heights and winds together."""

import numpy as np
import pandas as pd
import pytest

import varqc
from cases.balance import HEIGHT, WIND, forecast, twin
from tests.support import steps
from varqc.settings import Settings

OPEN = {"gh": {}, "wind": {}}


def settled(rows, variables=OPEN, **settings):
    return steps.settled(forecast(), [rows], Settings(None, {"variables": variables} | settings))


def bob(data):
    return data / "bob1991" / "forecast_1991081900.nc", [data / "bob1991" / "sondes_mandatory.csv"]


@pytest.fixture(scope="module")
def unbalanced():
    return twin(0, 0.0)


def test_winds_show_the_smoothness_and_the_length_of_a_balanced_height():
    case = settled(twin(0, 1.0).rows)
    found = case.record["estimated"]["gh"]
    assert (case.coupling, found["coupling"], found["correlation"]) == (1, 1, "matern52")
    assert found["length"] == pytest.approx(HEIGHT["length"], rel=0.2)


def test_a_weak_coupling_is_found():
    case = settled(twin(0, 0.4).rows)
    assert case.coupling == pytest.approx(0.4, abs=0.15)
    assert case.balanced == ("gh", "wind")


def test_errors_that_are_not_geostrophic_get_no_balance_and_the_run_says_so(unbalanced):
    case, apart = settled(unbalanced.rows), settled(unbalanced.rows, balance="none")
    assert not case.balanced
    assert "not in geostrophic balance" in case.record["notes"]["gh"]
    assert case.record["estimated"]["wind"] == apart.record["estimated"]["wind"]


@pytest.mark.parametrize(
    ("settings", "coupling"),
    [
        ({"balance": "geostrophic"}, 1),
        ({"coupling": 0.7}, 0.7),
        ({"variables": {"gh": {}, "wind": WIND}}, 1),
    ],
)
def test_a_stated_balance_or_size_of_the_wind_keeps_its_meaning(unbalanced, settings, coupling):
    case = settled(unbalanced.rows, **settings)
    assert (case.balanced, case.coupling) == (("gh", "wind"), coupling)
    assert "coupling" not in case.record["estimated"]["gh"]


def test_stated_statistics_of_height_stand_while_the_coupling_is_fitted():
    case = settled(twin(0, 0.4).rows, {"gh": HEIGHT, "wind": {}})
    assert case.record["estimated"]["gh"] == {"coupling": pytest.approx(0.4, abs=0.15)}


def test_a_stated_length_of_the_wind_or_a_small_network_does_not_hide_the_lack_of_balance(
    unbalanced,
):
    assert not settled(unbalanced.rows, {"gh": {}, "wind": {"length": 250}}).balanced
    assert settled(twin(2, 0.0, stations=40).rows).coupling < 0.5


def test_winds_are_estimated_where_stated_heights_have_no_rows(unbalanced):
    case = settled(unbalanced.rows.assign(gh=np.nan), {"gh": HEIGHT, "wind": {}})
    assert list(case.record["estimated"]) == ["wind"]


def test_a_balance_that_is_given_beside_a_record_replaces_the_one_that_was_fitted(unbalanced):
    record = {"estimated": {"gh": {"coupling": 0.0}, "wind": {"shapes": []}}}
    run = {"balance": "none", "coupling": 0.0, "types": {}}
    run["variables"] = {"gh": {}, "wind": {"shapes": "rotational:1:300"}}
    record["settings"] = run | dict.fromkeys(
        ("background", "observations", "config", "variable", "precision")
    )
    settings = Settings(None, record, {"balance": "geostrophic"})
    case = steps.settled(forecast(), [unbalanced.rows], settings)
    assert (case.balanced, case.coupling) == (("gh", "wind"), 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*The departures of wind are too few")
@pytest.mark.parametrize("poor", [0, 1])
def test_a_time_with_few_winds_takes_the_coupling_of_another(unbalanced, poor):
    times, tables = pd.to_datetime(["2020-01-01", "2020-01-02"]), [unbalanced.rows] * 2
    tables[poor] = tables[poor].assign(u=tables[poor].u[:12], v=tables[poor].v[:12])
    rows = pd.concat([own.assign(time=time) for own, time in zip(tables, times, strict=True)])
    background = forecast().expand_dims(time=times)
    summary = varqc.analyse_dataset(background, rows, config={"variables": OPEN}).summary
    assert [own["estimated"]["gh"]["coupling"] for own in summary["analyses"]] == [0, 0]


def test_the_length_of_real_soundings_is_estimated_beside_a_stated_size(data):
    """Soundings of unequal lengths are padded, and their σ_b with them."""
    config = {"time": "1991-08-19T12:00", "variables": {"gh": {"column": "height_m"}}}
    case = steps.settled(*bob(data), Settings(None, config | {"sigma_b": 15}))
    assert 400 < case.record["estimated"]["gh"]["length"] < 1000


@pytest.mark.slow
def test_real_forecast_errors_keep_their_balance(data):
    """The likeliest coupling is about 0.3, with which the heights are predicted 7% worse."""
    config = {"time": "1991-08-19T12:00", "variables": {"gh": {"column": "height_m"}, "wind": {}}}
    assert steps.settled(*bob(data), Settings(None, config)).coupling == 1


@pytest.mark.slow
def test_a_series_has_each_times_own_coupling_and_its_record_repeats_it(unbalanced):
    cases, times = [twin(1, 0.4), unbalanced], pd.to_datetime(["2020-01-01", "2020-01-02"])
    rows = pd.concat([case.rows.assign(time=time) for case, time in zip(cases, times, strict=True)])
    background = forecast().expand_dims(time=times)
    result = varqc.analyse_dataset(background, rows, config={"variables": OPEN})
    couplings = [own["estimated"]["gh"]["coupling"] for own in result.summary["analyses"]]
    assert couplings == [pytest.approx(0.4, abs=0.15), 0]
    apart = unbalanced.analysed(balance="none").analysis
    np.testing.assert_allclose(result.analysis.gh[1], apart.gh, atol=1e-6)
    again = varqc.analyse_dataset(background, rows, config=result.summary)
    np.testing.assert_allclose(again.analysis.gh, result.analysis.gh, atol=1e-6)
