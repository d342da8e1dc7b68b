"""The first guess of a run with no background, and the rejections that rest on it."""

import numpy as np
import pandas as pd
import pytest

import varqc
from tests.support import steps
from tests.support.hills import drawn, stations
from varqc.settings import Settings

HEMISPHERE = [0, 85, 0, 20, 5]


def first_guess(rows, name="t2m", grid=HEMISPHERE, **settings):
    case = steps.read(None, [rows], Settings(name, None, {"grid": grid} | settings))
    return case.variables[name].fields[0].values


def climate(lat):
    return 30 - lat**2 / 120


def tropics_and(*far):
    rng = np.random.default_rng(0)
    lat = np.append(rng.uniform(5, 25, 80), far)
    rows = pd.DataFrame({"lat": lat, "lon": rng.uniform(0, 20, len(lat))})
    return rows.assign(t2m=climate(lat) + drawn(rng, rows, 300) + 0.3 * rng.normal(size=len(lat)))


def test_it_is_free_of_a_stated_bias_and_stuck_value():
    rows = stations(np.random.default_rng(0), 9).assign(t2m=[0, 0, 0, 0, 6, 7, 8, 9, 10])
    np.testing.assert_array_equal(first_guess(rows, bias_o=5, stuck_value=0), 3)


def test_it_follows_latitude_across_climates_whatever_wild_reports_say():
    rows = tropics_and(60, 65, 70, 80, 82)
    rows["t2m"] = np.where(rows.lat >= 80, 9999, climate(rows.lat))
    lat = np.arange(0, 86, 5).clip(rows.lat.min(), 70)
    np.testing.assert_allclose(first_guess(rows)[:, 0], climate(lat), atol=0.5)


@pytest.mark.parametrize(
    ("name", "far"), [("t2m", [30, 32]), ("t2m", [70]), ("mslp", [60, 65, 70])]
)
def test_it_is_the_median_in_one_climate_and_for_another_quantity(name, far):
    rows = tropics_and(*far)
    rows[name] = rows.t2m + 20
    np.testing.assert_allclose(first_guess(rows, name), rows[name].median())


def test_remote_stations_in_another_climate_are_kept():
    rows = tropics_and(62, 68, 74)
    found = varqc.analyse_dataset(None, rows, variable="t2m", grid=HEMISPHERE).feedback.tail(3)
    assert (found.status == "used").all()
    np.testing.assert_allclose(found.analysis, found.observed, atol=3)


def test_one_that_nothing_but_the_first_guess_rejects_is_pointed_out():
    with pytest.warns(UserWarning, match="1 of the rejected .* near lat 70.0, .* no neighbours"):
        varqc.analyse_dataset(None, tropics_and(70), variable="t2m", grid=HEMISPHERE)


def test_so_is_a_hurricane_and_the_advice_keeps_it(data):
    rows = pd.read_csv(data / "bob1991" / "surface_synop.csv")
    rows = rows[rows.time == "1991-08-20 00:00:00"].query("28 < lat < 50 & -95 < lon < -60")
    given = {"variable": "mslp=mslp_hPa", "grid": [28, 50, -95, -60, 0.25]}
    with pytest.warns(UserWarning, match=r"\(NHZ, PWM, .* agree with each other.*such as 0.6"):
        varqc.analyse_dataset(None, rows, **given)
    found = varqc.analyse_dataset(None, rows, scale_prior=0.6, **given)
    assert list(found.feedback.query("status == 'rejected' & observed < 1000").station_id) == [
        "FWA"
    ]


def test_rows_aloft_and_an_empty_table_are_told_from_a_wrong_grid():
    rows = tropics_and().assign(pressure_hPa=500)
    with pytest.raises(varqc.InputError, match="remove the column of levels"):
        first_guess(rows)
    with pytest.raises(varqc.InputError, match="have no rows"):
        first_guess(rows[:0])
