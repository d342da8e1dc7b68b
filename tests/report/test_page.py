"""What report.html says and carries. test_browser.py tests what its scripts make of that."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import varqc
from tests.support import small_files
from tests.support.reports import Page, changed, surface, upper_air, values_of
from varqc.report._coastlines import outlines
from varqc.report._plane import plane_around
from varqc.report.page import _maps, _stations

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def reasons(feedback, result=None, **settings):
    return Page(changed(result, feedback=feedback, **settings)).listed.reason.tolist()


def winds(feedback):
    one = surface()
    fields = {f"{c}{end}": one.analysis[f"mslp{end}"] for c in "uv" for end in ("", "_increment")}
    variables = {"wind": {"field": ["u", "v"]}}
    result = changed(analysis=one.analysis.assign(fields), feedback=feedback, variables=variables)
    own = one.summary["departures"]["mslp"]
    own = own | {"types": {"ships": own["counts"] | {"used": 1}}}
    result.summary["departures"] = {"wind_u": own, "wind_v": own}
    return result


def components():
    twice = surface().feedback.iloc[np.arange(5).repeat(2)].reset_index(drop=True)
    return twice.assign(variable=["wind_u", "wind_v"] * 5)


def test_the_page_gives_a_verdict_and_labels_in_words():
    result = changed()
    result.summary["departures"]["mslp"]["cross_validation"] = {"analysis": {"rms": 0.64321}}
    page = Page(result)
    assert "Of 5 observations, plain VarQC rejected 1 (20.0%)." in page.words
    assert ["cross-validation: analysis: root mean square", "0.643"] in page.rows
    assert ["mslp", "all", "4", "1", "20.0%"] in page.rows
    assert ["background error", "2"] in page.rows
    assert [row[0] for row in page.rows if "_" in row[0]] == []
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert links == ["data:,"]
    assert len(page.source) < 3_000_000


def test_the_fields_are_those_of_the_analysis():
    result = changed(upper_air())
    increment = result.analysis.mslp_increment * np.linspace(0, 1, 11)
    error = increment.where(increment.lat > 41)
    analysis = result.analysis.assign(mslp_increment=increment, mslp_error=error)
    content = Page(changed(result, analysis=analysis)).content
    (drawn,), at = content["variables"], analysis.sel(plev=50_000)
    assert drawn["levels"] == [1000, 500, 250]
    assert content["planes"][0]["x"] == list(at.lon)
    layer = {kind: values_of(one).reshape(9, 11) for kind, one in drawn["layers"][1].items()}
    np.testing.assert_allclose(layer["background"], at.mslp - at.mslp_increment, atol=0.04)
    np.testing.assert_allclose(layer["error"], at.mslp_error, atol=0.04)
    assert (layer["increment"][:, 0] == 0).all()


def test_a_reason_quotes_the_prediction_of_the_neighbours():
    feedback = surface().feedback.assign(observed=1010.0, background=1009.0, expected_sigma=2.0)
    feedback["expected"] = [1009.0, 1009, 1003, 1009, 1030]
    feedback.loc[1, "background"] = 1020.0
    feedback.loc[3, "status"] = "passive"
    rejected, usual, storm, far, passive = reasons(feedback)
    assert rejected == (
        "Rejected because it is 20.0 hPa below what its neighbours predicted (1030.0 ± 2.0 hPa), "
        "a miss of 10.0 standard deviations. It is near enough to the background, but not to the "
        "data around it. Its probability of gross error is over 99.9%."
    )
    assert usual.startswith("Kept, since it is only 1.0 hPa above what its neighbours predicted")
    assert storm.startswith("Kept, although it is 10.0 hPa below the background, because its neigh")
    assert far.startswith("Kept, although it is 7.0 hPa above what its neighbours predicted")
    assert passive.startswith("It is passive")


def test_a_rejection_that_the_neighbours_do_not_explain_is_not_laid_on_them():
    feedback = surface().feedback
    feedback = feedback.assign(expected=feedback.observed, analysis=feedback.observed + 6)
    reason = reasons(feedback)[0]
    assert reason.startswith("Rejected, although it is only 0.0 hPa")
    assert "against the analysis" in reason and "6.0 hPa below it" in reason


def test_a_level_is_explained_by_its_profile():
    feedback = upper_air().feedback.copy()
    feedback.loc[13, "status"] = "rejected"
    feedback.loc[13, "expected"] = feedback.observed[13]
    worst, dragged, *_ = reasons(feedback, upper_air())
    assert "other levels of its own profile" in worst
    assert "judged together, and this one lost 1 more of its 3" in dragged
    assert "should depart as they do" not in worst
    feedback.loc[14, "background"] = feedback.observed[14] + 0.07
    assert "correlated, it should depart as they do" in reasons(feedback, upper_air())[0]
    assert "own profile" not in reasons(feedback, upper_air(), correlated=False)[0]


def test_a_good_component_is_explained_by_the_bad_one():
    feedback = components()
    feedback.loc[8, "observed"] = feedback.expected[8] - 0.07
    bad, good = Page(winds(feedback)).listed.reason[:2]
    assert bad.startswith("Rejected because it is 26.")
    assert "a wind is kept or rejected as a whole. In northward wind, it is 26." in good
    feedback.loc[8, "observed"] += 5
    both = Page(winds(feedback)).listed.reason
    assert ["other component misses by" in reason for reason in both[:2]] == [False, True]


def test_tidy_rows_give_the_places_and_types():
    result = winds(components().assign(lat="44.5N", station="wrong"))
    rows = components()[["lat", "lon", "station"]].assign(pressure=np.nan, type="ships")
    page = Page(result, rows)
    assert page.listed.loc[0, ["station", "type", "y"]].tolist() == ["E", "ships", 44.5]
    assert ["", "ships", "1", "1", "50.0%"] in page.rows
    assert ["", "(no type)", "3", "0", "0.0%"] in page.rows
    with pytest.raises(varqc.InputError, match="rows has 0 rows"):
        Page(result, pd.DataFrame())


def test_input_text_stays_text():
    names = ["00123", "<script>alert(1)</script>", "$title", '"&amp;', "東京"]
    odd = '<i a="$x">'
    feedback = upper_air().feedback
    feedback = feedback.assign(station=np.repeat(names, 3), status="rejected", variable=odd)
    analysis = upper_air().analysis.rename(mslp=odd, mslp_increment=f"{odd}_increment")
    settings = {"background": odd, "variables": {odd: {"field": [odd]}}}
    result = changed(upper_air(), analysis=analysis, feedback=feedback, **settings)
    result.summary["departures"] = {odd: result.summary["departures"]["mslp"] | {"units": odd}}
    result.summary["warnings"] = [f"Beware of {odd}"]
    result.summary["invalid"] = [{"source": odd, "line": 3, "reason": odd}]
    page = Page(result)
    assert set(names) == set(page.listed.station) <= {row[0] for row in page.rows}
    assert [odd, "3", odd] in page.rows and ["background", odd] in page.rows
    assert f"Beware of {odd}" in page.words
    tags = [tag for tag, _ in page.tags]
    assert "i" not in tags and tags.count("script") == 3


def test_the_inputs_own_columns_do_not_pass_for_the_runs():
    rows = small_files.table().assign(bias=2.0, corrected="yes", prior="none")
    assert Page(small_files.run(rows=rows)).content == Page(small_files.run()).content


def test_no_observations():
    with pytest.warns(UserWarning, match="No observation|outside the grid"):
        result = small_files.run(rows=small_files.table().assign(lat=0.0))
    page = Page(result)
    assert page.listed.empty and len(page.content["variables"][0]["layers"]) == 1
    assert "No observation could be used." in page.words


def test_many_rows_are_capped_and_the_worst_keep_their_neighbours(monkeypatch):
    monkeypatch.setattr(_stations, "MOST_ROWS", 200)
    monkeypatch.setattr(_stations, "MOST_REJECTED", 10)
    feedback = surface().feedback.iloc[np.tile(np.arange(5), 1000)].reset_index(drop=True)
    feedback["lat"], feedback["lon"] = np.linspace(40, 48, 5000), 0.0
    feedback["station"] = feedback.index.astype(str)
    feedback.loc[3004, "observed"] = 0.0
    page = Page(changed(feedback=feedback))
    assert len(page.listed) == 200 and page.listed.station[0] == "3004"
    assert {str(n) for n in range(3001, 3008)} <= set(page.listed.station)
    assert "200 of 5,000 observations" in page.words
    assert sum(page.content["variables"][0]["histogram"]["before"]) == 5000


def test_large_fields_are_thinned(monkeypatch):
    monkeypatch.setattr(_maps, "MOST_VALUES", 150)
    page = Page(upper_air())
    (drawn,) = page.content["variables"]
    assert sum(values_of(one).size for layer in drawn["layers"] for one in layer.values()) == 150
    assert "thinned from the grid's 99 points" in drawn["notes"]


def test_each_time_and_member_has_its_own_fields_and_rows():
    times, one = ["2020-01-02T06:00", "2020-01-02T12:00"], surface()
    labels = [{"analysis_time": time, "member": member} for time in times for member in (7, 3)]
    analysis = one.analysis.drop_vars("time").expand_dims(number=[7, 3], time=2)
    analysis["mslp_increment"] = analysis.mslp * 0 + analysis.number + 100 * analysis.time
    parts = [one.feedback.assign(**own, observed=i) for i, own in enumerate(labels)]
    result = changed(analysis=analysis, feedback=pd.concat(parts, ignore_index=True))
    result.summary["analyses"] = [own | {"error": "It failed."} for own in labels[:1]] + labels[1:]
    page = Page(result)
    assert page.content["frames"][0]["title"] == "2020-01-02 06:00 UTC, member 3"
    layers = page.content["variables"][0]["layers"]
    assert [values_of(layer["increment"])[0] for layer in layers] == [3, 107, 103]
    assert len(page.listed) == 15 and (page.listed.observed == page.listed.frame + 1).all()
    assert "3 of 4 analyses" in page.words


@pytest.mark.parametrize("method", ["leave-one-out", "buddy", "background"])
def test_a_check_writes_a_report(method, tmp_path):
    inputs = small_files.background(), small_files.table()
    result = varqc.check_dataset(*inputs, method=method, **small_files.SETTINGS)
    assert result.write(tmp_path)[-1].read_text(encoding="utf-8") == (page := Page(result)).source
    assert f"the {method} check rejected 1" in page.words
    assert page.listed.station[0] == "E"
    assert ("its neighbours" in page.listed.reason[0]) == (method != "background")
    result.write(tmp_path, report=False)
    assert not (tmp_path / "report.html").exists()


def test_observations_with_no_known_place_are_owned_up_to():
    page = Page(changed(feedback=surface().feedback.drop(columns="lat")))
    assert "leaves out 5 observations" in page.words


@pytest.mark.parametrize(
    ("lon", "lat", "cape"),
    [([-10, 2], [48, 56], (-5.71, 50.07)), ([170, -170], [-45, -10], (178.55, -37.69))],
    ids=["Land's End", "East Cape, on a map across the date line"],
)
def test_coastlines_pass_known_capes_and_make_no_leaps(lon, lat, cape):
    coast = outlines(plane_around(np.array(lon, float), np.array(lat, float)))["coast"]
    assert np.nanmin(np.hypot(*(coast - cape).T)) < 0.1
    assert np.nanmax(np.hypot(*np.diff(coast, axis=0).T)) < 3


@pytest.mark.slow
def test_the_page_needs_no_matplotlib_and_the_plots_leave_it_as_it_was():
    script = """
import pickle, sys
from varqc import report
result = pickle.load(sys.stdin.buffer)
report.html(result.analysis, result.feedback, result.summary)
assert "matplotlib" not in sys.modules
import matplotlib
before = matplotlib.rcParams.copy()
report.plot_cost(result)._repr_png_()
assert dict.items(matplotlib.rcParams) == dict.items(before)
assert "matplotlib.pyplot" not in sys.modules
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, input=pickle.dumps(surface()), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
