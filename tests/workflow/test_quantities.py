"""Rain, fractions and other bounded quantities; rounded values; and errors that come by row."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases import surface
from tests.support import steps
from tests.support.hills import EAST, KELVIN, NORTH, dataset, drawn, settled, stations
from varqc import InputError
from varqc.cli._printing import _lines
from varqc.estimation._ties import find_ties, patch_size
from varqc.grids import EARTH_RADIUS, unit_vectors
from varqc.settings import Settings
from varqc.workflow._misgivings import with_misgivings
from varqc.workflow._transforms import bounded
from varqc.workflow.errors import with_stated_biases
from varqc.workflow.outputs._settings import idle_settings

RAIN = {"units": "mm", "standard_name": "lwe_thickness_of_precipitation_amount"}
STATED = {"sigma_b": 1, "sigma_o": 0.5, "length": 60}
BLOB = np.exp(-((NORTH - 47.5) ** 2 + (EAST - 7.5) ** 2) / 0.5)


def network(count=60):
    return stations(np.random.default_rng(1), count)


def chosen(name, values, attributes, **settings):
    rows = network(3).assign(**{name: np.median(values)})
    case = steps.read(
        dataset(**{name: (values, attributes)}), [rows], Settings(name, None, settings)
    )
    return bounded(case).record.get("chosen", {}).get(name, {})


@pytest.mark.parametrize(
    ("name", "size", "attributes", "expected"),
    [
        ("x", 3, RAIN, {"lower": 0, "transform": "sqrt"}),
        ("tp", 0, {"units": "m"}, {"lower": 0, "transform": "sqrt"}),
        ("x", 3, {"units": "mm/h"}, {"lower": 0, "transform": "sqrt"}),
        ("sde", 1, {}, {"lower": 0, "transform": "sqrt"}),
        ("rh", 90, {"units": "%"}, {"lower": 0, "upper": 100}),
        ("rh", 103, {"units": "%"}, {"lower": 0, "upper": 100}),
        ("rh", 130, {"units": "%"}, {"lower": 0}),
        ("siconc", 1, {"units": "1"}, {"lower": 0, "upper": 1}),
        ("x", 20, {"units": "µg/m³"}, {"lower": 0, "transform": "log", "transform_offset": 2}),
        ("swvl1", 0.4, {"units": "m3 m-3"}, {"lower": 0}),
        ("rain", -1, {"units": "mm"}, {}),
        ("pr", 1, {"standard_name": "air_pressure"}, {}),
        ("x", 1, {"standard_name": "tendency_of_sea_ice_area_fraction"}, {}),
    ],
)
def test_the_choice_for_each_quantity(name, size, attributes, expected):
    assert chosen(name, size * (1 - BLOB / 2), attributes) == expected


def test_the_error_is_not_zero_where_the_analysis_is_clipped():
    rows = pd.DataFrame({"lat": [47.5], "lon": 7.5, "rh": 100.0})
    stated = {"sigma_b": 5, "sigma_o": 1, "length": 150, "qc": "none", "uncertainty": True}
    background = dataset(rh=(100 - 40 * BLOB, {"units": "%"}))
    held, free = (
        varqc.analyse_dataset(background, rows, variable="rh", upper=upper, **stated).analysis
        for upper in (100, "none")
    )
    clipped = (free.rh > 100).values
    assert (free.rh - free.rh_error).max() > 100
    np.testing.assert_allclose(held.rh_error.values[clipped], free.rh_error.values[clipped] / 2)


@pytest.fixture(scope="module")
def visibility():
    """The background, the reports as an airport gives them, and the true visibility at each."""
    rng = np.random.default_rng(0)
    rows = stations(rng, 200)
    background = dataset(vis=(10_000 * np.exp(0.7 * (EAST - 7.5)), {"units": "m"}))
    first = background.vis.interp(lat=("row", rows.lat), lon=("row", rows.lon)).values
    truth = first * np.exp(0.3 * drawn(rng, rows, 50))
    reported = (truth * np.exp(0.05 * rng.normal(size=200))).round().clip(max=9999)
    return background, rows.assign(vis=reported), truth


def test_reports_at_a_ceiling_do_not_drag_the_analysis_down(visibility):
    background, rows, truth = visibility
    result = varqc.analyse_dataset(background, rows, variable="vis")
    found = result.feedback
    assert result.summary["settings"]["ceiling"] == 9999
    first, last = (
        one.vis.interp(lat=("row", rows.lat), lon=("row", rows.lon)).values
        for one in (background, result.analysis)
    )
    np.testing.assert_allclose(
        found.background, np.where(rows.vis < 9999, first, first.clip(0, 9999))
    )
    assert np.linalg.norm(np.log(last / truth)) < np.linalg.norm(np.log(first / truth))
    assert last.max() > 40_000


def test_a_report_at_the_ceiling_agrees_whatever_its_stated_bias(visibility):
    background, rows, _ = visibility
    case = settled(background, rows, "vis", ceiling=9999, bias_o=500, **STATED)
    found = steps.rows_of(with_stated_biases(case))
    clear = ((rows.vis == 9999) & (rows.lon > 8)).to_numpy()
    np.testing.assert_array_equal(found.departure[clear], np.zeros((clear.sum(), 1)))


def test_the_top_of_a_few_coarse_steps_is_no_ceiling():
    rows = network(100).assign(swh=np.where(np.arange(100) < 15, 0.5, 1.0))
    case = steps.read(dataset(swh=(1.6, {"units": "m"})), [rows], Settings("swh", None, {}))
    assert "ceiling" not in bounded(case).record["chosen"]["swh"]


def test_a_missed_fog_on_a_clear_day_stays_where_it_is():
    rng = np.random.default_rng(0)
    rows, fog = stations(rng, 300), BLOB > 0.5
    thick = np.exp(-((rows.lat - 47.5) ** 2 + (rows.lon - 7.5) ** 2) / 0.5)
    truth = 20_000 * np.exp(-5 * thick + 0.05 * rng.normal(size=300))
    background = dataset(vis=(20_000 + 500 * np.sin(EAST), {"units": "m"}))
    rows["vis"] = truth.round(-1).clip(upper=9999)
    found = varqc.analyse_dataset(background, rows, variable="vis").analysis.vis.values
    assert 0 <= found.min() <= found[fog].mean() < 3000
    assert found[BLOB < 0.01].min() > 15_000


def test_a_ceiling_is_only_warned_of_beside_stated_errors(visibility):
    def settled(**settings):
        background, rows, _ = visibility
        case = bounded(steps.read(background, [rows], Settings("vis", None, settings)))
        return len(case.warnings), case.variables["vis"].choices["ceiling"] == 9999

    assert settled(sigma_o=500) == (1, False)
    assert settled(sigma_o=500, ceiling=9999) == settled() == (0, True)
    assert settled(ceiling="none") == settled(sigma_o=500, ceiling="none") == (0, False)


def test_a_stated_size_or_choice_prevails():
    assert chosen("x", BLOB, RAIN, sigma_o=0.2) == chosen("x", BLOB, RAIN, lower="none") == {}
    assert chosen("x", BLOB, RAIN, transform="none") == {"lower": 0}
    assert chosen("x", BLOB, RAIN, height_representativeness=0.001) == {}


def test_an_analysis_past_a_bound_is_warned_of_or_kept_within_and_no_impossible_value_is_used():
    background = dataset(rh=(100 - 30 * BLOB, {"units": "%"}))
    rows = network().assign(rh=[-1, 120, *[100.0] * 58])
    stated = {"variable": "rh", "sigma_b": 10, "sigma_o": 5, "length": 60}
    with pytest.warns(UserWarning, match="beyond the lower|physical bound of 100") as heard:
        free = varqc.analyse_dataset(background, rows, **stated)
    assert len(heard) == 2
    with pytest.warns(UserWarning, match="rh is -1, which is beyond the lower bound of 0"):
        held = varqc.analyse_dataset(background, rows, upper=100, **stated)
    assert list(held.feedback.status[:3]) == ["invalid", "invalid", "used"]
    assert free.analysis.rh.max() > 100.1
    np.testing.assert_allclose(held.analysis.rh, free.analysis.rh.clip(max=100))
    np.testing.assert_allclose(held.feedback.analysis, free.feedback.analysis.clip(upper=100))


@pytest.mark.parametrize(
    ("transform", "expected"), [("sqrt", 9), ("log", 8), (0.25, ((2**0.5 + 2) / 2) ** 4)]
)
def test_one_datum_moves_the_transformed_field_half_way(transform, expected):
    rows = pd.DataFrame({"lat": [47.5], "lon": 7.5, "x": 16.0})
    result = varqc.analyse_dataset(
        dataset(x=(4, RAIN)),
        rows,
        variable="x",
        transform=transform,
        sigma_b=1,
        sigma_o=1,
        length=60,
    )
    row = result.feedback.iloc[0]
    assert (row.observed, row.background, result.analysis.x.units) == (16, 4, "mm")
    found = [row.analysis, result.analysis.x.max(), 4 + result.analysis.x_increment.max()]
    np.testing.assert_allclose(found, expected, rtol=0.01)
    assert transform != "sqrt" or row.sigma_o == pytest.approx(6)


def showers(count=600):
    """Most gauges are dry, the background has faint echoes, and no gauge is bad."""
    rng = np.random.default_rng(1)

    def rain(lat, lon):
        return 2 * np.maximum(0, lat - 48.5) * (1 + 0.5 * np.sin(3 * lon))

    rows = stations(rng, count)
    rows["rain"] = (rain(rows.lat, rows.lon) * rng.lognormal(0, 0.3, count)).round(2)
    echoes = 0.0004 * (rng.random(NORTH.shape) < 0.15)
    return dataset(rain=(0.7 * rain(NORTH, EAST) + echoes, RAIN)), rows


def test_dry_gauges_do_not_shrink_the_errors_and_a_flood_among_them_is_rejected():
    background, rows = showers()
    flooded = rows.lat.idxmin()
    rows.loc[flooded, "rain"] = 50
    result = varqc.analyse_dataset(background, rows, variable="rain")
    rejected = result.feedback.status == "rejected"
    assert rejected[flooded]
    assert rejected.sum() <= 4
    assert result.analysis.rain.min() == 0
    assert "rain: chose lower 0, transform sqrt" in _lines(result.summary)
    plain = settled(background, rows, "rain").record["estimated"]["rain"]
    assert 0.2 < plain["sigma_o"] < 0.7


@pytest.mark.parametrize("seed", range(4))
def test_a_shower_is_kept_though_the_forecast_rains_elsewhere_on_dry_gauges(seed):
    def shower(lat, lon):
        return 10 * np.maximum(1 - ((lat - 47.5) ** 2 + (lon - 9) ** 2 / 2) / 0.25, 0) ** 2

    rng = np.random.default_rng(seed)
    rows = stations(rng, 400)
    rows["rain"] = (shower(rows.lat, rows.lon) * rng.lognormal(0, 0.1, 400)).round(1)
    forecast = np.maximum(7.5 - EAST + 0.3 * np.sin(2 * NORTH), 0) ** 2
    result = varqc.analyse_dataset(dataset(rain=(forecast, RAIN)), rows, variable="rain")
    assert (result.feedback.status == "used").all()
    assert result.analysis.rain.sel(lat=47.5, lon=9) > 6
    assert result.analysis.rain.sel(lon=slice(7.5)).mean() < 0.05 * forecast[EAST <= 7.5].mean()


@pytest.mark.parametrize("seed", [4, 8, 9])
def test_scattered_showers_on_a_dry_forecast_are_not_smoothed_away(seed):
    rng = np.random.default_rng(seed)
    rows, centres = stations(rng, 400), stations(rng, 14)
    across = np.subtract.outer(rows.lon.values, centres.lon.values) / 1.5
    distance = np.hypot(np.subtract.outer(rows.lat.values, centres.lat.values), across)
    rain = np.maximum(1 - distance / 0.22, 0) ** 2 @ rng.uniform(4, 20, 14)
    rows["rain"] = (rain * rng.lognormal(0, 0.15, 400)).round(1)
    result = varqc.analyse_dataset(dataset(rain=(0 * NORTH, RAIN)), rows, variable="rain")
    field = result.analysis.rain.interp(lat=rows.lat.to_xarray(), lon=rows.lon.to_xarray()).values
    assert result.summary["estimated"]["rain"]["length"] < 50
    assert field[rows.rain >= 2].mean() > 10 * field[rows.rain == 0].mean()


def test_dead_gauges_do_not_shorten_the_length_of_widespread_rain():
    rng = np.random.default_rng(0)
    rows = stations(rng, 500)
    rain = (3 * (rows.lon - 7.5).clip(0, 1) * (1 + 0.1 * drawn(rng, rows, 200))).round(2)
    rows["rain"] = rain * (rng.random(500) > 0.1)
    places = EARTH_RADIUS * unit_vectors(rows.lat, rows.lon)
    values = np.sqrt(rows.rain.to_numpy())
    ties = find_ties(values, values)
    assert patch_size(ties, ties.informative, places, values, values) > 80
    assert patch_size(ties, ties.informative, places, values, 0.3 * values) == np.inf


def test_an_idle_setting_tells_which_choice_it_takes_from_the_run():
    background, rows = showers()
    idle = {"threshold": 2, "height_representativeness": 0.001}
    case = settled(background, rows, "rain", **idle)
    size, method = idle_settings(case)
    assert size.endswith("stops it from choosing a transform or bounds.")
    assert method.endswith("turns off the leave-one-out check.")


def test_a_cloud_at_few_of_the_soundings_gives_an_estimate():
    rng, levels = np.random.default_rng(0), np.array([1000.0, 850, 700, 500])
    rows = stations(rng, 50)
    rows["cloud"] = 30 * (1 - (rows.lat - 47.5) ** 2 - (rows.lon - 7.5) ** 2 / 2).clip(lower=0)
    assert 5 < (rows.cloud > 0).sum() < 15
    rows = rows.merge(pd.DataFrame({"pressure_hPa": levels}), "cross")
    rows["cloud"] *= rng.lognormal(0, 0.1, len(rows))
    background = dataset(cloud=(10 + NORTH - 47.5, {})).expand_dims(level=levels)
    background.level.attrs["units"] = "hPa"
    found = settled(background, rows, "cloud").record["estimated"]["cloud"]
    assert 10 < found["length"] < 200


def test_concentrations_that_read_zero_are_not_rejected_for_their_logarithm():
    rng = np.random.default_rng(0)
    rows = stations(rng, 300)
    truth = 2 * np.exp(0.5 * (rows.lat - 47.5) + 0.5 * drawn(rng, rows, 60))
    rows["no2"] = np.maximum(np.rint(truth + rng.normal(size=300)), 0)
    background = dataset(no2=(2 * np.exp(0.5 * (NORTH - 47.5)), {"units": "ppb"}))
    result = varqc.analyse_dataset(background, rows, variable="no2")
    assert (result.feedback.status == "rejected").sum() <= 2
    assert np.std(result.feedback.analysis - truth) < 0.45  # with a logarithm it is 0.56
    case = bounded(steps.read(background, [rows], Settings("no2", None, {})))
    assert case.record["chosen"]["no2"]["transform_offset"] == 1


def polluted(seed, additive, count=200):
    """A background of ozone, and stations at which its error is a sum or a factor."""
    rng = np.random.default_rng(seed)
    background = dataset(o3=(30 * np.exp(0.7 * rng.normal(size=NORTH.shape)), {"units": "ppb"}))
    rows = stations(rng, count)
    model = background.o3.interp(lat=("row", rows.lat), lon=("row", rows.lon)).values
    error = drawn(rng, rows, 60) + 0.3 * rng.normal(size=count)
    value = model + 3 * error + 8 if additive else model * np.exp(0.4 * error)
    return background, rows.assign(o3=value, station=[f"S{n}" for n in range(count)])


@pytest.mark.slow
@pytest.mark.parametrize(("additive", "transform"), [(True, "none"), (False, "log")])
def test_a_concentration_takes_the_transform_that_its_errors_call_for(additive, transform):
    summary = varqc.analyse_dataset(*polluted(0, additive), variable="o3").summary
    assert summary["chosen"]["o3"]["transform"] == transform
    assert ("far better than log" in summary.get("notes", {}).get("o3", "")) == additive


def hourly(*inputs):
    times = pd.date_range("2020-01-01", periods=len(inputs), freq="h", name="time")
    backgrounds, tables = zip(*inputs, strict=True)
    rows = pd.concat([table.assign(time=time) for table, time in zip(tables, times, strict=True)])
    return xr.concat(backgrounds, times), rows.reset_index(drop=True)


@pytest.mark.slow
def test_one_transform_holds_through_a_series_and_into_its_sequel(tmp_path):
    background, rows = hourly(polluted(0, True, 10), polluted(1, True), polluted(2, False))
    tracked = {"variable": "o3", "track_stations": True}
    whole = varqc.analyse_dataset(background, rows, **tracked)
    assert [one["chosen"]["o3"]["transform"] for one in whole.summary["analyses"]] == ["none"] * 3
    varqc.analyse_dataset(background.isel(time=[0, 1]), rows, **tracked).write(tmp_path)
    history = tmp_path / "station_history.csv"
    sequel = varqc.analyse_dataset(
        background.isel(time=2), rows, variable="o3", station_history=history
    )
    np.testing.assert_allclose(sequel.analysis.o3.squeeze(), whole.analysis.o3[2], rtol=1e-6)


@pytest.mark.slow
def test_a_series_whose_offsets_differ_is_repeated_from_its_summary():
    background, rows = polluted(0, False)
    inputs = hourly((background, rows), (background * 5, rows.assign(o3=5 * rows.o3)))
    inputs[0].o3.attrs["units"] = "ppb"
    first = varqc.analyse_dataset(*inputs, variable="o3")
    assert len({one["chosen"]["o3"]["transform_offset"] for one in first.summary["analyses"]}) == 2
    again = varqc.analyse_dataset(*inputs, config=first.summary)
    np.testing.assert_array_equal(again.analysis.o3, first.analysis.o3)
    sized = varqc.analyse_dataset(*inputs, config=first.summary, sigma_o=0.1).summary["settings"]
    assert (sized["transform"], sized["lower"], sized["transform_offset"]) == ("log", 0, 3)


def test_exact_zeros_among_departures_have_no_say():
    rng = np.random.default_rng(0)
    rows = stations(rng, 900)
    d = np.where(rows.lat > 48, 2 * drawn(rng, rows, 30) + rng.normal(size=900), 0)
    found = varqc.diagnostics.estimate(d, lat=rows.lat, lon=rows.lon)
    np.testing.assert_allclose([found.sigma_b, found.sigma_o[0]], [2, 1], rtol=0.25)


def test_rounding_counts_as_an_error_of_observation_though_most_departures_are_the_same():
    rng = np.random.default_rng(0)
    rows = stations(rng, 500)
    d = np.rint(0.4 * drawn(rng, rows, 50))
    assert (d == 0).mean() > 0.5
    found = settled(dataset(t=(280, KELVIN)), rows.assign(t=280 + d)).record["estimated"]["t"]
    assert found["sigma_o"] == pytest.approx(12**-0.5, rel=0.1)
    assert found["sigma_b"] == pytest.approx(d.std(), rel=0.3)


def test_many_rejections_are_warned_of_though_dry_gauges_outnumber_them():
    with pytest.warns(UserWarning, match="do not merely agree with the background were rejected"):
        varqc.check_dataset(
            *showers(), variable="rain", method="background", sigma_b=0.01, sigma_o=0.01, length=60
        )


@pytest.mark.parametrize("factor", [1e-3, 1, 1e3])
def test_estimates_out_of_proportion_are_warned_of(factor):
    rng = np.random.default_rng(0)
    rows = stations(rng, 100)
    rows["t"] = 280 + drawn(rng, rows, 60) + 0.5 * rng.normal(size=100)
    case = settled(dataset(t=(280, KELVIN)), rows, sigma_b=factor, sigma_o=factor / 2, length=60)
    warnings = with_misgivings(case.replace(record={"estimated": {"t": {}}})).warnings
    assert ["out of proportion" in one for one in warnings] == [True] * (factor != 1)


def test_a_background_with_no_error_to_speak_of_gets_a_warning_and_no_refusal():
    rows = network(200).assign(t=280 + np.random.default_rng(3).normal(size=200))
    with pytest.warns(UserWarning, match="do not determine"):
        result = varqc.check_dataset(dataset(t=(280, KELVIN)), rows, variable="t", method="buddy")
    assert result.summary["settings"]["sigma_o"] == pytest.approx(1, rel=0.15)


def test_errors_and_flags_by_row():
    rows = network(6).assign(**{"t [degF]": 44.0, "error": [1.8, 9, None, -1, 1.8, 1.8]})
    rows["qc"] = ["0", "1.0", "", "0", "4", "B"]
    given = {"sigma_o_column": "error", "flag_column": "qc", "flag_accept": [0, 1]}
    found = steps.rows_of(settled(dataset(t=(280, KELVIN)), rows, **STATED, **given))
    np.testing.assert_allclose(found.columns["sigma_o"][:3, 0], [1, 5, 0.5])
    assert list(found.status) == ["used"] * 3 + ["invalid"] * 3
    assert found.fault[4] == "qc is '4', which is not an accepted flag"


@pytest.mark.parametrize("flag", ["M", "?"])
def test_a_flag_that_could_stand_for_a_missing_number_is_still_a_flag(flag):
    rows = network(3).assign(t=280.0, qc=["V", flag, "NA"])
    case = settled(dataset(t=(280, KELVIN)), rows, **STATED, flag_column="qc", flag_accept=["V"])
    assert list(steps.rows_of(case).status) == ["used", "invalid", "used"]


@pytest.mark.parametrize(
    ("variable", "units", "columns", "expected"),
    [
        ("u,v", "m s-1", {"wind_dir": 90, "wind_speed_kt": 1}, 4 * 1852 / 3600),
        ("u,v", "m s-1", {"u_kt": 1, "v_kt": 1}, 4 * 1852 / 3600),
        ("u", "m2 s-2", {"u [m]": 0.1}, 4 * 9.80665),
        ("u", "kg m-2 s-1", {"u [mm/h]": 3600}, 4 / 3600),
    ],
)
def test_errors_with_no_units_have_those_of_the_values(variable, units, columns, expected):
    background = dataset(u=(1, {"units": units}), v=(1, {"units": units}))
    rows = network(2).assign(**columns, error=4)
    case = settled(background, rows, variable, **STATED, sigma_o_column="error")
    np.testing.assert_allclose(steps.rows_of(case).columns["sigma_o"], expected)


def test_the_errors_of_departures_in_other_units_are_converted_with_them():
    rows = network(4)
    tables = [rows[:2].assign(d_K=1, error=1), rows[2:].assign(d_degF=-1, error=1.8)]
    found = varqc.check_dataset(
        None, tables, variable="d", method="background", sigma_o_column="error", **STATED
    )
    np.testing.assert_allclose(found.feedback.sigma_o, 1)


def test_sigma_b_on_levels_of_its_own_is_matched_by_level():
    def background(levels):
        plane = dataset(t=(280, KELVIN), s=(1, {"units": "K"}))
        t = plane.t.expand_dims(level=[850.0, 500]).copy()
        s = plane.s * xr.DataArray([3.0, 1], {"other": levels})
        t.level.attrs["units"] = s.other.attrs["units"] = "hPa"
        return xr.Dataset({"t": t, "s": s})

    rows = network(2).assign(t=280.0, pressure_hPa=[850, 500])
    given = {"sigma_b_field": "s", "length": 60, "vertical_length": 0.4}
    case = settled(background([500.0, 850]), rows, **given)
    np.testing.assert_allclose(steps.rows_of(case).columns["sigma_b"][:, 0], [1, 3])
    with pytest.raises(InputError, match="same grid and levels"):
        settled(background([50.0, 85]), rows, **given)


def test_iodas_own_errors_are_found_by_their_group():
    rows = network(2).assign(**{"t": 280.0, "ObsError/q": 9, "ObsError/t": [1, 2]})
    case = settled(dataset(t=(280, KELVIN)), rows, **STATED, sigma_o_column="ObsError")
    assert list(steps.rows_of(case).columns["sigma_o"][:, 0]) == [1, 2]


def test_sigma_b_as_a_field():
    background = dataset(t=(280, KELVIN), spread=(1.8 * (NORTH - 45), {"units": "degF"}))
    rows = pd.DataFrame({"lat": [47.0], "lon": 7.5, "t": 285.0})
    result = varqc.analyse_dataset(
        background, rows, variable="t", sigma_b_field="spread", sigma_o=1, length=60, qc="none"
    )
    increment = result.analysis.t_increment.sel(lon=7.5)
    apart = 111.2 / 60
    expected = [0, 4, 3 * 2 * (1 + apart) * np.exp(-apart)]
    np.testing.assert_allclose(increment.sel(lat=[45, 47, 48]), expected, atol=0.02)


def test_the_length_is_estimated_beside_a_field_of_sigma_b():
    background, lengths = dataset(t=(280, KELVIN), s=(NORTH - 44, {})), []
    for rng in map(np.random.default_rng, range(3)):
        rows = stations(rng, 400)
        rows["t"] = 280 + (rows.lat - 44) * drawn(rng, rows, 60) + 0.5 * rng.normal(size=400)
        found = settled(background, rows, sigma_b_field="s").record["estimated"]["t"]
        assert "sigma_b" not in found
        lengths.append(found["length"])
    assert np.median(lengths) == pytest.approx(60, rel=0.15)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"transform": "cube"}, "Choose from none, sqrt, log"),
        ({"transform": 2}, "from 0 to 1"),
        ({"transform": "log"}, "no logarithm. Give a transform_offset"),
        ({"transform": "sqrt", "method": "corrections"}, "field's own units"),
        ({"lower": 5, "upper": 1}, "must be under upper"),
        ({"sigma_o_column": "eror"}, "Did you mean error"),
        ({"sigma_o": "error"}, "give sigma_o_column"),
        ({"flag_column": "error"}, "Give flag_accept"),
        ({"sigma_b_field": "signed"}, "Leave out either"),
        ({"sigma_b_field": "signed", "sigma_b": None}, "negative or missing"),
    ],
)
def test_bad_settings(given, message):
    background = dataset(x=(NORTH - 45, {}), signed=(NORTH - 47, {}))
    settings = STATED | {"variable": "x", "method": "background"} | given
    with pytest.raises(InputError, match=message):
        varqc.check_dataset(background, network(3).assign(x=2.0, error=1), **settings)


@pytest.mark.slow
def test_an_hour_of_real_rain(data):
    background, rows, variable = surface.radolan(data)
    result = varqc.analyse_dataset(background, rows, variable=variable, cross_validate=5)
    rows = result.feedback
    assert (rows.observed - rows.cross_validated).abs().mean() <= 0.110
    assert (rows.status[rows.observed >= 1] == "rejected").sum() <= 6
    assert result.analysis.rain.min() >= 0


@pytest.mark.slow
def test_true_statistics_are_consistent_in_the_units_of_their_transform():
    rng = np.random.default_rng(0)
    rows = stations(rng, 600)
    rows["o3"] = 30 * np.exp(drawn(rng, rows, 20) + 0.5 * rng.normal(size=600))
    told = {"transform": "log", "sigma_b": 1, "sigma_o": 0.5, "length": 20, "qc": "none"}
    fine = dataset(o3=(30, {"units": "ppb"})).interp(
        lat=np.linspace(45, 50, 61), lon=np.linspace(5, 10, 61)
    )
    found = varqc.analyse_dataset(fine, rows, variable="o3", **told).summary["departures"]["o3"]
    np.testing.assert_allclose(list(found["consistency"].values()), 1, atol=0.1)
