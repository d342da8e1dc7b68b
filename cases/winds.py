"""Twin experiments with winds on one level. The errors are sums of plane waves in space."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

import varqc
from cases.networks import LAT, LON

RADIUS, SIGMA_B, SIGMA_O, LENGTH = 6371.0, 2.0, 0.7, 170.0
_WAVES = 2000

WINDS = {
    "independent": {},
    "rotational": {"divergent": 0.0},
    "a fifth divergent": {"divergent": 0.2},
    "biased": {"bias": (3.0, -2.0)},
    "30% too strong": {"factor": 1 / 1.3},
    "turned by 20°": {"turning": 20.0},
    "shifted by 100 km": {"shift": 100.0},
}
"""The arguments of ``twin`` for each case."""


def _waves(random, length, smooth, degrees):
    """The directions of waves from the spectrum of SOAR or the Gaussian, and their values."""
    direction = random.normal(size=(3, _WAVES))
    direction /= np.linalg.norm(direction, axis=0)
    squared = random.chisquare(degrees, _WAVES) / (1 if smooth else random.chisquare(3, _WAVES))
    k, phase = direction * np.sqrt(squared) / length, random.uniform(0, 2 * np.pi, _WAVES)
    return direction, lambda up: np.sqrt(2 / _WAVES) * np.cos(RADIUS * up @ k + phase)


def scalar(random, length, smooth=False):
    """A field of unit variance, as a function of latitude and longitude."""
    _, waves = _waves(random, length, smooth, 3)
    return lambda lat, lon: waves(_axes(lat, lon)[2]).sum(axis=-1)


def slope(random, length, smooth=False):
    """Likewise the gradient of a potential, as east + i north. Its spectrum has a factor of k²."""
    direction, waves = _waves(random, length, smooth, 5)

    def at(lat, lon):
        east, north, up = _axes(lat, lon)
        return np.sqrt(3) * (waves(up) @ direction.T * (east + 1j * north)).sum(axis=-1)

    return at


def _axes(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], axis=-1)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return east, np.cross(up, east), up


@dataclasses.dataclass
class WindTwin:
    background: xr.Dataset
    rows: pd.DataFrame
    bad: np.ndarray
    truth: np.ndarray
    """At the nodes, as u + iv."""
    shapes: str
    """Those of the true errors, as a setting."""

    def analysed(self, rows=None, **settings):
        rows = self.rows if rows is None else rows
        return varqc.analyse_dataset(self.background, rows, variable="wind", **settings)

    def told(self):
        """The result that knows the shapes, σ_o and which data are bad."""
        return self.analysed(self.rows[~self.bad], shapes=self.shapes, sigma_o=SIGMA_O, qc="none")

    def error(self, result):
        """The root mean square over both components."""
        wind = result.analysis.u.to_numpy() + 1j * result.analysis.v.to_numpy()
        return float(np.sqrt(np.mean(np.abs(wind - self.truth) ** 2) / 2))


def twin(seed, stations=400, *, bad=0.05, place=None, divergent=None, smooth=False, **wrong):
    """A westerly with eddies, whose forecast has errors of 2 m/s and may be ``wrong`` besides.

    Those errors are independent in u and v, unless a share of them is said to be ``divergent``.
    The truth may be the forecast plus a ``bias``, times a ``factor``, after a ``turning`` in
    degrees, or after a ``shift`` in km. ``place`` maps points of the unit square to the stations'.
    """
    random = np.random.default_rng(seed)
    eddies, kind = slope(random, 300.0, smooth=True), scalar if divergent is None else slope
    first, second = (kind(random, LENGTH, smooth) for _ in range(2))
    weights = (1, 1j) if divergent is None else (1j * np.sqrt(1 - divergent), np.sqrt(divergent))

    def forecast(lat, lon):
        return 7 + 6j * eddies(lat, lon)

    def truth(lat, lon):
        error = weights[0] * first(lat, lon) + weights[1] * second(lat, lon)
        wind = forecast(lat + wrong.get("shift", 0) / 111, lon) * wrong.get("factor", 1)
        wind *= np.exp(1j * np.radians(wrong.get("turning", 0)))
        return wind + complex(*wrong.get("bias", ())) + SIGMA_B * error

    y, x = (place or np.asarray)(random.random((2, stations)))
    lat, lon = LAT[0] + y * np.ptp(LAT), LON[0] + x * np.ptp(LON)
    spoilt = random.random(stations) < bad
    gross = spoilt * random.uniform(5, 20, stations) * np.exp(2j * np.pi * random.random(stations))
    seen = truth(lat, lon) + SIGMA_O * random.normal(size=(stations, 2)) @ [1, 1j] + gross
    nodes = np.meshgrid(LAT, LON, indexing="ij")
    wind, attributes = forecast(*nodes), {"units": "m s-1"}
    fields = {"u": wind.real, "v": wind.imag}
    background = xr.Dataset(
        {name: (("lat", "lon"), own, attributes) for name, own in fields.items()},
        {"lat": LAT, "lon": LON},
    )
    rows = pd.DataFrame({"lat": lat, "lon": lon, "u": seen.real, "v": seen.imag})
    return WindTwin(background, rows, spoilt, truth(*nodes), _shapes(divergent, **wrong))


def _shapes(divergent, bias=(0, 0), factor=1, turning=0, shift=0):
    shares = {"scale": 1}
    if divergent is not None:
        shares = {"rotational": 1 - divergent, "divergent": divergent}
    shapes = [f"{kind}:{SIGMA_B * own**0.5}:{LENGTH}" for kind, own in shares.items() if own]
    everywhere = {
        "bias": np.hypot(*bias) / np.sqrt(2),
        "amplitude": abs(factor * np.cos(np.radians(turning)) - 1),
        "turning": turning,
    }
    shapes += [f"{kind}:{size}" for kind, size in everywhere.items() if size]
    return ",".join(shapes + [f"displacement:{shift / 2**0.5}:2000:{shift / 2}"] * bool(shift))
