"""A generated case with a known truth: heights from stations and radiosondes, some corrupted."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from varqc import analysis, penalties, radiosonde
from varqc._arrays import Flags, Floats
from varqc.cost import Observations
from varqc.covariance import GridCovariance
from varqc.grids import LatLonGrid
from varqc.operators import Interpolation
from varqc.settings import Settings, schedule_of

SIGMA_B, LENGTH, VERTICAL_LENGTH = 15.0, 400.0, 0.7
SETTINGS: dict[str, Any] = {
    "sigma_b": SIGMA_B,
    "length": LENGTH,
    "vertical_length": VERTICAL_LENGTH,
}
# Enough that the command agrees with ``analyse`` to the digits printed, whatever the data's order.

_STATIONS, _SONDES, _CORRUPTED_SHARE = 300, 40, 0.05
_LEVELS = np.array([1000.0, 850, 700, 500, 400, 300, 250, 200])


class Twin(NamedTuple):
    """The fields, and arrays with an entry for each station and then for each sonde's levels."""

    grid: LatLonGrid
    truth: Floats
    background: Floats
    station: list[str]
    position: dict[str, Floats]
    height: Floats
    corrupted: Flags

    def error(self, field: Floats) -> float:
        """The root mean square of field − truth, in metres."""
        return float(np.sqrt(np.mean((field - self.truth) ** 2)))


Analysis = tuple[Floats, Flags]
"""The analysed field, and which heights were rejected."""


def generate(seed: int = 0) -> Twin:
    random = np.random.default_rng(seed)
    grid = LatLonGrid(lat=np.arange(35, 60.1, 0.5), lon=np.arange(-10, 30.1, 0.5), pressure=_LEVELS)
    truth, covariance = _westerlies(grid), _covariance(grid)
    error = np.asarray(covariance(jnp.asarray(random.normal(size=covariance.control_size))), float)

    place = np.append(np.arange(_STATIONS), _STATIONS + np.arange(_SONDES).repeat(_LEVELS.size))
    lat, lon = (random.uniform(a[0], a[-1], place.max() + 1).round(2) for a in (grid.lat, grid.lon))
    pressure = np.concatenate([np.full(_STATIONS, _LEVELS[0]), np.tile(_LEVELS, _SONDES)])
    position = {"lat": lat[place], "lon": lon[place], "pressure": pressure}
    station = [f"{'R' if n >= _STATIONS else 'S'}{n:03}" for n in place]

    correlation = radiosonde.height_correlation(_LEVELS)
    in_sondes = random.multivariate_normal(0 * _LEVELS, correlation, _SONDES, method="cholesky")
    z = np.concatenate([random.normal(size=_STATIONS), in_sondes.ravel()])
    corrupted = random.random(place.size) < _CORRUPTED_SHARE
    z += corrupted * random.choice([-1, 1], place.size) * random.uniform(4, 25, place.size)
    height = grid._stencil(**position).apply(truth.ravel()) + z * radiosonde.height_error(pressure)
    return Twin(grid, truth, truth + error, station, position, height.round(1), corrupted)


def analyse(twin: Twin, *, with_qc: bool) -> Analysis:
    """The analysis by the engine alone, with the true statistics."""
    correlation = radiosonde.height_correlation(_LEVELS)
    single = penalties.GaussianFlat() if with_qc else penalties.Gaussian()
    profile = (penalties.CorrelatedFlat if with_qc else penalties.CorrelatedGaussian)(correlation)
    stations, sondes = np.split(np.arange(twin.height.size), [_STATIONS])
    sets: list[Observations] = []
    for index, penalty in ((stations, single), (sondes.reshape(_SONDES, -1), profile)):
        position: dict[str, Any] = {name: values[index] for name, values in twin.position.items()}
        sigma, H = (
            radiosonde.height_error(position["pressure"]),
            Interpolation(twin.grid, **position),
        )
        sets.append(
            Observations(twin.height[index], sigma, H, penalty=penalty, name=str(len(sets)))
        )
    schedule = schedule_of(Settings("gh", flags=SETTINGS).run)
    result = analysis.analyse(twin.background, _covariance(twin.grid), sets, schedule=schedule)
    result.status.raise_if_failed()
    rejected = [np.ravel(result.feedback[str(one.name)].rejected) for one in sets]
    return np.asarray(result.state, float), np.concatenate(rejected)


def _westerlies(grid: LatLonGrid) -> Floats:
    """Heights that fall towards the pole, with a trough and a ridge."""
    log_pressure = np.log(1013 / _LEVELS)[:, None, None]
    wave = grid.lat[:, None] - 47 + 5 * np.sin(np.radians(9 * grid.lon))
    return log_pressure * (8400 - 680 * log_pressure) - (60 + 250 * log_pressure) * np.tanh(
        wave / 10
    )


def _covariance(grid: LatLonGrid) -> GridCovariance:
    return GridCovariance(grid, sigma=SIGMA_B, length=LENGTH, vertical_length=VERTICAL_LENGTH)
