"""Twin experiments whose errors of observation are shared, vary by region, or are biased."""

import dataclasses
import functools

import numpy as np
import pandas as pd

import varqc
from cases.formulas import great_circle, soar
from cases.networks import GRID, GROSS, LAT, LENGTH, LON, Twin, twin

SHARED = ("towns", "two feeds", "ships")
REGIONAL = ("noisy half", "noisy disc", "noisy city")
BIASED = ("biased crowd", "biased towns", "biased equal", "biased few")
SIGMA_B, BIAS, OFFICIAL = 4.0, 3.0, 150


@dataclasses.dataclass
class ErrorTwin:
    field: Twin
    """Only its truth and its background serve."""
    table: pd.DataFrame
    told: np.ndarray
    """The optimal analysis of the good rows, with the true B and R and with no bias."""

    def as_files(self):
        return self.field.as_files()[0], self.table


def _towns(random):
    """Ten sensors in each of 50 towns, with an anomaly of 1.5 that is correlated over 3 km."""
    lat = random.uniform(42.5, 57.5, 50).repeat(10) + random.normal(0, 0.02, 500)
    lon = random.uniform(0.5, 22.5, 50).repeat(10) + random.normal(0, 0.03, 500)
    anomaly = 1.5**2 * soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 3)
    return lat, lon, np.arange(500), anomaly + 0.5**2 * np.eye(500)


def _stations(random):
    lat, lon = random.uniform(42.2, 57.8, 400), random.uniform(0.2, 22.8, 400)
    return _independent(lat, lon, np.full(400, 2.0))


def _ships(random):
    """Forty reports along each of 20 tracks, with an offset of 2 for each ship."""
    along, ship = np.tile(np.linspace(-1, 1, 40), 20), np.arange(20).repeat(40)
    course = random.uniform(0, np.pi, 20)[ship]
    lat = random.uniform(46, 54, 20)[ship] + 4 * along * np.sin(course)
    lon = random.uniform(6, 17, 20)[ship] + 6 * along * np.cos(course)
    return lat, lon, ship, 2**2 * (ship[:, None] == ship) + np.eye(800)


def _noisy_half(random):
    """σ_o is 3 beyond a diagonal line, and 0.5 before it."""
    lat, lon = random.uniform([42, 0], [58, 23], (600, 2)).T
    return _independent(lat, lon, np.where(111 * (lat - 50) + 71 * (lon - 11.5) > 0, 3, 0.5))


def _noisy_disc(random):
    """σ_o is 3 within 400 km of one place, and 0.5 elsewhere."""
    lat, lon = random.uniform([42, 0], [58, 23], (600, 2)).T
    return _independent(lat, lon, np.where(great_circle(lat, lon, 49, 9) < 400, 3, 0.5))


def _noisy_city(random):
    """One city has 600 sensors with σ_o = 2.5, and the country 300 stations with 0.5."""
    city = random.normal([50, 9], [0.15, 0.22], (600, 2))
    country = random.uniform([42, 0], [58, 23], (300, 2))
    return _independent(*np.vstack([city, country]).T, np.repeat([2.5, 0.5], [600, 300]))


def _crowd(sigma, random, sensors=450):
    """After the official stations, with σ_o = 1, come the sensors with this one."""
    lat, lon = random.uniform([42, 0], [58, 23], (OFFICIAL + sensors, 2)).T
    return _independent(lat, lon, np.repeat([1.0, sigma], [OFFICIAL, sensors]))


def _crowd_in_towns(random):
    """The same, with σ_o = 2, and with the sensors in 15 towns."""
    lat, lon, name, R = _crowd(2.0, random)
    towns = random.uniform([43, 1], [57, 22], (15, 2)).repeat(30, axis=0)
    lat[OFFICIAL:], lon[OFFICIAL:] = random.normal(towns, [0.05, 0.07]).T
    return lat, lon, name, R


def _independent(lat, lon, sigma):
    return lat, lon, np.arange(len(lat)), np.diag(sigma**2)


_NETWORKS = {"towns": _towns, "two feeds": _stations, "ships": _ships}
_NETWORKS |= {"noisy half": _noisy_half, "noisy disc": _noisy_disc, "noisy city": _noisy_city}
_NETWORKS |= {"biased crowd": functools.partial(_crowd, 2.0), "biased towns": _crowd_in_towns}
_NETWORKS |= {"biased equal": functools.partial(_crowd, 1.0)}
_NETWORKS |= {"biased few": functools.partial(_crowd, 1.0, sensors=35)}


def error_twin(seed, kind):
    """In each, 3% of the reports have a gross error.

    With ``"two feeds"``, every report comes again under another name, rounded to a tenth and
    placed about 2 km away. In the ``BIASED`` twins, a column names two networks, and the second
    reads ``BIAS`` too high.
    """
    random, field = np.random.default_rng([seed, 1]), twin(seed, 1, SIGMA_B)
    lat, lon, name, R = _NETWORKS[kind](random)
    d = np.asarray(varqc.Interpolation(GRID, lat=lat, lon=lon)(field.truth))
    d = d + np.linalg.cholesky(R) @ random.normal(size=len(d))
    good = random.random(len(d)) > 0.03
    gross = random.choice([-1, 1], len(d)) * random.uniform(*GROSS, len(d)) * R.diagonal() ** 0.5
    table = pd.DataFrame({"station": [f"S{n}" for n in name], "lat": lat, "lon": lon})
    table["x"] = np.where(good, d, d + gross)
    if kind in BIASED:
        crowd = table.index >= OFFICIAL
        table = table.assign(network=np.where(crowd, "crowd", "official"), x=table.x + BIAS * crowd)
    if kind == "two feeds":
        moved = table[["lat", "lon"]] + random.normal(0, 0.015, (len(d), 2))
        copies = table.assign(station="W" + table.station, x=table.x.round(1), **moved.round(2))
        table = pd.concat([table, copies], ignore_index=True)

    def to_the_data(north, east):
        return SIGMA_B**2 * soar(great_circle(north[..., None], east[..., None], lat, lon) / LENGTH)

    S = (to_the_data(lat, lon) + R)[np.ix_(good, good)]
    nodes = np.meshgrid(LAT, LON, indexing="ij")
    return ErrorTwin(field, table, to_the_data(*nodes)[..., good] @ np.linalg.solve(S, d[good]))
