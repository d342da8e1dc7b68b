"""Which quality control a run chooses, and the reasons that it gives."""

import functools
import warnings

import numpy as np
import pytest

import varqc
from cases.formulas import great_circle, soar
from cases.networks import SEVEN, twin
from tests.support import steps
from tests.support.small_files import run, table
from varqc.settings import Settings

GIVEN = {"sigma_b": 2, "sigma_o": 1, "length": 170}


@pytest.mark.parametrize(
    ("flags", "adaptive"),
    [
        ({}, True),
        ({"sigma_b": 2, "length": 170, "reject_above": 0.5}, True),
        (GIVEN, False),
        (GIVEN | {"adaptive": True}, True),
        ({"adaptive": False}, False),
        ({"qc": "flat"}, False),
        ({"prior": 0.01}, False),
        ({"iterations": [30, 40]}, False),
        ({"variables": {"x": {"half_width": 5}}}, False),
    ],
)
def test_leave_one_out_is_the_default_only_where_the_user_has_left_it_open(flags, adaptive):
    field, rows = twin(0, 100, 2).as_files()
    assert steps.settled(field, [rows], Settings("x", None, flags)).adaptive == adaptive


def test_each_row_has_what_the_accepted_others_predict():
    rows, feedback = table(), run().feedback
    lat, lon = rows.lat.to_numpy(), rows.lon.to_numpy()
    S = 4 * soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 300) + np.eye(5)
    d = (feedback.observed - feedback.background).to_numpy()
    for row in range(5):
        others = np.setdiff1d(np.arange(4), row)
        gain = np.linalg.solve(S[np.ix_(others, others)], S[others, row])
        assert feedback.expected[row] - feedback.background[row] == pytest.approx(
            gain @ d[others], abs=0.01
        )
        assert feedback.expected_sigma[row] ** 2 == pytest.approx(
            5 - gain @ S[others, row], abs=0.01
        )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["one-sided", "20% bad", "storms"])
def test_the_storm_warning_speaks_only_of_storms(kind):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(20, 25):
            varqc.analyse_dataset(*twin(seed, 600, **SEVEN[kind]).as_files(), variable="x", **GIVEN)
    assert any("storm" in str(one.message) for one in caught) == (kind == "storms")


@pytest.mark.slow
def test_the_storm_warning_finds_a_storm_among_many_data_and_their_gross_errors():
    case = twin(20, 4000, 2, bad=0.05)
    storm = great_circle(case.lat, case.lon, 50, 10) / 60
    case.values -= 30 * np.exp(-(storm**2))
    with pytest.warns(UserWarning, match=r"near lat (49|50)\.\d, lon (9|10)\.\d.* as in a storm"):
        varqc.analyse_dataset(*case.as_files(), variable="x", **GIVEN)


def test_what_is_kept_as_weather_is_named_and_gross_errors_are_not():
    calm = varqc.analyse_dataset(*twin(1, 600, **SEVEN["20% bad"]).as_files(), variable="x")
    assert "notes" not in calm.summary
    case = twin(1, 600, 2)
    distance = great_circle(case.lat, case.lon, 50, 10)
    case.values -= 20 * np.exp(-((distance / 150) ** 2))
    result = varqc.analyse_dataset(*case.as_files(), variable="x")
    assert "as weather" in result.summary["notes"]["x"]
    assert f"(S{case.values.argmin()}, " in result.summary["notes"]["x"]
    assert not result.summary["warnings"]


@pytest.mark.parametrize(
    "call", [varqc.analyse_dataset, functools.partial(varqc.check_dataset, method="leave-one-out")]
)
def test_a_region_that_shares_a_fill_value_is_not_kept_in_silence(call):
    case = twin(1, 600, 2)
    case.values[np.argsort(great_circle(case.lat, case.lon, 50, 8))[:100]] = -50
    with pytest.warns(UserWarning, match="kept 100 of the rows as weather.* fill value"):
        call(*case.as_files(), variable="x")


@pytest.mark.parametrize("config", [None, {"types": {"b": {"source": "table1"}}}])
def test_files_that_are_offset_from_each_other_are_warned_of(config):
    field, rows = twin(1, 400, 2).as_files()
    tables = [rows[:200], rows[200:].assign(x=rows.x[200:] + 3)]
    with pytest.warns(UserWarning, match=r"in table1.* are (2\.[5-9]|3).* higher .* in table0"):
        varqc.analyse_dataset(field, tables, variable="x", config=config)
