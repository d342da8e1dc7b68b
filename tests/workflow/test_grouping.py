"""From rows to profiles."""

import numpy as np
import pandas as pd
import pytest

import varqc
from varqc.io._observations import read_rows
from varqc.io._records import Field
from varqc.io._table import as_table
from varqc.workflow._reports import row_sets
from varqc.workflow._screening import screen
from varqc.workflow._settings import Settings
from varqc.workflow._variable import Variable

GRID = varqc.LatLonGrid(lat=[0, 10], lon=[0, 10], pressure=[1000, 100])


def reports(rows, quantity="height", **settings):
    """The values of each report, from the ground up, and the penalties of the sets."""
    frame = pd.DataFrame(rows, columns=["station_id", "wmo", "lat", "pressure", "z"]).assign(lon=1)
    field = Field("z", np.zeros(GRID.shape), GRID, quantity)
    read = read_rows(as_table(frame, "table"), "z", None, GRID.pressure).rows
    variable = Variable("z", (field,), read, np.full(len(frame), ""))
    chosen = Settings("z", flags=settings)
    sets = row_sets(screen(variable, chosen), 1 + read.value, chosen)
    values = [
        np.atleast_1d(report) for one in sets for report in np.asarray(one.observations.values)
    ]
    found = sorted(
        list(report[~np.isnan(report)]) for report in values if not np.isnan(report).all()
    )
    return found, [type(one.observations.penalty) for one in sets]


def test_a_drifting_balloon_in_any_order_is_one_profile():
    rows = [
        ("A", 0, 1.2, 333, 3),
        ("B", 0, 5, 500, 4),
        ("A", 0, 1.0, 925, 1),
        ("A", 0, 1.1, 500, 2),
    ]
    assert reports(rows) == ([[1, 2, 3], [4]], [varqc.GaussianFlat, varqc.CorrelatedFlat])
    assert reports(rows, qc="none")[1] == [varqc.Gaussian, varqc.CorrelatedGaussian]
    assert reports(rows, "temperature") == ([[1], [2], [3], [4]], [varqc.GaussianFlat])


@pytest.mark.parametrize(
    "labels", [[(None, 7), (None, 8)], [(None, 0), (None, 0)], [("SHIP", 0), ("SHIP", 0)]]
)
def test_ascents_without_a_name_of_their_own_stay_apart(labels):
    rows = [(*labels[n], 1 + n, p, 10 * n + i) for i, p in enumerate([850, 500]) for n in (0, 1)]
    assert reports(rows)[0] == [[0, 1], [10, 11]]


def test_a_long_ascent_does_not_pad_the_short_ones():
    rows = [("A", 0, 1, 1000 - 20 * i, i) for i in range(40)] + [
        ("B", 0, 2, p, p) for p in (850, 500)
    ]
    found, penalties = reports(rows)
    assert found == [list(range(40)), [850, 500]]
    assert penalties == [varqc.CorrelatedFlat] * 2
