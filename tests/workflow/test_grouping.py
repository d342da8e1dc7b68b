"""From rows to profiles."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from tests.support import steps
from varqc.settings import Settings
from varqc.workflow._copies import _may_have_neighbour
from varqc.workflow._sets import row_sets

AXES = {"p": ("p", [1000, 100], {"units": "hPa"}), "lat": [0, 10], "lon": [0, 10]}


def reports(rows, standard_name="geopotential_height", units="m", **settings):
    """The values of each report, from the ground up, and the penalties of the sets."""
    frame = pd.DataFrame(rows, columns=["station_id", "wmo", "lat", "pressure", "z"]).assign(lon=1)
    attributes = {"standard_name": standard_name, "units": units}
    field = xr.Dataset({"z": (list(AXES), np.zeros((2, 2, 2)), attributes)}, AXES)
    sizes = {"sigma_b": 1, "length": 100, "vertical_length": 1}
    sets = row_sets(steps.settled(field, [frame], Settings("z", flags=sizes | settings)))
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
    assert reports(rows, "air_temperature", "K") == ([[1], [2], [3], [4]], [varqc.GaussianFlat])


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


def test_the_sieve_for_copies_keeps_every_point_that_has_a_neighbour():
    points = np.random.default_rng(0).uniform(-40, 40, (1500, 4))
    points[:, 1] /= 40
    points[:, 3] = 7 * (points[:, 3] // 7) + points[:, 1]
    paired = (np.abs(points[:, None] - points).max(axis=-1) <= 1).sum(axis=1) > 1
    kept = _may_have_neighbour(points)
    assert paired.sum() > 30 and kept[paired].all() and kept.mean() < 0.5
