"""A generated case with a known truth: heights from stations and radiosondes, some corrupted."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from varqc import radiosonde
from varqc._arrays import Flags, Floats
from varqc.covariance import GridCovariance
from varqc.grids import LatLonGrid
from varqc.io._records import Field, Rows
from varqc.workflow._analysis import Outcome, analyse_variables
from varqc.workflow._settings import UNTYPED, Settings
from varqc.workflow._variable import Variable

SIGMA_B, LENGTH, VERTICAL_LENGTH = 15.0, 400.0, 0.7
SETTINGS = {"sigma_b": SIGMA_B, "length": LENGTH, "vertical_length": VERTICAL_LENGTH}

_STATIONS, _SONDES, _CORRUPTED_SHARE = 300, 40, 0.05
_LEVELS = np.array([1000.0, 850, 700, 500, 400, 300, 250, 200])


class Case(NamedTuple):
    background: Field
    grid: LatLonGrid
    truth: Floats
    rows: Rows
    corrupted: Flags


class Score(NamedTuple):
    error: float
    """The root mean square of analysis − truth, in metres."""
    caught: int
    missed: int
    falsely_rejected: int


def generate(seed: int = 0) -> Case:
    random = np.random.default_rng(seed)
    grid = LatLonGrid(lat=np.arange(35, 60.1, 0.5), lon=np.arange(-10, 30.1, 0.5), pressure=_LEVELS)
    truth = _westerlies(grid)
    background = Field("gh", truth + _background_error(grid, random), grid, quantity="height")

    place = np.concatenate(
        [np.arange(_STATIONS), _STATIONS + np.arange(_SONDES).repeat(_LEVELS.size)]
    )
    lat, lon = (random.uniform(a[0], a[-1], place.max() + 1).round(2) for a in (grid.lat, grid.lon))
    pressure = np.concatenate([np.full(_STATIONS, _LEVELS[0]), np.tile(_LEVELS, _SONDES)])
    is_sonde = place >= _STATIONS
    rows = Rows(
        lat=lat[place],
        lon=lon[place],
        pressure=pressure,
        value=np.zeros(place.size),
        elevation=np.full(place.size, np.nan),
        station=np.array([f"{'R' if n >= _STATIONS else 'S'}{n:03}" for n in place], object),
        status=np.full(place.size, "used", object),
        source=np.where(is_sonde, "sondes.csv", "stations.csv"),
        line=2 + np.arange(place.size) - _STATIONS * is_sonde,
    )

    correlation = radiosonde.height_correlation(_LEVELS)
    in_sondes = random.multivariate_normal(0 * _LEVELS, correlation, _SONDES, method="cholesky")
    z = np.concatenate([random.normal(size=_STATIONS), in_sondes.ravel()])
    corrupted = random.random(place.size) < _CORRUPTED_SHARE
    z += corrupted * random.choice([-1, 1], place.size) * random.uniform(4, 25, place.size)
    true_values = grid._stencil(**rows.position(grid)).apply(truth.ravel())
    rows.value[:] = (true_values + z * radiosonde.height_error(pressure)).round(1)
    return Case(background, grid, truth, rows, corrupted)


def analyse(case: Case, qc: str) -> Outcome:
    types = np.full(case.corrupted.size, UNTYPED, object)
    variable = Variable("gh", (case.background,), case.rows, types)
    return analyse_variables([variable], Settings("gh", flags=SETTINGS | {"qc": qc}))


def rejected(outcome: Outcome) -> Flags:
    return outcome.verdicts["gh"].status == "rejected"


def error(case: Case, outcome: Outcome) -> Floats:
    return case.background.values + outcome.increments["gh"] - case.truth


def score(case: Case, outcome: Outcome) -> Score:
    out, bad = rejected(outcome), case.corrupted
    counts = (int(np.sum(flags)) for flags in (out & bad, ~out & bad, out & ~bad))
    return Score(float(np.sqrt(np.mean(error(case, outcome) ** 2))), *counts)


def _westerlies(grid: LatLonGrid) -> Floats:
    """Heights that fall towards the pole, with a trough and a ridge."""
    log_pressure = np.log(1013 / _LEVELS)[:, None, None]
    wave = grid.lat[:, None] - 47 + 5 * np.sin(np.radians(9 * grid.lon))
    return log_pressure * (8400 - 680 * log_pressure) - (60 + 250 * log_pressure) * np.tanh(
        wave / 10
    )


def _background_error(grid: LatLonGrid, random: np.random.Generator) -> Floats:
    covariance = GridCovariance(grid, sigma=SIGMA_B, length=LENGTH, vertical_length=VERTICAL_LENGTH)
    return np.asarray(covariance(jnp.asarray(random.normal(size=covariance.control_size))), float)
