"""Repeating a run from its summary."""

import json

import numpy as np
import pandas as pd
import pytest

import varqc
from cases.networks import twin
from tests.support.hills import KELVIN, dataset, drawn, stations
from tests.workflow.test_borrowing import TIMES
from varqc.settings import Settings

BACKGROUND, ROWS = twin(0, 200, 2, bad=0.15).as_files()


def test_a_series_estimates_all_again_though_some_of_its_estimates_agree():
    rng = np.random.default_rng(0)
    rows = stations(rng, 200).assign(elevation_m=rng.uniform(0, 2000, 200))
    rows["t"] = 280 - 0.0065 * rows.elevation_m + drawn(rng, rows, 50) + rng.normal(0, 0.3, 200)
    rows = pd.concat(
        [rows[:5].assign(time=TIMES[0], elevation_m=np.nan), rows.assign(time=TIMES[1])]
    )
    background = dataset(t=(280, KELVIN)).expand_dims(time=TIMES[:2])
    with pytest.warns(UserWarning, match="too few"):
        first = varqc.analyse_dataset(background, rows, variable="t")
        again = varqc.analyse_dataset(background, rows, config=first.summary)
    assert first.summary["settings"]["sigma_o"] > 0 and first.summary["settings"]["shapes"] is None
    np.testing.assert_array_equal(again.analysis.t, first.analysis.t)


@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_a_check_of_fields_in_different_units_is_repeated_and_keywords_override_the_record():
    background = BACKGROUND.assign(x=BACKGROUND.x.assign_attrs(KELVIN), y=BACKGROUND.x)
    inputs, sizes = (background, ROWS.assign(y=ROWS.x)), {"sigma_b": 2, "sigma_o": 1}
    config = {"length": 170, "method": "buddy", "variables": {"x": sizes, "y": sizes}}
    first = varqc.check_dataset(*inputs, config=config)
    again = varqc.check_dataset(*inputs, config=first.summary)
    pd.testing.assert_frame_equal(again.feedback, first.feedback)
    assert again.summary == first.summary

    changed = varqc.check_dataset(*inputs, config=first.summary, length=300, prior=0.2).summary
    assert changed["settings"]["length"] == 300
    idle = [one for one in changed["warnings"] if "no effect" in one]
    assert idle == ["prior (--prior) has no effect on this run."]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100], "is not valid JSON"),
        (lambda text: '{"sigma_b": 2}', "holds no record of a run's settings"),
        (lambda text: "[]", "holds no record of a run's settings"),
        (lambda text: text.replace('"variables"', '"fields"'), "not laid out as a summary is"),
        (lambda text: text.replace('"length": 170.0', '"length": -1'), "length in .*summary.json"),
    ],
)
def test_a_damaged_summary_is_refused(damage, message, tmp_path):
    given = {"variable": "x", "method": "buddy", "sigma_b": 2, "sigma_o": 1, "length": 170}
    text = json.dumps(varqc.check_dataset(BACKGROUND, ROWS, **given).summary)
    (tmp_path / "summary.json").write_text(damage(text))
    with pytest.raises(varqc.InputError, match=message):
        varqc.check_dataset(BACKGROUND, ROWS, config=tmp_path / "summary.json")


def test_a_summary_whose_method_has_no_reason_is_refused():
    given = {"variable": "x", "method": "buddy", "sigma_b": 2, "sigma_o": 1, "length": 170}
    summary = varqc.check_dataset(BACKGROUND, ROWS, **given).summary | {"quality_control": {}}
    with pytest.raises(varqc.InputError, match="not laid out as a summary is"):
        Settings(None, summary, command="check")


def test_a_length_replaces_the_recorded_shapes():
    given = {"variable": "x", "sigma_o": 1, "adaptive": True}
    first = varqc.analyse_dataset(BACKGROUND, ROWS, shapes="scale:3:100,scale:4:400", **given)
    again = varqc.analyse_dataset(BACKGROUND, ROWS, config=first.summary, length=170)
    stated = varqc.analyse_dataset(BACKGROUND, ROWS, sigma_b=5, length=170, **given)
    np.testing.assert_array_equal(again.analysis.x, stated.analysis.x)


def test_a_field_of_errors_replaces_the_recorded_size():
    background = BACKGROUND.assign(spread=0 * BACKGROUND.x + 2)
    given = {"variable": "x", "sigma_o": 1, "length": 170, "adaptive": True}
    first = varqc.analyse_dataset(background, ROWS, **given)
    again = varqc.analyse_dataset(background, ROWS, config=first.summary, sigma_b_field="spread")
    stated = varqc.analyse_dataset(background, ROWS, sigma_b=2, **given)
    np.testing.assert_allclose(again.analysis.x, stated.analysis.x, atol=0.01)


def test_a_penalty_of_the_users_own_must_be_given_again():
    given = {"variable": "x", "sigma_b": 2, "sigma_o": 1, "length": 170}
    first = varqc.analyse_dataset(BACKGROUND, ROWS, penalty=varqc.Gaussian(), **given)
    with pytest.raises(varqc.InputError, match=r"its own penalty.*Pass penalty="):
        varqc.analyse_dataset(BACKGROUND, ROWS, config=first.summary)
    again = varqc.analyse_dataset(BACKGROUND, ROWS, config=first.summary, penalty=varqc.Gaussian())
    np.testing.assert_array_equal(again.analysis.x, first.analysis.x)


def test_another_transform_has_its_errors_estimated_anew_and_refuses_stated_ones():
    inputs = BACKGROUND + 50, ROWS.assign(x=50 * np.exp(ROWS.x / 20))
    first = varqc.analyse_dataset(*inputs, variable="x")
    again = varqc.analyse_dataset(*inputs, config=first.summary, transform="log")
    afresh = varqc.analyse_dataset(*inputs, variable="x", transform="log", correlation="soar")
    np.testing.assert_array_equal(again.analysis.x, afresh.analysis.x)

    stated = varqc.analyse_dataset(*inputs, variable="x", sigma_o=2.5).summary
    with pytest.raises(varqc.InputError, match=r"its sigma_o .* in the units of another transform"):
        varqc.analyse_dataset(*inputs, config=stated, transform="log")
    for beside in ({"transform": "none"}, {"transform": "log", "sigma_o": 0.05}):
        found = varqc.analyse_dataset(*inputs, config=stated, **beside).summary["settings"]
        assert found["sigma_o"] == beside.get("sigma_o", 2.5)


@pytest.mark.parametrize("asked", [None, True])
def test_a_method_overrides_a_recorded_choice_only_if_the_run_made_it(asked):
    first = varqc.analyse_dataset(BACKGROUND, ROWS, variable="x", adaptive=asked)
    for run in (first, varqc.analyse_dataset(BACKGROUND, ROWS, config=first.summary)):
        assert Settings(None, run.summary).run["adaptive"] is True
        assert Settings(None, run.summary, {"qc": "huber"}).run["adaptive"] is asked


def test_stated_settings_outlast_the_options_that_they_agree_with():
    def after(first, **beside):
        given = {"variable": "x", "sigma_o": 1, "transform": "sqrt", "adaptive": True} | first
        summary = varqc.analyse_dataset(
            BACKGROUND + 50, ROWS.assign(x=ROWS.x + 50), **given
        ).summary
        return Settings(None, summary, beside).choices["x"][""]

    single = after({"shapes": "none", "sigma_b": 2, "length": 170}, sigma_b=3, transform=0.5)
    assert (single["shapes"], single["length"], single["sigma_o"]) == ((), 170, 1)
    in_logs = {"transform": "log", "shapes": "scale:0.1:170", "sigma_o": 0.02}
    assert after({"shapes": "scale:2:170"}, **in_logs)["sigma_b"] is None
