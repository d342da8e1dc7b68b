"""Twin experiments on a regional grid, with stations spread evenly or gathered in towns."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import xarray as xr

import varqc

LENGTH = 170.0
GROSS = 5, 18
"""The least and the greatest gross error."""
LAT, LON = np.linspace(42, 58, 41), np.linspace(0, 23, 47)
GRID = varqc.LatLonGrid(lat=LAT, lon=LON)

SEVEN = {
    "clean": {"sigma_b": 2},
    "5% bad": {"sigma_b": 2, "bad": 0.05},
    "20% bad": {"sigma_b": 2, "bad": 0.2},
    "one-sided": {"sigma_b": 2, "bad": 0.1, "one_sided": True},
    "towns": {"sigma_b": 5, "bad": 0.08, "towns": True},
    "storms": {"sigma_b": 2, "bad": 0.05, "weather": "storms"},
    "front": {"sigma_b": 2, "bad": 0.05, "weather": "front"},
}
"""The arguments of ``twin`` for the scoreboard's cases, which have 600 stations."""
SMOOTH = {"sigma_b": 5, "bad": 0.05, "correlation": "gaussian"}
"""One more, whose errors do not have the usual correlation."""


@dataclasses.dataclass
class Twin:
    """σ_o is 1 and the background is 0."""

    B: varqc.GridCovariance
    lat: np.ndarray
    lon: np.ndarray
    truth: np.ndarray
    values: np.ndarray
    bad: np.ndarray
    sigma_b: float

    @functools.cached_property
    def H(self):
        return varqc.Interpolation(GRID, lat=self.lat, lon=self.lon)

    def analyse(self, values=None, *, penalty=None, dtype=np.float64, **options):
        values = self.values if values is None else values
        stations = varqc.Observations(values, 1.0, self.H, penalty=penalty, name="stations")
        return varqc.analyse(np.zeros(GRID.shape, dtype), self.B, stations, **options)

    def told(self):
        """The analysis that knows σ_b, σ_o, L and which data are bad."""
        return self.analyse(np.where(self.bad, np.nan, self.values), penalty=varqc.Gaussian()).state

    @functools.cached_property
    def S(self):
        sizes = {"sigma_b": self.sigma_b, "sigma_o": 1.0, "length": LENGTH}
        sizes["correlation"] = self.B.correlation
        return varqc.checks.DepartureCovariance(lat=self.lat, lon=self.lon, **sizes)

    def as_files(self):
        """The background and the table of observations, for ``analyse_dataset``."""
        field = xr.DataArray(np.zeros(GRID.shape), {"lat": LAT, "lon": LON}, name="x")
        names = [f"S{number}" for number in range(len(self.lat))]
        table = {"station": names, "lat": self.lat, "lon": self.lon, "x": self.values}
        return field.to_dataset(), pd.DataFrame(table)

    def error(self, state):
        return float(np.sqrt(np.mean((np.asarray(state) - self.truth) ** 2)))


def _missed(weather, random):
    north, east = np.meshgrid(111 * (LAT - 50), 71 * (LON - 11.5), indexing="ij")
    if weather == "storms":
        centres = random.uniform(-550, 550, (2, 2))
        return -20 * sum(np.exp(-((np.hypot(north - y, east - x) / 120) ** 2)) for y, x in centres)
    if weather == "front":
        angle = random.uniform(0, np.pi)
        return 12.0 * (np.abs(north * np.cos(angle) + east * np.sin(angle)) < 100)
    return 0.0


def twin(
    seed,
    stations,
    sigma_b,
    *,
    towns=False,
    bad=0.0,
    one_sided=False,
    weather=None,
    correlation="soar",
):
    """A truth drawn from B, and a share of gross errors of 5 to 18 σ_o with either sign.

    With ``towns``, 70% of the stations lie in five towns of radius 50 km. The ``weather``
    that the background missed is two lows, 20 deep and 120 km in radius, for ``"storms"``, or a
    band 12 high and 200 km wide for ``"front"``.
    """
    random = np.random.default_rng(seed)
    lat, lon = random.uniform(42, 58, stations), random.uniform(0, 23, stations)
    if towns:
        count = int(0.7 * stations)
        town = random.integers(5, size=count)
        distance, angle = 50 * np.sqrt(random.random(count)), random.uniform(0, 2 * np.pi, count)
        lat[:count] = random.uniform(44, 56, 5)[town] + distance * np.sin(angle) / 111
        lon[:count] = random.uniform(2, 21, 5)[town] + distance * np.cos(angle) / 71
    B = varqc.GridCovariance(GRID, sigma=float(sigma_b), length=LENGTH, correlation=correlation)
    truth = np.asarray(B(random.normal(size=B.control_size)))
    wrong = random.random(stations) < bad
    gross = wrong * random.choice([-1, 1], stations) * random.uniform(*GROSS, stations)
    gross = np.abs(gross) if one_sided else gross
    truth = truth + _missed(weather, random)
    seen = np.asarray(varqc.Interpolation(GRID, lat=lat, lon=lon)(truth))
    return Twin(B, lat, lon, truth, seen + random.normal(size=stations) + gross, wrong, sigma_b)
