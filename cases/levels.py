"""Twin experiments with temperatures on many levels, whose errors need not be alike at all of them.

Each part of the error is SOAR on the sphere times a covariance between the levels. The optimal
analysis is found by dense algebra, with no code of varqc's.
"""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

import varqc
from cases import formulas

LAT, LON = np.arange(40, 58.1, 0.5), np.arange(-5, 25.1, 0.75)
PRESSURE = np.array([1000.0, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100])
SIGMA_O, _RADIUS = 0.5, 6371.0
_HEIGHT = np.log(1000 / PRESSURE)


def part(sigma, length, vertical_length):
    """An error's length in km, and its covariance between the levels."""
    sigma, apart = sigma * np.ones(len(_HEIGHT)), _HEIGHT[:, None] - _HEIGHT
    return length, np.outer(sigma, sigma) * np.exp(-0.5 * (apart / vertical_length) ** 2)


def _growing(lowest, highest):
    """Five parts, each of which takes over from the one below."""
    centres, lengths = np.linspace(0, _HEIGHT[-1], 5), np.geomspace(lowest, highest, 5)
    shares = (1 - np.abs(_HEIGHT - centres[:, None]) / centres[1]).clip(0)
    return [part(1.5 * own**0.5, length, 0.3) for length, own in zip(lengths, shares, strict=True)]


ERRORS = {
    "alike at all levels": [part(1.5, 200, 0.3)],
    "with a bias that varies with height": [part(1.5, 200, 0.3), part(2, np.inf, 0.3)],
    "longer with height": _growing(70, 500),
    "short near the ground": [part(1.2, 300, 0.4), part(2 * np.exp(-_HEIGHT / 0.06), 50, 0.2)],
    "both deep and shallow": [part(1.5, 400, 0.8), part(1, 100, 0.12)],
}
NETWORKS = {"120 profiles": (120, 0), "50 profiles and 800 surface stations": (50, 800)}


def soar(first, second, length):
    """The correlation between two lists of (lat, lon), by the chord between them."""

    def up(places):
        lat, lon = np.radians(places).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    return formulas.soar(_RADIUS * np.sqrt((2 - 2 * up(first) @ up(second).T).clip(0)) / length)


def _root(covariance):
    return np.linalg.cholesky(covariance + 1e-7 * np.eye(len(covariance)))


@dataclasses.dataclass
class LevelsTwin:
    background: xr.Dataset
    rows: pd.DataFrame
    bad: np.ndarray
    truth: np.ndarray
    told: np.ndarray
    """The optimal analysis, which knows every statistic and which data are bad."""

    def analysed(self, rows=None, **settings):
        rows = self.rows if rows is None else rows
        return varqc.analyse_dataset(self.background, rows, variable="t", **settings)

    def errors(self, field):
        """The root mean square on each level."""
        return np.sqrt(np.mean((np.asarray(field) - self.truth) ** 2, axis=(1, 2)))


def twin(seed, parts, profiles=120, surface=0, bad=0.03):
    """With so many ``profiles``, and so many ``surface`` stations on the lowest level."""
    random, count, levels = np.random.default_rng(seed), profiles + surface, len(PRESSURE)
    stations = random.uniform([LAT[0], LON[0]], [LAT[-1], LON[-1]], (count, 2))
    nodes = np.dstack(np.meshgrid(LAT, LON, indexing="ij")).reshape(-1, 2)
    places = np.vstack([stations, nodes])
    parts = [(soar(places, places, length), vertical) for length, vertical in parts]
    error = sum(_root(V) @ random.normal(size=(levels, len(C))) @ _root(C).T for C, V in parts)

    station = np.r_[np.arange(profiles).repeat(levels), profiles:count]
    level = np.r_[np.tile(np.arange(levels), profiles), np.zeros(surface, int)]
    spoilt = random.random(len(level)) < bad
    gross = spoilt * random.choice([-1, 1], len(level)) * random.uniform(5, 15, len(level))
    d = error[level, station] + SIGMA_O * random.normal(size=len(level)) + gross

    at, on = station[~spoilt], level[~spoilt]
    S = sum(C[np.ix_(at, at)] * V[np.ix_(on, on)] for C, V in parts)
    weights = np.linalg.solve(S + SIGMA_O**2 * np.eye(len(at)), d[~spoilt])
    told = sum(V[:, on] * weights @ C[at, count:] for C, V in parts)

    shape, first = (levels, len(LAT), len(LON)), np.maximum(288 * (PRESSURE / 1000) ** 0.19, 216)
    field = first[:, None, None] + np.zeros(shape)
    axes = {"pressure": ("pressure", PRESSURE, {"units": "hPa"}), "lat": LAT, "lon": LON}
    rows = pd.DataFrame(stations[station], columns=["lat", "lon"])
    return LevelsTwin(
        xr.Dataset({"t": (tuple(axes), field, {"units": "K"})}, axes),
        rows.assign(station=station, pressure_hPa=PRESSURE[level], t=first[level] + d),
        spoilt,
        field + error[:, count:].reshape(shape),
        field + told.reshape(shape),
    )
