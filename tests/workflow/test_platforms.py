"""A ship's successive reports, which share its faults and so cannot vouch for each other."""

import warnings

import numpy as np
import pandas as pd
import pytest

import varqc
from cases import levels
from cases.formulas import great_circle, soar
from cases.networks import GRID, twin
from tests.support.problems import assert_close
from varqc import checks

NOON, HOURS = pd.Timestamp("2020-01-01T12:00"), np.arange(-3, 4)


def test_each_datum_is_predicted_from_the_other_stations_alone():
    random = np.random.default_rng(0)
    lat, lon = random.uniform(50, 52, (2, 160))
    station = np.r_[np.zeros(150), 1, 1, np.arange(2, 10)]
    S = checks.DepartureCovariance(
        lat=lat, lon=lon, sigma_b=2, sigma_o=1, length=200, station=station
    )
    matrix = 4 * soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 200) + np.eye(160)
    d = np.linalg.cholesky(matrix) @ random.normal(size=160)
    others = station != 0
    gain = np.linalg.solve(matrix[np.ix_(others, others)], matrix[np.ix_(others, ~others)])
    found = checks.leave_one_out(d, S, prior=0, scale_prior=0, buddies=10)
    assert_close(found.expected[~others], d[others] @ gain, 1e-3)


def lone_station(d, **options):
    """The verdict on reports from one place, with σ_b = 6 and σ_o = 0.5."""
    zeros = np.zeros(len(d))
    S = checks.DepartureCovariance(
        lat=zeros, lon=zeros, sigma_b=6, sigma_o=0.5, length=200, station=zeros
    )
    return checks.leave_one_out(d, S, **{"prior": 0.02, "half_width": 60} | options, scale_prior=0)


NEAR_ZERO = [0.1, -0.2, 0.3, 0, -0.4, 0.2, -0.1, 0.5]


@pytest.mark.parametrize(
    "d",
    [
        [3, 15],
        [5, 5.6, 4.9],
        [8, 8.4, 7.7, 0],
        [2, 2.5, 1.8, -9, 2.2],
        [0, 6, 12, -6, -12],
        [*NEAR_ZERO, 8, 8.2, 7.9],
        [*NEAR_ZERO, -8, -8.2, -7.9],
        [*NEAR_ZERO[:4], 8, 8.2, 7.9, 8.3, 7.6, 8.1],
    ],
)
def test_a_lone_stations_reports_contradict_each_other_as_by_bayes_theorem(d):
    exact = checks.individual(d, 36 + 0.25 * np.eye(len(d)), prior=0.02, density=1 / 60)
    assert lone_station(d).rejected.tolist() == exact.rejected.tolist()


def test_reports_that_agree_do_not_vouch_and_a_trusted_one_prevails():
    assert_close(lone_station([17, 17.1, 16.8]).pge[0], lone_station([17]).pge[0], 1e-9)
    assert lone_station([3, 15], prior=[0.02, 0]).rejected.tolist() == [True, False]
    assert not lone_station([3, 15], prior=0).pge.any()


@pytest.mark.slow
def test_a_faulty_report_gives_way_to_the_same_station_in_another_file(data):
    folder = data / "bob1991"
    tables = [folder / f"surface_{name}.csv" for name in ("airways", "synop")]
    rows = varqc.analyse_dataset(
        folder / "forecast_1991081900.nc", tables, variable="mslp=mslp_hPa", time="1991-08-20T00"
    ).feedback
    rows = rows[(rows.station_id == "WBK") & (rows.status != "other_time")]
    assert dict(zip(rows.observed, rows.status, strict=True)) == {1016: "rejected", 1003.2: "used"}


def with_ships(names):
    """300 stations and ten ships that report hourly, of which the first three read 10 too high."""
    case, random = twin(3, 300, 2), np.random.default_rng(0)
    background, land = case.as_files()
    start, speed = random.uniform([44, 3], [56, 20], (10, 2)), random.normal(0, 0.2, (10, 2))
    lat, lon = (start[:, None] + speed[:, None] * HOURS[:, None]).reshape(-1, 2).T
    seen = np.asarray(varqc.Interpolation(GRID, lat=lat, lon=lon)(case.truth))
    ship, time = np.arange(10).repeat(7), NOON + pd.to_timedelta(np.tile(HOURS, 10), "h")
    x = seen + random.normal(size=70) + 10 * (ship < 3)
    sea = pd.DataFrame({"station": names[ship], "time": time, "lat": lat, "lon": lon, "x": x})
    return case, background.assign_coords(time=NOON), pd.concat([sea, land.assign(time=NOON)])


NAMES = np.array([f"SHIP{n}" for n in range(10)])


@pytest.mark.parametrize(
    "settings",
    [{}, pytest.param({"adaptive": True, "iterations": [0, 99]}, marks=pytest.mark.slow)],
)
def test_a_faulty_ship_does_not_vouch_for_itself(settings):
    case, *files = with_ships(NAMES)
    result = varqc.analyse_dataset(*files, variable="x", window=3, **settings)
    rejected = (result.feedback.status == "rejected").to_numpy()
    assert rejected[:21].all()
    assert rejected[21:].mean() < 0.01
    assert case.error(result.analysis.x.squeeze()) < 1.05 * case.error(case.told())


def test_nor_does_an_aircraft_in_level_flight():
    _, background, rows = with_ships(NAMES)
    aloft = background.expand_dims(level=[300, 250])
    aloft["level"].attrs["units"] = "hPa"
    given = {"sigma_b": 2, "sigma_o": 1, "length": 170, "vertical_length": 0.5, "window": 3}
    found = varqc.check_dataset(
        aloft, rows.assign(pressure_hPa=250), variable="x", method="leave-one-out", **given
    )
    assert (found.feedback.status == "rejected")[:21].all()


def test_a_call_sign_that_distant_ships_share_counts_as_none():
    runs = (with_ships(np.full(10, name))[1:] for name in ("SHIP", ""))
    how = {"variable": "x", "window": 3, "method": "leave-one-out"}
    shared, nameless = (varqc.check_dataset(*files, **how).feedback.pge for files in runs)
    assert_close(shared, nameless, 1e-9)


def among_stations(lat, lon, value, column="station"):
    """The feedback for one name's rows, among 300 stations with σ_b = 2 and σ_o = 1."""
    background, stations = twin(0, 300, 2).as_files()
    stations = stations[["lat", "lon", "x"]].assign(**{column: [f"S{n}" for n in range(300)]})
    own = pd.DataFrame({"lat": lat, "lon": lon, "x": value, column: "ONE"})
    given = {"sigma_b": 2, "sigma_o": 1, "length": 170, "method": "leave-one-out"}
    rows = pd.concat([stations, own], ignore_index=True)
    with warnings.catch_warnings(action="ignore"):
        return varqc.check_dataset(background, rows, variable="x", **given).feedback[300:]


@pytest.mark.parametrize("column", ["station", "tail_number"])
def test_a_long_track_cannot_vouch_for_itself(column):
    along, noise = np.linspace(0, 1, 150), np.random.default_rng(0).normal(size=150)
    found = among_stations(45 + 9 * along, 4 + 12 * along**2, 15 + noise, column)
    assert (found.status == "rejected").all()
    assert found.expected.mean() < 3


def test_a_long_track_that_is_far_out_only_for_a_stretch_is_its_own_witness():
    along, noise = np.linspace(0, 1, 150), np.random.default_rng(0).normal(size=150)
    storm = -20 * np.exp(-(((along - 0.5) / 0.12) ** 2))
    found = among_stations(45 + 9 * along, 4 + 12 * along**2, storm + noise)
    assert (found.status == "rejected").mean() < 0.03


def test_a_name_that_is_scattered_over_a_region_is_no_platform():
    lat, lon, noise = np.random.default_rng(0).uniform(0, 1, (3, 150))
    assert among_stations(50 + 0.3 * lat, 10 + 0.5 * lon, 15 + noise).expected.mean() > 10


def test_equal_values_along_a_track_are_no_copies():
    found = among_stations(50 + 0.101 * np.arange(10), 10.001, 0.5)
    assert "duplicate" not in set(found.status)
    twice = among_stations(50 + 0.101 * np.arange(10).repeat(2), [10.001, 10.004] * 10, 0.5)
    fixed = among_stations([50.001, 50.031, 50.061, 50.101], 10.001, 0.5)
    assert [(own.status == "duplicate").sum() for own in (twice, fixed)] == [10, 3]


def test_a_wild_flight_does_not_set_the_errors_of_its_level():
    case, along = levels.twin(0, levels.ERRORS["alike at all levels"], 40), np.linspace(0, 1, 110)
    flight = {"station": 999, "lat": 43 + 12 * along, "lon": 20 * along, "pressure_hPa": 100}
    rows = pd.concat([case.rows, pd.DataFrame(flight).assign(t=246 + 10 * np.sin(5 * along))])
    settings = {"method": "leave-one-out", "correlation": "soar", "stretch": "none"}
    run = varqc.check_dataset(case.background, rows, variable="t", **settings)
    assert run.summary["estimated"]["t"]["sigma_b"]["100"] == pytest.approx(1.5, rel=0.5)
    assert (run.feedback.status[-110:] == "rejected").all()
