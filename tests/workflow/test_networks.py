"""Networks of unequal quality, which a run with no settings tells apart."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.networks import twin

CASE = twin(1, 600, 2, bad=0.03)
FIELD, ALIKE = CASE.as_files()
ALIKE = ALIKE.assign(Provider=np.where(ALIKE.index < 200, "official", "crowd"))
ROWS = ALIKE.assign(x=ALIKE.x + (ALIKE.index >= 200) * np.random.default_rng(0).normal(0, 4, 600))


def analysed(tables, field=FIELD, **settings):
    return varqc.analyse_dataset(field, tables, variable="x", **settings)


def selectors(result):
    types = result.summary["settings"]["types"]
    return {name: {k: v for k, v in own.items() if k != "variables"} for name, own in types.items()}


@pytest.fixture(scope="module")
def apart():
    return analysed(ROWS)


def test_a_good_network_among_a_noisy_one_gets_its_own_error(apart):
    assert selectors(apart) == {"official": {"where": {"Provider": ["official"]}}}
    assert "made a type of official, since the rows of Provider" in apart.summary["notes"]["x"]
    assert not apart.summary["warnings"]
    sigma_o = apart.feedback.sigma_o.iloc[[0, -1]]
    np.testing.assert_allclose(sigma_o, [1, np.hypot(1, 4)], rtol=0.25)
    pooled = analysed(ROWS, config={"types": {"all": {}}})
    assert CASE.error(apart.analysis.x) < 0.85 * CASE.error(pooled.analysis.x)


def test_files_are_networks_too(apart, tmp_path):
    paths = [tmp_path / "good [1].csv", tmp_path / "poor.csv"]
    for path, rows in zip(paths, (ROWS[:200], ROWS[200:]), strict=True):
        rows.drop(columns="Provider").to_csv(path, index=False)
    result = analysed(paths)
    assert selectors(result) == {"good [1]": {"source": ["good [1].csv"]}}
    np.testing.assert_allclose(result.analysis.x, apart.analysis.x, atol=1e-9)


def test_files_of_one_name_are_recorded_with_their_folders(tmp_path):
    paths = [tmp_path / folder / "rows.csv" for folder in ("good", "poor")]
    for path, rows in zip(paths, (ROWS[:200], ROWS[200:]), strict=True):
        path.parent.mkdir()
        rows.drop(columns="Provider").to_csv(path, index=False)
    assert selectors(analysed(paths)) == {"rows": {"source": ["good/rows.csv"]}}


def test_the_recorded_types_repeat_the_run(apart):
    again = analysed(ROWS, config=json.loads(json.dumps(apart.summary["settings"])))
    assert again.summary["estimated"] == {}
    np.testing.assert_array_equal(again.analysis.x, apart.analysis.x)


def test_networks_that_are_alike_and_other_columns_make_no_types():
    for rows in ([ALIKE[:300], ALIKE[300:]], ROWS.rename(columns={"Provider": "suspect"})):
        result = analysed(rows)
        assert (selectors(result), result.summary["warnings"]) == ({}, [])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_small_noisy_network_is_kept_and_one_with_a_fault_is_rejected():
    noise = np.random.default_rng(0).normal(0, 12, 60)
    for error, rejected in ((noise, 0), (60 + noise, 1)):
        result = analysed([ALIKE[60:], ALIKE[:60].assign(x=ALIKE.x[:60] + error)])
        share = (result.feedback.status[-60:] == "rejected").mean()
        assert share == pytest.approx(rejected, abs=0.1)


def test_a_chosen_method_gets_only_advice():
    with pytest.warns(UserWarning, match='where = { "Provider" = "official" } under a heading'):
        assert selectors(analysed(ROWS, adaptive=False)) == {}


def test_the_users_own_types_come_first():
    config = {"types": {"official": {"where": {"held": "yes"}, "passive": True}}}
    result = analysed(ROWS.assign(held=np.where(ROWS.index % 10, "no", "yes")), config=config)
    assert list(selectors(result)) == ["official", "official_"]
    assert (result.feedback.status[::10] == "passive").all()


def test_the_types_serve_later_times_even_where_one_is_scarce_or_absent():
    times = pd.date_range("2020-01-01", periods=3, freq="h")
    field = xr.concat([FIELD.assign_coords(time=time) for time in times], "time")
    parts = (ROWS, ROWS[198:], ROWS[200:])
    rows = pd.concat([part.assign(time=time) for part, time in zip(parts, times, strict=True)])
    result = analysed(rows, field)
    counts = [one["departures"]["x"]["types"]["official"] for one in result.summary["analyses"]]
    assert [own["used"] + own["rejected"] for own in counts] == [200, 2, 0]
    assert result.feedback.sigma_o.between(0.5, 6).all()


def test_rows_with_no_label_are_told_apart_from_the_largest_network():
    result = analysed(ROWS.replace({"Provider": {"official": ""}}))
    assert selectors(result) == {"crowd": {"where": {"Provider": ["crowd"]}}}
    assert "as those with no Provider" in result.summary["notes"]["x"]


def test_networks_are_told_apart_with_no_background():
    assert list(selectors(analysed(ROWS, None, grid=[42, 58, 0, 23, 0.5]))) == ["official"]


def test_a_small_network_gets_a_type_only_if_it_is_far_better():
    few = ROWS[175:400]  # 25 official stations
    noise = (few.index >= 200) * np.random.default_rng(1).normal(0, 8, len(few))
    assert list(selectors(analysed(few.assign(x=few.x + noise)))) == ["official"]
    assert not selectors(analysed(ALIKE.assign(Provider=ALIKE.index // 12)))
