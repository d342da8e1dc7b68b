"""``varqc check``, with a background and on a table alone."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import erfc

import varqc
from tests.support.small_files import SETTINGS, background, command, plane, table
from varqc import checks
from varqc.settings import CHECKS

SIZES = {"sigma_b": 2, "length": 300, "sigma_o": 1}
MARINE = {"sigma_cell": 1, "sigma_point": 0.5, "sigma_buddy": 1}


def departures(count=150):
    random = np.random.default_rng(1)
    lat, lon = random.uniform(40, 48, count), random.uniform(-5, 5, count)
    S = checks.DepartureCovariance(lat=lat, lon=lon, **SIZES)
    d = np.linalg.cholesky(S.dense()) @ random.normal(size=count)
    d[:6] += [20, -12, 6, -5, 4, -3.5]
    return pd.DataFrame({"lat": lat, "lon": lon, "omb_hPa": d}), S


def check(rows, method="buddy", **settings):
    return varqc.check_dataset(None, rows, method=method, **{"variable": "omb"} | SIZES | settings)


@pytest.mark.parametrize(
    ("method", "settings", "call", "options"),
    [
        ("adaptive-buddy", {"smoothing": 2}, checks.adaptive_buddy, {"smoothing": 2}),
        ("buddy", {"tolerance": 2}, checks.adaptive_buddy, {"smoothing": np.inf, "tolerance": 2}),
        ("background", {"reject_above": 0.1}, checks.background, {"reject_above": 0.1}),
        ("individual", {"prior": 0.05}, checks.individual, {"prior": 0.05}),
        ("simultaneous", {}, checks.simultaneous, {}),
        ("pairwise", {"half_width": 3}, checks.pairwise, {"density": 1 / (6 * 5**0.5)}),
        ("optimal_interpolation", {}, checks.optimal_interpolation, {}),
        ("shared-cause", {}, checks.shared_cause, {"report": np.arange(150)}),
        ("quadratic-form", {}, checks.quadratic_form, {"report": np.arange(150)}),
    ],
)
def test_each_method_is_its_function_with_or_without_a_grid(method, settings, call, options):
    rows, S = departures()
    expected = call(rows.omb_hPa, S, **options)
    observed = rows.assign(mslp=rows.omb_hPa + plane(rows.lat, rows.lon))
    gridded = varqc.check_dataset(background(), observed, method=method, **SETTINGS | settings)
    for feedback in (check(rows, method, **settings).feedback, gridded.feedback):
        assert list(feedback.status == "rejected") == list(expected.rejected)
        pge = np.nan if expected.pge is None else expected.pge
        np.testing.assert_allclose(feedback.pge, pge, atol=1e-7)
    assert expected.rejected[0]


def test_rates_are_by_type_and_then_by_file():
    rows, S = departures()
    rows["kind"] = np.where(rows.index < 40, "ship", "land")
    config = {"types": {"ships": {"where": {"kind": "ship"}}}}
    rates = check(rows, "adaptive-buddy", config=config).summary["rates"]["omb"]
    expected = checks.adaptive_buddy(rows.omb_hPa, S).rates(rows.kind)
    assert rates == {"ships": expected["ship"]._asdict(), "table0": expected["land"]._asdict()}


def test_a_correction_is_proposed_and_not_applied():
    rows = table()
    rows.loc[4, "mslp_hPa"] += 26 - 100
    feedback = varqc.check_dataset(background(), rows, method="corrections", **SETTINGS).feedback
    np.testing.assert_array_equal(feedback.correction, [np.nan] * 4 + [100])
    assert feedback.corrected[4] - 100 == feedback.observed[4] == rows.mslp_hPa[4]


def test_the_marine_checks_need_no_length_and_keep_a_buoys_repeats():
    rows = departures()[0]
    buoy = rows[10:11].loc[[10] * 3].assign(time=["2020-01-01", "2020-01-02", "2020-01-02"])
    rows = pd.concat([rows.assign(time="2020-01-03"), buoy], ignore_index=True)
    rows = rows.assign(sst=15 + rows.omb_hPa, normal=15.0)
    given = {"variable": "sst", "background_column": "normal", "sigma_o": 1}
    feedback = varqc.check_dataset(None, rows, method="marine-buddy", **given, **MARINE).feedback
    assert list(feedback.status[-3:]) == ["used", "used", "duplicate"]
    rows = rows[:-1]
    expected = checks.marine_buddy(rows.omb_hPa, **rows[["lat", "lon", "time"]], **MARINE)
    np.testing.assert_allclose(feedback.pge[:-1], expected.pge)
    alone = varqc.check_dataset(None, rows, method="marine", sigma_b=2, **given).feedback
    np.testing.assert_allclose(alone.pge, checks.marine_pge(rows.omb_hPa, 0, 5**0.5))


@pytest.mark.filterwarnings("ignore:.*far from zero")
def test_data_of_another_day_are_no_buddies():
    rows = pd.DataFrame({"lat": 45, "lon": [0, 0.1, 0.2, 0.1], "omb": [4, 4.2, 4.4, 7.5]})
    for last, status in (("2020-01-01", "used"), ("2020-01-02", "rejected")):
        timed = rows.assign(time=["2020-01-01"] * 3 + [last])
        assert check(timed, sigma_o=1.3).feedback.status[3] == status


def test_a_bad_report_repeated_at_a_rounded_position_cannot_vouch_for_itself():
    bad = pd.DataFrame({"station": "X", "lat": [57.123, 57.12], "lon": [4.456, 4.46], "omb_hPa": 9})
    feedback = check(pd.concat([departures(20)[0][6:], bad]), "individual").feedback
    assert list(feedback.status[-2:]) == ["rejected", "duplicate"]


def test_departures_in_other_units_are_scaled_and_not_shifted():
    rows = [pd.DataFrame({"lat": [n], "lon": 0, f"omb_{u}": 1.8}) for n, u in enumerate("KF")]
    with pytest.warns(UserWarning, match="far from zero.*background_column"):
        np.testing.assert_allclose(check(rows).feedback.observed, [1.8, 1])


def test_a_pressure_gives_levels_only_where_reports_have_several():
    rows = departures(60)[0]
    surface = check(rows.assign(pressure=np.linspace(900, 1000, 60)), "individual")
    np.testing.assert_array_equal(surface.feedback.pge, check(rows, "individual").feedback.pge)
    aloft = pd.concat([rows.assign(pressure=p) for p in (850, 200)], ignore_index=True)
    layered = check(aloft, "individual", vertical_length=0.1).feedback
    np.testing.assert_allclose(layered.pge[:60], surface.feedback.pge, atol=1e-9)
    assert "duplicate" not in set(layered.status)


@pytest.mark.parametrize("count", [0, 1, 2])
@pytest.mark.parametrize("method", CHECKS)
@pytest.mark.filterwarnings("ignore:No observation|.*has no effect")
def test_every_method_takes_the_smallest_sets(method, count):
    settings = SETTINGS | MARINE | {"method": method}
    result = varqc.check_dataset(background(), table()[:count], **settings)
    assert list(result.feedback.status) == ["used"] * count


def test_a_check_without_a_prior_estimates_without_one():
    rows, _ = departures()
    usual = check(rows, sigma_o=None).summary["estimated"]
    with pytest.warns(UserWarning, match="prior.* has no effect"):
        lenient = check(rows, sigma_o=None, prior=1e-9).summary["estimated"]
    assert lenient["omb"]["sigma_o"] == usual["omb"]["sigma_o"]


def test_the_command_on_a_table_alone_estimates_and_says_so(tmp_path, capsys):
    departures()[0].to_csv(path := tmp_path / "omb.csv", index=False)
    flags = ["--variable", "omb", "--out", tmp_path / "out"]
    assert command("check", path, *flags) == 2
    assert "one of adaptive-buddy, " in capsys.readouterr().err
    assert command("check", path, path, "--method", "buddy", *flags) == 2
    assert "--no-background" in capsys.readouterr().err
    assert command("check", path, path, "--no-background", "--method", "buddy", *flags) == 0
    assert "omb: estimated sigma-b" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["settings"]["sigma_o"] == pytest.approx(1, rel=0.2)
    assert summary["counts"]["duplicate"] == 150
    assert pd.read_csv(tmp_path / "out" / "feedback.csv").status[0] == "rejected"


def test_each_call_refuses_the_settings_of_the_other():
    with pytest.raises(varqc.InputError, match="adaptive is a setting of analyse_dataset"):
        check(table(), adaptive=True)
    with pytest.raises(varqc.InputError, match="method is a setting of check_dataset"):
        varqc.analyse_dataset(background(), table(), method="buddy", **SETTINGS)


def test_a_wrong_digit_in_bob_is_found_and_the_storm_left_alone(data):
    feedback = varqc.check_dataset(
        data / "bob1991" / "forecast_1991081900.nc",
        data / "bob1991" / "surface_synop.csv",
        method="corrections",
        variable="mslp=mslp_hPa",
        time="1991-08-20T00:00",
        **SIZES | {"length": 200},
    ).feedback.dropna(subset="corrected")
    assert dict(zip(feedback.station_id, feedback.corrected, strict=True)) == {"FWA": 1011.3}


def test_each_row_has_its_own_p_value():
    d = np.array([0.5, 9.0, -3.0, 1.5])
    table = pd.DataFrame({"lat": [52, 40, 61, 45], "lon": 0, "omb": d})
    errors = {"sigma_b": 2, "sigma_o": 1, "length": 200}
    checked = varqc.check_dataset(None, table, method="quadratic-form", variable="omb", **errors)
    np.testing.assert_allclose(checked.feedback.p_value, erfc(np.abs(d) / np.sqrt(2 * 5)))
