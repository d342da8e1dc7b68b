"""Networks that read higher or lower than others: corrected as told, or as the data show."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.observation_errors import BIAS, OFFICIAL, error_twin
from varqc.estimation import robust_means, true_mean

CASE = error_twin(0, "biased crowd")
FIELD, ROWS = CASE.as_files()
CROWD = ROWS.network == "crowd"
SOUND = ROWS.assign(x=ROWS.x - BIAS * CROWD)
GIVEN = {"sigma_b": 4, "sigma_o": 2, "length": 170}

pytestmark = pytest.mark.filterwarnings("ignore:.* level of the whole analysis")


def analysed(rows=ROWS, field=FIELD, **settings):
    return varqc.analyse_dataset(field, rows, variable="x", **settings)


def typed(**networks):
    return {"types": {k: {"where": {"network": k}} | own for k, own in networks.items()}}


def over_told(result, case=CASE):
    return case.field.error(result.analysis.x) / case.field.error(case.told)


def gap(feedback):
    return feedback.bias.iloc[-1] - feedback.bias.iloc[0]


@pytest.fixture(scope="module")
def alone():
    return analysed()


def test_the_means_are_those_of_least_squares_on_the_whitened_good_data():
    random, x = np.random.default_rng(0), np.linspace(0, 20, 80)
    S = 4 * np.exp(-np.abs(x[:, None] - x)) + np.eye(80)
    design = np.arange(80)[:, None] % 2 == [0, 1]
    d = design @ [1, 3] + np.linalg.cholesky(S) @ random.normal(size=80)
    root = np.linalg.cholesky(S[2:, 2:])
    whitened = np.linalg.solve(root, design[2:])
    found = robust_means(d + 40 * (np.arange(80) < 2), S, design)
    expected = np.linalg.lstsq(whitened, np.linalg.solve(root, d[2:]))[0]
    np.testing.assert_allclose(found.values, expected)
    np.testing.assert_allclose(found.covariance, np.linalg.inv(whitened.T @ whitened))


@pytest.mark.parametrize(
    ("means", "sigma_o", "background", "low", "high"),
    [
        ([0, 3], [1, 1], None, 1.499, 1.501),
        ([0, 3], [1, 3], None, 0, 0.75),  # the quieter
        ([0, 3], [1, 1], 0.5, 0, 0.5),  # the one that the background bears out
        ([-3, -3, 0], [0.5, 0.5, 0.5], 1, -3, -2.7),  # the two that agree
    ],
)
def test_the_truth_is_put_near_the_likelier_network(means, sigma_o, background, low, high):
    assert low < true_mean(np.array(means, float), np.array(sigma_o), background) < high


def test_a_biased_network_is_corrected_and_the_run_says_how(alone):
    assert gap(alone.feedback) == pytest.approx(BIAS, abs=0.6)
    assert over_told(alone) < 1.2
    assert "rows of network official read" in alone.summary["notes"]["x"]
    (warning,) = alone.summary["warnings"]
    assert "of network crowd are" in warning and "level of the whole analysis" in warning
    np.testing.assert_allclose(alone.feedback.sigma_o.iloc[[0, -1]], [1, 2], rtol=0.3)
    np.testing.assert_array_equal(alone.feedback.observed, ROWS.x)


def test_the_record_repeats_it(alone):
    again = analysed(config=json.loads(json.dumps(alone.summary)))
    assert again.summary["estimated"] == {}
    np.testing.assert_array_equal(again.analysis.x, alone.analysis.x)


def test_a_trusted_network_is_the_standard_even_where_the_background_shares_the_bias():
    result = analysed(field=FIELD + BIAS, config=typed(official={"bias_o": 0}))
    assert (result.feedback.bias[:OFFICIAL] == 0).all()
    assert over_told(result) < 1.1
    assert not result.summary["warnings"]


def test_a_dozen_trusted_stations_set_the_level():
    rows = ROWS.assign(network=ROWS.network.mask(ROWS.index < 12, "trusted"))
    result = analysed(rows, FIELD + BIAS, config=typed(trusted={"bias_o": 0}))
    assert result.feedback.bias.iloc[[0, 12, -1]].tolist() == pytest.approx([0, 0, BIAS], abs=0.9)
    assert not result.summary["warnings"]


def test_a_standard_too_small_to_serve_leaves_the_level_in_doubt():
    rows = ROWS.assign(network=ROWS.network.mask(ROWS.index < 3, "trusted"))
    (warning,) = analysed(rows, config=typed(trusted={"bias_o": 0})).summary["warnings"]
    assert "level of the whole analysis" in warning


def test_a_run_that_is_given_its_statistics_only_warns():
    with pytest.warns(UserWarning, match="of network crowd are .* lies between the two"):
        result = analysed(ROWS.assign(x=ROWS.x + CROWD), adaptive=True, **GIVEN)
    assert "bias" not in result.feedback


def test_a_stated_bias_does_what_correcting_the_table_does():
    config = typed(crowd={"bias_o": BIAS})
    told, corrected = (
        analysed(config=config, adaptive=True, **GIVEN),
        analysed(SOUND, config=typed(crowd={}), adaptive=True, **GIVEN),
    )
    np.testing.assert_allclose(told.analysis.x, corrected.analysis.x, atol=1e-6)
    ours, theirs = (one.summary["departures"]["x"]["used"] for one in (told, corrected))
    assert ours["analysis"] == pytest.approx(theirs["analysis"], abs=1e-6)
    assert ours["background"] == pytest.approx(theirs["background"])
    checked = varqc.check_dataset(
        FIELD, ROWS, variable="x", config=config, method="leave-one-out", **GIVEN
    )
    np.testing.assert_allclose(checked.feedback.expected, told.feedback.expected, atol=1e-6)


def test_a_bias_of_zero_leaves_only_a_warning():
    with pytest.warns(UserWarning, match="of network crowd are .* lies between the two"):
        result = analysed(ROWS.assign(x=ROWS.x + BIAS * CROWD), bias_o=0)
    assert "bias" not in result.feedback
    assert over_told(result) > 3


def test_a_step_in_the_background_at_a_coast_is_no_bias():
    rows = SOUND[SOUND.lon > 5.5]
    land = rows.lon > 7.5
    rows = rows.assign(network=np.where(land, "land", "buoy"), x=rows.x + 6 * land)
    assert (~land).sum() >= 30
    assert "bias" not in analysed(rows).feedback


def test_a_bias_by_level_is_interpolated_in_the_logarithm_of_pressure():
    levels = xr.Variable("pressure", [800.0, 200.0], {"units": "hPa"})
    field = FIELD.expand_dims(pressure=2).assign_coords(pressure=levels)
    rows = SOUND[:3].assign(pressure=[800, 400, 200])
    given = GIVEN | {"vertical_length": 0.3, "config": {"bias_o": {"800": -1, "200": 3}}}
    np.testing.assert_allclose(analysed(rows, field, **given).feedback.bias, [-1, 1, 3])


def test_a_wind_cannot_have_one():
    winds = xr.Dataset(dict.fromkeys("uv", FIELD.x))
    with pytest.raises(varqc.InputError, match="is a wind, whose two components"):
        varqc.analyse_dataset(winds, ROWS.assign(u=1.0, v=1.0), variable="u,v=u,v", bias_o=1)


@pytest.mark.slow
def test_sensors_in_towns_are_corrected_whatever_the_order_of_the_rows():
    case = error_twin(1, "biased towns")
    forwards, backwards = (analysed(case.table[::step], case.as_files()[0]) for step in (1, -1))
    assert gap(forwards.feedback) == pytest.approx(BIAS, abs=1)
    np.testing.assert_allclose(forwards.analysis.x, backwards.analysis.x, atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* too few or too alike")
@pytest.mark.parametrize("step", ["h", "-1h"])
def test_a_sparse_time_borrows_the_biases_and_stations_are_not_blamed_for_them(step):
    times = pd.date_range("2020-01-01", periods=2, freq=step)
    field = xr.concat([FIELD.assign_coords(time=time) for time in sorted(times)], "time")
    rows = pd.concat([ROWS.assign(time=times[0]), ROWS[::30].assign(time=times[1])])
    result = analysed(rows, field, track_stations=True)
    first, second = (own for _, own in result.feedback.groupby("analysis_time"))
    assert gap(second) == pytest.approx(gap(first), abs=0.3)
    assert abs(result.station_history.bias.mean()) < 0.1


TRUSTED = typed(official={"bias_o": 0})


def series(*tables):
    """A background with a time for each table, and the tables at those times."""
    times = pd.date_range("2020-01-01", periods=len(tables), freq="D")
    field = xr.concat([FIELD.assign_coords(time=time) for time in times], "time")
    return [own.assign(time=time) for own, time in zip(tables, times, strict=True)], field


def biases(result):
    return result.feedback.groupby("network").bias.mean()


@pytest.mark.parametrize(
    ("coast", "label", "config"),
    [
        (6, "buoy", TRUSTED),
        pytest.param(6, "buoy", {}, marks=pytest.mark.slow),
        pytest.param(6, "", {}, marks=pytest.mark.slow),
        pytest.param(12, "buoy", TRUSTED, marks=pytest.mark.slow),  # the buoys are the most
    ],
)
def test_a_network_that_only_adjoins_a_biased_one_is_left_alone(coast, label, config):
    rows = ROWS.mask(ROWS.lon < coast, SOUND.assign(network=label), axis=0)
    found = analysed(rows, config=config).feedback
    assert (found.bias[rows.lon < coast] == 0).all()
    assert gap(found[rows.lon >= coast]) == pytest.approx(BIAS, abs=1)


@pytest.mark.slow
def test_small_networks_do_not_take_the_bias_of_a_large_one():
    small = SOUND.assign(network=[f"small{number % 5}" for number in SOUND.index])
    rows = pd.concat([ROWS[:OFFICIAL], small[OFFICIAL:275], ROWS[275:]])
    found = biases(analysed(rows, config=TRUSTED))
    assert found[["crowd", "small0"]].tolist() == pytest.approx([BIAS, 0], abs=0.7)


@pytest.mark.slow
def test_a_standard_elsewhere_leaves_the_level_in_doubt():
    rows = ROWS.mask(ROWS.lon < 11, SOUND.assign(network="west " + ROWS.network), axis=0)
    config = typed(**{"west official": {"bias_o": 0}, "west crowd": {}})
    (warning,) = analysed(rows[abs(rows.lon - 11) > 1], config=config).summary["warnings"]
    assert "of network crowd are" in warning and "level of the whole analysis" in warning


@pytest.mark.slow
def test_a_few_ships_do_not_move_the_level():
    ships = ROWS[OFFICIAL:186].assign(station=list("ABC") * 12, network="ship")
    found = biases(analysed(pd.concat([SOUND[186:].assign(network="official"), ships])))
    assert found["official"] == 0 and found["ship"] == pytest.approx(BIAS, abs=1)


@pytest.mark.slow
def test_a_standard_that_quality_control_would_reject_holds_however_wide_the_gap():
    result = analysed(ROWS.assign(x=ROWS.x + 30 * CROWD)[120:], config=TRUSTED)
    assert biases(result)["crowd"] == pytest.approx(BIAS + 30, abs=1)
    assert (result.feedback.status[:30] == "rejected").sum() <= 3


@pytest.mark.slow
def test_two_shores_are_no_standard_for_the_buoys_between_them():
    def at_sea(lon):
        return abs(lon - 11.5) < 1

    sea = at_sea(ROWS.lon)
    rows = SOUND.assign(network=np.where(sea, "buoy", "land"), x=SOUND.x + 6 * sea)
    land = (0 * FIELD.x + ~at_sea(FIELD.lon)).assign_attrs(standard_name="land_area_fraction")
    assert "bias" in analysed(rows).feedback
    assert "bias" not in analysed(rows, FIELD.assign(lsm=land)).feedback


def test_zero_is_a_bias_in_any_units():
    field = xr.Dataset({k: FIELD.x.assign_attrs(units=u) for k, u in {"a": "K", "b": "Pa"}.items()})
    each = dict.fromkeys("ab", GIVEN)
    options = {"variable": ["a=x", "b=x"], "config": {"variables": each}, "method": "background"}
    assert varqc.check_dataset(field, SOUND[:9], bias_o=0, **options).summary["counts"]
    with pytest.raises(varqc.InputError, match="would serve both a and b"):
        varqc.check_dataset(field, SOUND[:9], bias_o=1, **options)


@pytest.mark.slow
def test_a_bias_stands_through_times_that_lack_the_standard_until_it_is_seen_to_have_gone():
    tables = [ROWS[CROWD], ROWS, ROWS[CROWD], ROWS[~CROWD], ROWS[145:], SOUND, SOUND[CROWD]]
    with pytest.warns(UserWarning, match="have 0 active observations of x, and a standard needs 8"):
        result = analysed(*series(*tables), config=TRUSTED)
    found = result.feedback.query("network == 'crowd'").groupby("analysis_time").bias.max()
    assert found.fillna(0).tolist() == pytest.approx([0, BIAS, BIAS, BIAS, 0, 0], abs=0.5)
    assert "kept the earlier bias" in result.summary["analyses"][2]["notes"]["x"]
    assert result.summary["analyses"][4]["estimated"]["x"]["carried_biases"] == [""]


@pytest.mark.slow
def test_networks_that_come_late_are_told_apart_though_each_time_has_its_own_file():
    land = ROWS[ROWS.lon >= 6]
    buoys = SOUND[ROWS.lon < 6].assign(network="buoy")
    result = analysed(*series(land[land.network == "official"], land, pd.concat([land, buoys])))
    found = biases(result)
    assert found["buoy"] == 0
    last = result.feedback.query("analysis_time == analysis_time.max() and network != 'buoy'")
    assert gap(last) == pytest.approx(BIAS, abs=0.7)
    assert all("level of the whole analysis" in one for one in result.summary["warnings"])
    used = result.feedback.query("status == 'used'")
    left = used.observed - used.analysis - used.bias.fillna(0)
    assert result.summary["departures"]["x"]["used"]["analysis"]["mean"] == pytest.approx(
        left.mean()
    )


@pytest.mark.slow
def test_the_history_hands_a_bias_on_to_a_run_that_cannot_measure_it(tmp_path):
    (first, second), field = series(ROWS, ROWS[CROWD])
    whole = analysed([first, second], field, track_stations=True)
    analysed(first, field.isel(time=0), track_stations=True).write(tmp_path, report=False)
    sequel = analysed(second, field.isel(time=1), station_history=tmp_path / "station_history.csv")
    assert sequel.feedback.bias.median() > BIAS / 2
    np.testing.assert_allclose(sequel.analysis.x.squeeze(), whole.analysis.x[1], atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(bias_o = 0|No row is of the type)")
def test_a_sequel_takes_the_latest_bias_or_says_that_it_cannot(tmp_path):
    mended = SOUND[~CROWD | (ROWS.index % 3 == 0)]
    (*earlier, last), field = series(
        ROWS.assign(x=ROWS.x + BIAS * CROWD), mended.assign(x=ROWS.x), ROWS[CROWD]
    )
    first = analysed(earlier, field.isel(time=[0, 1]), track_stations=True, config=TRUSTED)
    first.write(tmp_path, report=False)
    joined = {"station_history": tmp_path / "station_history.csv", "config": TRUSTED}
    sequel = analysed(last, field.isel(time=2), **joined)
    assert sequel.feedback.bias.median() == pytest.approx(BIAS, abs=0.8)
    with pytest.warns(UserWarning, match="history has a network of x with a bias"):
        analysed(last, field.isel(time=2), **joined, **GIVEN, adaptive=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Beside their neighbours")
@pytest.mark.parametrize(
    ("more", "why"),
    [({"passive": True}, "0 active"), ({"qc": "none"}, "only the leave-one-out")],
)
def test_a_standard_that_cannot_serve_is_pointed_out(more, why):
    with pytest.warns(UserWarning, match=why):
        analysed(config=typed(official={"bias_o": 0} | more))


HALF = CROWD & (ROWS.index % 3 == 0)


def two_crowds(first, second):
    """The networks crowd and road with these biases, and the official one."""
    rows = SOUND.assign(network=ROWS.network.mask(HALF, "road"))
    return rows.assign(x=rows.x + first * (CROWD & ~HALF) + second * HALF)


def last_biases(tables, folder=None):
    """Those of the last time, in one run or, with a folder, in the sequel to the first time."""
    tables, field = series(*tables)
    options = {"config": TRUSTED}
    if folder:
        first = analysed(tables.pop(0), field.isel(time=0), track_stations=True, **options)
        first.write(folder, report=False)
        field, options["station_history"] = (
            field.isel(time=slice(1, None)),
            folder / "station_history.csv",
        )
    result = analysed(pd.concat(tables), field, **options)
    rows = result.feedback.query("time == time.max()")
    return rows.groupby("network").bias.mean().fillna(0).to_dict(), result.summary["warnings"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(bias_o = 0|No row is of the type|too few)")
@pytest.mark.parametrize(
    ("tables", "joined", "expected"),
    [
        ([two_crowds(BIAS, 0)[~HALF], two_crowds(0, 0)[HALF]], False, {"road": 0}),
        ([two_crowds(BIAS, 0), two_crowds(0, 0)[CROWD]], True, {"crowd": 0, "road": 0}),
        (
            [two_crowds(BIAS, 0)[rows] for rows in (~HALF, ~CROWD | HALF, CROWD & ~HALF)],
            True,
            {"crowd": BIAS},
        ),
        (
            [ROWS.assign(source="first"), ROWS[CROWD].assign(source="second")],
            False,
            {"crowd": BIAS},
        ),
        (
            [own.assign(platform=own.index.astype(str)) for own in (ROWS[:-40], ROWS[CROWD])],
            False,
            {"crowd": BIAS},
        ),
        ([ROWS, ROWS[~CROWD], ROWS[CROWD][:20]], False, {"crowd": BIAS}),
    ],
    ids=[
        "a newcomer",
        "one is mended",
        "one returns",
        "a label changes",
        "a label for each",
        "a few return",
    ],
)
def test_an_earlier_bias_goes_only_to_the_network_that_had_it(tables, joined, expected, tmp_path):
    assert last_biases(tables, joined and tmp_path)[0] == pytest.approx(expected, abs=0.6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*bias_o = 0")
def test_with_no_standard_a_gap_that_changes_leaves_the_level_in_doubt():
    found, warnings = last_biases([two_crowds(BIAS, 0), two_crowds(3 * BIAS, 0)[CROWD]])
    assert found == pytest.approx({"crowd": 3 * BIAS, "road": 0}, abs=0.8)
    assert any("level of the whole analysis" in one for one in warnings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(bias_o = 0|No row is of the type)")
def test_a_check_warns_of_a_bias_from_other_stations_and_its_record_keeps_the_standard():
    tables, field = series(two_crowds(BIAS, 0)[~HALF], two_crowds(0, 0)[HALF])
    options = {"variable": "x", "method": "leave-one-out"}
    with pytest.warns(UserWarning, match="measured earlier, at other stations"):
        varqc.check_dataset(field, pd.concat(tables), config=TRUSTED, **options)
    config = typed(official={"bias_o": 0}, crowd={}, road={})
    summary = varqc.check_dataset(field, pd.concat(tables), config=config, **options).summary
    assert summary["settings"]["types"]["official"]["variables"]["x"]["bias_o"] == 0


@pytest.mark.slow
def test_many_small_networks_count_as_one(alone):
    small = ROWS.network.mask(CROWD, "provider " + (ROWS.index % 20).astype(str))
    found = analysed(ROWS.assign(network=small)).feedback
    np.testing.assert_allclose(found.bias, alone.feedback.bias)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*It failed")
def test_a_first_member_that_fails_hides_no_network():
    members = xr.concat([FIELD * np.nan, FIELD], pd.Index([0, 1], name="member"))
    found = analysed(field=members).feedback.query("member == 1")
    assert gap(found) == pytest.approx(BIAS, abs=0.6)


def test_a_series_warns_only_of_a_file_that_falls_between_all_its_times():
    tables, field = series(SOUND[:5], SOUND[:5])
    between = tables[0].assign(time=tables[0].time + pd.Timedelta(hours=12))
    with pytest.warns(UserWarning, match="table2 has no report at any of the analysis times"):
        result = varqc.check_dataset(
            field, [*tables, between], variable="x", method="buddy", **GIVEN
        )
    assert len(result.summary["warnings"]) == 1
