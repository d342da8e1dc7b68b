"""A background error that is a sum of shapes: stated, and estimated."""

import json

import numpy as np
import pandas as pd
import pytest

import varqc
from cases import lows
from tests.support import steps
from tests.support.hills import EAST, KELVIN, NORTH, correlation, dataset, drawn, settled, stations
from varqc import InputError, checks
from varqc.settings import Settings, shapes_as_text
from varqc.workflow._model import Data
from varqc.workflow._sets import row_sets
from varqc.workflow.errors import (
    _shapes,
    background_covariance,
    departure_covariance,
    increments_at_nodes,
    increments_at_rows,
    zero_increment,
)

EVERY = (
    "scale:1:80,scale:0.7:200,bias:0.5,displacement:20:200,amplitude:0.002:80,lapse-rate:0.002,"
    "displacement:30:80:30,lapse-rate:0.001:200,height:1:80:500,property:0.8:80:0.5:lsm,"
    "contrast:0.1,steepness:20:80:40"
)


def front(lat, lon):
    return 280 + 8 * np.tanh((lat - 47.5 + 0.3 * np.sin(lon)) / 0.6)


def hilly():
    ground = 600 * (1 + np.sin(EAST) * np.cos(NORTH))
    land = np.clip(EAST - 6, 0, 1)
    return dataset(t=(front(NORTH, EAST), KELVIN), orog=(ground, {"units": "m"}), lsm=(land, {}))


def found(background, rows, **settings):
    return settled(background, rows, **settings).record["estimated"]["t"]


def kinds(estimate):
    return {shape["kind"]: shape for shape in estimate.get("shapes", [])}


def test_b_and_s_agree_for_every_kind_of_shape():
    rng = np.random.default_rng(0)
    rows = stations(rng, 30).assign(t=280.0, elevation=rng.uniform(0, 2000, 30))
    case = settled(hilly(), rows, shapes=EVERY, sigma_o=0.5, height_representativeness=0.001)
    ((observations, data),) = row_sets(case)
    _, exact = checks.departures(zero_increment(case), background_covariance(case), observations)
    ours = departure_covariance(case, [Data.at(data.variable, np.arange(30))]).dense()
    scale = np.sqrt(np.outer(ours.diagonal(), ours.diagonal()))
    np.testing.assert_allclose(ours / scale, exact[:30, :30] / scale, atol=0.03)
    sigma_b = data.variable.rows.columns["sigma_b"]
    assert data.variable.choices["sigma_b"] == pytest.approx(np.sqrt(np.mean(sigma_b**2)))


def test_a_station_on_the_ground_at_a_node_gets_that_nodes_increment():
    background, rng = hilly(), np.random.default_rng(0)
    nodes = background.to_dataframe().reset_index().iloc[::7].rename(columns={"orog": "elevation"})
    case = settled(background, nodes, shapes=EVERY, sigma_o=0.5)
    state = {"t": rng.normal(size=zero_increment(case)["t"].shape)}
    variable = case.variables["t"]
    at_rows = increments_at_rows(variable, state, variable.taking_part)[:, 0]
    at_nodes = increments_at_nodes(variable, state)["t"].ravel()[::7]
    np.testing.assert_allclose(at_rows, at_nodes[variable.rows.number], atol=1e-9)


@pytest.mark.parametrize(("seed", "bad", "signs"), [(0, 0, [1]), (1, 0.2, [-1, 1]), (2, 0.1, [1])])
def test_on_one_soar_the_analysis_is_as_good_as_the_one_that_is_told(seed, bad, signs):
    rng = np.random.default_rng(seed)
    rows = stations(rng, 700).assign(elevation=rng.uniform(0, 2000, 700))
    truth, wrong = 2 * drawn(rng, rows, 60), (rng.random(700) < bad) | (np.arange(700) >= 400)
    d = truth + rng.normal(size=700) + wrong * rng.choice(signs, 700) * rng.uniform(5, 18, 700)
    background = hilly()[["t"]]
    rows["t"] = d + background.t.interp(lat=("row", rows.lat), lon=("row", rows.lon)).values
    estimate = found(background, rows[:400])
    del estimate["uncertainty"]
    case = settled(background, rows, **estimate)
    variable = case.variables["t"]
    S = departure_covariance(case, [Data.at(variable, np.argsort(variable.rows.number))]).dense()
    errors = [
        M[400:, ~wrong] @ np.linalg.solve(M[~wrong][:, ~wrong], d[~wrong]) - truth[400:]
        for M in (S, 4 * correlation(rows, 60) + np.eye(700))
    ]
    assert np.linalg.norm(errors[0]) < 1.03 * np.linalg.norm(errors[1])


@pytest.fixture(scope="module")
def displaced():
    """The front lies about 25 km from where the background has it, and a tenth are bad."""
    rng = np.random.default_rng(0)
    rows = stations(rng, 400)
    t = front(rows.lat + 25 / 111 * drawn(rng, rows, 150), rows.lon) + 0.5 * drawn(rng, rows, 50)
    return rows.assign(t=t + 0.3 * rng.normal(size=400) + 8 * (np.arange(400) % 10 == 1))


def test_a_displaced_front_is_found_among_gross_errors(displaced):
    estimate = found(hilly()[["t"]], displaced)
    assert 12 < kinds(estimate)["displacement"]["sigma"] < 50
    assert estimate["sigma_o"] == pytest.approx(0.3, rel=0.25)
    assert "shapes" not in found(hilly()[["t"]], displaced, shapes="none")
    assert "shapes" not in found(hilly()[["t"]], displaced, length=60)


@pytest.mark.parametrize("kind", ["not there", "220 km away"])
def test_a_low_that_is_wrong_by_more_than_a_small_shift_is_mended(kind):
    """With a displacement and no steepness, such twins have three or four times the error."""
    wrong, right = lows.errors(0, varqc.analyse_dataset, **lows.LOWS[kind])
    assert wrong < 1.6 * right


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_shift_that_proves_long_only_at_the_second_fit_has_its_slopes_averaged(monkeypatch):
    shifts = iter([5.0, 40.0, 40.0])  # in km, where a cell is about 25

    def fitted(data, fits, bias, shapes, known):
        shape = next(one for one in shapes if one["kind"] == "displacement")
        return _shapes.Found([shape | {"sigma": next(shifts)}], None, [fits[0].sigma_o])

    monkeypatch.setattr(_shapes, "_fitted", fitted)
    rng = np.random.default_rng(0)
    rows = stations(rng, 100)
    rows["t"] = rows.lat + drawn(rng, rows, 60) + 0.3 * rng.normal(size=100)
    case = settled(dataset(t=(NORTH, KELVIN)), rows, stretch="none")
    assert case.record["estimated"]["t"]["shapes"][0]["scale"] == 40


def test_a_snow_line_that_moved_by_its_own_width_does_not_overshoot():
    """With the background's own slopes, the deepest is 1.26 m and the error 0.74 of its own."""
    nodes, deepest, errors = pd.DataFrame({"lat": NORTH.ravel(), "lon": EAST.ravel()}), [], []
    for rng in map(np.random.default_rng, range(8)):
        shift = 0.5 * drawn(rng, nodes, 60).reshape(NORTH.shape)
        background, truth = (
            dataset(sde=(np.clip(NORTH - 47 + moved, 0, 0.5), {"units": "m"}))
            for moved in (0, shift)
        )
        rows = stations(rng, 150)
        depth = truth.sde.interp(lat=("row", rows.lat), lon=("row", rows.lon)).values
        rows["sde"] = (depth + (depth > 0) * rng.normal(0, 0.02, 150)).clip(0).round(2)
        analysis = varqc.analyse_dataset(background, rows, variable="sde").analysis
        after, before = (np.linalg.norm(one.sde - truth.sde) for one in (analysis, background))
        deepest.append(analysis.sde.max())
        errors.append(after / before)
    assert max(deepest) < 0.85
    assert np.sqrt(np.mean(np.square(errors))) < 0.6


def test_a_wild_value_counts_as_if_it_were_deleted(displaced):
    def sizes(rows):
        estimate = found(hilly()[["t"]], rows)
        return [estimate["sigma_o"], estimate["sigma_b"], kinds(estimate)["displacement"]["sigma"]]

    spoilt = [displaced.assign(t=displaced.t + x * (displaced.index == 5)) for x in (-100, 3e5)]
    np.testing.assert_allclose(list(map(sizes, spoilt)), [sizes(displaced.drop(5))] * 2, rtol=0.02)


def test_a_bias_is_found_and_does_not_lengthen_the_rest():
    rng = np.random.default_rng(0)
    rows = stations(rng, 400)
    rows["t"] = 285 + drawn(rng, rows, 25) + 0.3 * rng.normal(size=400)
    estimate = found(dataset(t=(280, KELVIN)), rows)
    assert kinds(estimate)["bias"]["sigma"] == pytest.approx(5, rel=0.3)
    assert estimate["length"] < 40


def test_a_field_on_one_pressure_level_may_have_shapes(displaced):
    background = hilly()[["t"]].expand_dims(pressure=[850.0])
    background.pressure.attrs["units"] = "hPa"
    assert "displacement" in kinds(found(background, displaced.assign(pressure=850)))


def test_two_scales_are_told_apart():
    rng = np.random.default_rng(0)
    rows = stations(rng, 1000)
    d = drawn(rng, rows, 15) + 6 * drawn(rng, rows, 200) + 0.2 * rng.normal(size=1000)
    estimate = found(dataset(t=(280, KELVIN)), rows.assign(t=280 + d))
    lengths = [shape.get("length", np.inf) for shape in estimate["shapes"]]
    assert min(lengths) < 30
    assert max(lengths) > 100


def speeds(seed, factor, spread=0.0, rows=None):
    """A rough field of winds, and stations whose truth is it times ``factor`` ± ``spread``."""
    rng = np.random.default_rng(seed)
    background = dataset(s=(6 * np.exp(0.4 * rng.normal(size=NORTH.shape)), {"units": "m s-1"}))
    rows = stations(rng, 300) if rows is None else rows
    model = background.s.interp(lat=("row", rows.lat), lon=("row", rows.lon)).values
    truth = model * (factor + spread * drawn(rng, rows, 100))
    return background, rows.assign(s=truth + 0.3 * rng.normal(size=len(rows)))


@pytest.mark.slow
def test_a_background_that_is_wrong_by_a_factor_is_corrected_by_one():
    background, rows = speeds(0, 0.7)
    result = varqc.analyse_dataset(background, rows, variable="s")
    assert "contrast" in kinds(result.summary["estimated"]["s"])
    # Two coefficients from 300 data with σ_o = 0.3 leave about 0.03. An offset leaves 0.7.
    assert np.sqrt(((result.analysis.s - 0.7 * background.s) ** 2).mean()) < 0.1


@pytest.mark.slow
def test_detail_that_is_noise_does_not_flatten_the_background_where_no_station_is():
    rng = np.random.default_rng(0)
    truth = np.where(EAST < 8.5, 4.0, 12.0)
    noisy = (truth + (EAST < 8.5) * rng.normal(size=EAST.shape)).clip(0.5)
    rows = stations(rng, 400).query("lon < 8").assign(s=lambda own: rng.normal(4, 0.3, len(own)))
    result = varqc.analyse_dataset(dataset(s=(noisy, {"units": "m s-1"})), rows, variable="s")
    assert np.abs(result.analysis.s.sel(lon=10) - 12).mean() < 0.5


@pytest.mark.slow
def test_errors_may_follow_the_size_of_a_field_that_is_never_zero():
    estimate = settled(*speeds(0, 1, spread=0.2), "s").record["estimated"]["s"]
    assert kinds(estimate)["amplitude"]["sigma"] == pytest.approx(0.2, rel=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("unseen", ["the rest of the grid", "a storm"])
def test_no_factor_is_carried_to_what_the_stations_did_not_sample(unseen):
    rows = stations(np.random.default_rng(1), 300)
    share = 0.6 if unseen == "the rest of the grid" else 0.93
    background, rows = speeds(0, 0.7, rows=[45, 5] + share * (rows - [45, 5]))
    if unseen == "a storm":
        background.s[-1, -3:] = 60
    estimate = settled(background, rows, "s").record["estimated"]["s"]
    assert not {"contrast", "amplitude"} & kinds(estimate).keys()


def test_the_recorded_settings_repeat_the_run(displaced, tmp_path):
    first = varqc.analyse_dataset(hilly()[["t"]], displaced, variable="t")
    first.write(tmp_path, report=False)
    recorded = json.loads((tmp_path / "summary.json").read_text())["settings"]
    assert recorded["shapes"] == json.loads(first.analysis.attrs["varqc_shapes"])
    again = varqc.analyse_dataset(hilly()[["t"]], displaced, config=tmp_path / "summary.json")
    assert again.summary["estimated"] == {}
    assert again.summary["warnings"] == first.summary["warnings"]
    np.testing.assert_array_equal(again.analysis.t, first.analysis.t)


def test_sigma_o_is_estimated_beside_stated_shapes_and_another_sigma_b_is_idle(displaced):
    stated = {"variable": "t", "shapes": "scale:0.5:50,displacement:25:150", "method": "background"}
    with pytest.warns(UserWarning, match="sigma_b .* has no effect"):
        result = varqc.check_dataset(hilly()[["t"]], displaced, sigma_b=7, **stated)
    assert result.summary["settings"]["sigma_o"] == pytest.approx(0.3, rel=0.25)
    unstated = varqc.check_dataset(hilly()[["t"]], displaced, **stated)
    assert result.summary["settings"] == unstated.summary["settings"]


def test_the_text_of_shapes_is_read_back():
    shapes = Settings("t", None, {"shapes": EVERY}).choices["t"][""]["shapes"]
    assert shapes[3] == {"kind": "displacement", "sigma": 20, "length": 200}
    assert shapes_as_text(shapes) == EVERY


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ("scale:1", "takes sigma, length"),
        ("scales:1:100", "Did you mean scale"),
        ("scale:one:100", "Give a list of tables"),
        ("bias:1:2", "Give a list of tables"),
        ("bias:1", "No entry .* has a length"),
        ("scale:-1:100", "sigma of entry 1 .* must be positive"),
        ([{"sigma": 1}], "a table with a kind"),
        (5, "a list of tables"),
        ("height:1:100:500", "needs the stations' heights"),
        ("property:1:100:1:snow", "snow"),
    ],
)
def test_bad_shapes(shapes, message):
    rows = stations(np.random.default_rng(0), 3).assign(t=280.0)
    with pytest.raises(InputError, match=message):
        steps.rows_of(settled(hilly()[["t"]], rows, shapes=shapes, sigma_o=1))
