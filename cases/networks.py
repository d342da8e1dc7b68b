"""Twin experiments on a regional grid, with stations spread evenly or gathered in towns."""

import dataclasses
import functools

import numpy as np

import varqc

LENGTH = 170.0
GRID = varqc.LatLonGrid(lat=np.linspace(42, 58, 41), lon=np.linspace(0, 23, 47))


@dataclasses.dataclass
class Twin:
    """σ_o is 1 and the background is 0."""

    B: varqc.GridCovariance
    lat: np.ndarray
    lon: np.ndarray
    truth: np.ndarray
    values: np.ndarray
    bad: np.ndarray

    @functools.cached_property
    def H(self):
        return varqc.Interpolation(GRID, lat=self.lat, lon=self.lon)

    def analyse(self, values=None, *, penalty=None, dtype=np.float64, **options):
        values = self.values if values is None else values
        stations = varqc.Observations(values, 1.0, self.H, penalty=penalty, name="stations")
        return varqc.analyse(np.zeros(GRID.shape, dtype), self.B, stations, **options)

    def error(self, state):
        return float(np.sqrt(np.mean((np.asarray(state) - self.truth) ** 2)))


def twin(seed, stations, sigma_b, *, towns=False, bad=0.0):
    """A truth drawn from SOAR, and a share of gross errors of 5 to 18 σ_o with either sign.

    With ``towns``, 70% of the stations lie in five towns of radius 50 km.
    """
    random = np.random.default_rng(seed)
    lat, lon = random.uniform(42, 58, stations), random.uniform(0, 23, stations)
    if towns:
        count = int(0.7 * stations)
        town = random.integers(5, size=count)
        distance, angle = 50 * np.sqrt(random.random(count)), random.uniform(0, 2 * np.pi, count)
        lat[:count] = random.uniform(44, 56, 5)[town] + distance * np.sin(angle) / 111
        lon[:count] = random.uniform(2, 21, 5)[town] + distance * np.cos(angle) / 71
    B = varqc.GridCovariance(GRID, sigma=float(sigma_b), length=LENGTH)
    truth = np.asarray(B(random.normal(size=B.control_size)))
    wrong = random.random(stations) < bad
    gross = wrong * random.choice([-1, 1], stations) * random.uniform(5, 18, stations)
    seen = np.asarray(varqc.Interpolation(GRID, lat=lat, lon=lon)(truth))
    return Twin(B, lat, lon, truth, seen + random.normal(size=stations) + gross, wrong)
