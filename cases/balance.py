"""Twin experiments with heights and winds at 500 hPa, whose errors are more or less geostrophic."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

import varqc

LAT, LON = np.arange(35, 60.1), np.arange(-15, 25.1)
NAMES = {
    "gh": ("geopotential_height", "m"),
    "u": ("eastward_wind", "m s-1"),
    "v": ("northward_wind", "m s-1"),
    "t": ("air_temperature", "K"),
}
HEIGHT = {"sigma_b": 20, "length": 200, "correlation": "matern52", "sigma_o": 6}
WIND = {"sigma_b": 2, "length": 250, "sigma_o": 1.5}


def forecast(levels=(500.0,), names=NAMES):
    zero = np.zeros((len(levels), LAT.size, LON.size))
    fields = {
        key: (("pressure", "lat", "lon"), zero, {"standard_name": name, "units": units})
        for key, (name, units) in names.items()
    }
    pressure = ("pressure", list(levels), {"units": "hPa"})
    return xr.Dataset(fields, {"lat": LAT, "lon": LON, "pressure": pressure})


@dataclasses.dataclass
class BalanceTwin:
    rows: pd.DataFrame
    good: pd.DataFrame
    """The same rows, without their gross errors."""
    truth: dict[str, np.ndarray]
    coupling: float

    def analysed(self, **settings):
        config = {"variables": {"gh": {}, "wind": {}}}
        return varqc.analyse_dataset(forecast(), self.rows, config=config, **settings)

    def told(self):
        """The result that knows the statistics and which data are bad."""
        config = {"variables": {"gh": HEIGHT, "wind": WIND}, "coupling": self.coupling}
        return varqc.analyse_dataset(forecast(), self.good, config=config, qc="none")

    def errors(self, result):
        """The root mean square of the height's, and of the wind components'."""
        h, u, v = (
            np.mean((result.analysis[k].to_numpy() - self.truth[k]) ** 2) for k in self.truth
        )
        return np.sqrt([h, (u + v) / 2])


def twin(seed, coupling, stations=150):
    """The truth is drawn from a balanced B. Of each variable's data, 3% are 5 to 18 σ_o wrong."""
    random, grid = np.random.default_rng(seed), varqc.LatLonGrid(lat=LAT, lon=LON)
    height, wind = (
        varqc.GridCovariance(
            grid,
            sigma=own["sigma_b"],
            length=own["length"],
            correlation=own.get("correlation", "soar"),
        )
        for own in (HEIGHT, WIND)
    )
    keys = ("gh", "u", "v")
    B = varqc.BalancedCovariance(grid, height=height, wind=wind, keys=keys, coupling=coupling)
    drawn = B(random.normal(size=B.control_size))
    truth = {key: np.asarray(drawn[key]) for key in keys}
    lat, lon = random.uniform([[LAT[0]], [LON[0]]], [[LAT[-1]], [LON[-1]]], (2, stations))
    rows = pd.DataFrame({"lat": lat, "lon": lon, "pressure": 500.0})
    good, H = rows.copy(), varqc.Interpolation(grid, lat=lat, lon=lon)
    for own, columns in ((HEIGHT, ["gh"]), (WIND, ["u", "v"])):
        bad = random.random(stations) < 0.03
        for key in columns:
            gross = bad * random.choice([-1, 1], stations) * random.uniform(5, 18, stations)
            noise = own["sigma_o"] * (random.normal(size=stations) + gross)
            rows[key] = np.asarray(H(truth[key])) + noise
            good[key] = rows[key].mask(bad)
    return BalanceTwin(rows, good, truth, coupling)
