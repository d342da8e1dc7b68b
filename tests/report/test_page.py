"""report.html, as a browser would read it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import varqc
from tests.support import small_files
from tests.support.reports import Page, changed, surface, upper_air

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MAPS = ["mslp background", "mslp analysis", "mslp increment"]


def test_the_page_has_its_figures_and_tables_and_asks_for_nothing():
    result = changed()
    result.summary["departures"]["mslp"]["cross_validation"] = {"analysis": {"rms": 0.64321}}
    page = Page(result)
    assert ["cross_validation.analysis.rms", "0.643"] in page.rows
    assert page.pictures == [*MAPS, "mslp departures", "Cost by iteration"]
    assert ["mslp", "all", "4", "1", "20.0%"] in page.rows
    assert ["sigma_b", "2"] in page.rows
    header, row = (next(r for r in page.rows if r[0] == first) for first in ("station", "E"))
    expected = {"lat": "44.50", "lon": "0.25", "observed": "997.2", "O − B": "-25.0", "PGE": "1.00"}
    assert expected.items() <= dict(zip(header, row, strict=True)).items()
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert not any(word in page.source for word in ("<script", "url(", "@import"))
    assert len(page.source) < 250_000


def test_input_text_stays_text():
    names = ["00123", "<script>alert(1)</script>", r"$\nonsense{$", '"&amp;', "東京"]
    odd = r'<i a="$\frac$">'
    result = changed(upper_air(), background=odd)
    feedback = result.feedback.assign(station=np.repeat(names, 3), status="rejected", variable=odd)
    analysis = result.analysis.rename(mslp=odd, mslp_increment=f"{odd}_increment")
    result = changed(
        result, analysis=analysis, feedback=feedback, variables={odd: {"field": [odd]}}
    )
    result.summary["departures"] = {odd: result.summary["departures"]["mslp"] | {"units": odd}}
    result.summary["warnings"] = [f"Beware of {odd}"]
    result.summary["invalid"] = [{"source": odd, "line": 3, "reason": odd}]
    page = Page(result)
    assert set(names) <= {row[0] for row in page.rows}
    assert [odd, "3", odd] in page.rows and ["background", odd] in page.rows
    assert f"Beware of {odd}" in page.words and f"{odd} profiles" in page.pictures
    assert {"script", "i"}.isdisjoint(tag for tag, _ in page.tags)


def test_no_observations():
    with pytest.warns(UserWarning, match="No observation"):
        result = small_files.run(rows=small_files.table().assign(lat=0.0))
    page = Page(result)
    assert page.pictures == [*MAPS, "Cost by iteration"]
    assert "Nothing was rejected" in page.words and "No observation of mslp" in page.words


def test_many_rows_are_capped_and_the_worst_are_kept():
    feedback = surface().feedback.iloc[np.tile(np.arange(5), 4000)].reset_index(drop=True)
    feedback.loc[19_999, ["station", "observed"]] = "worst", 0.0
    page = Page(changed(feedback=feedback))
    listed = [row[0] for row in page.rows if row[0] in ("E", "worst")]
    assert listed == ["worst"] + ["E"] * 499
    assert "The worst 500 of 4,000" in page.words and "a sample of the obs" in page.words


def test_the_first_of_several_members_is_shown():
    analysis = upper_air().analysis.expand_dims(member=[3, 4])
    page = Page(changed(upper_air(), analysis=analysis))
    assert "mslp increment at 250 hPa, first member of 2" in page.pictures
    assert "the first member of 2" in page.words and "of 250 hPa" in page.words


def test_tidy_rows_give_the_places_and_types_of_a_wind():
    one = surface()
    fields = {f"{c}{end}": one.analysis[f"mslp{end}"] for c in "uv" for end in ("", "_increment")}
    twice = one.feedback.iloc[np.arange(5).repeat(2)].reset_index(drop=True)
    feedback = twice.assign(variable=["wind_u", "wind_v"] * 5, lat="44.5N", station="wrong")
    result = changed(
        analysis=one.analysis.assign(fields),
        feedback=feedback,
        variables={"wind": {"field": ["u", "v"]}},
    )
    own = one.summary["departures"]["mslp"]
    own = own | {"types": {"ships": own["counts"] | {"used": 1}}}
    result.summary["departures"] = {"wind_u": own, "wind_v": own}
    rows = twice[["lat", "lon", "station"]].assign(pressure=np.nan, type="ships")
    page = Page(result, rows)
    assert {"u increment", "v increment", "wind_v departures"} <= set(page.pictures)
    assert ["E", "wind_v", "ships", "table0", "hPa", "44.50"] in [row[:6] for row in page.rows]
    assert ["", "ships", "1", "1", "50.0%"] in page.rows
    assert ["", "(no type)", "3", "0", "0.0%"] in page.rows
    with pytest.raises(varqc.InputError, match="rows has 0 rows"):
        Page(result, pd.DataFrame())


def test_observations_with_no_known_place_are_owned_up_to():
    page = Page(changed(feedback=surface().feedback.drop(columns="lat")))
    assert "leave out 5 observations" in page.words


def test_matplotlib_is_left_as_it_was():
    script = """
import sys, types, matplotlib
before = matplotlib.rcParams.copy()
from varqc import report
from varqc.report import _page
history = dict.fromkeys(["stage", "cost", "observation_cost", "background_cost"], [0])
summary = {"settings": {"variables": {}}, "solver": {"stages": [{"name": "a"}]}, "history": history}
result = types.SimpleNamespace(analysis=None, feedback=None, summary=summary)
report.plot_cost(result)._repr_png_()
_page._picture(lambda ax: report.plot_cost(result, ax=ax), _page._PLOT)
assert dict.items(matplotlib.rcParams) == dict.items(before)
assert "matplotlib.pyplot" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
