"""Twin experiments in which the background has a low of the wrong depth, or in the wrong place."""

import numpy as np
import pandas as pd
import xarray as xr

from cases.networks import LAT, LENGTH, LON
from cases.winds import scalar

LOWS = {
    "40% shallower": {"depth": 12},
    "half as deep again": {"depth": 30},
    "not there": {"depth": 0},
    "55 km away": {"north": 44, "east": 33},
    "220 km away": {"north": 176, "east": 132},
}
"""The true low of each case. The background's is 20 deep, with a Gaussian radius of 120 km."""


def low(lat, lon, depth=20.0, north=0.0, east=0.0):
    distance = np.hypot(111 * (lat - 50) - north, 71 * (lon - 11) - east)
    return -depth * np.exp(-((distance / 120) ** 2) / 2)


def errors(seed, analyse, **true):
    """The rms error with the background's own low, and with one that has the ``true`` low.

    Elsewhere σ_b is 1. There are 400 stations with σ_o = 0.5, of which 4% are bad.
    """
    random = np.random.default_rng(seed)
    weather, error = scalar(random, 400.0, smooth=True), scalar(random, LENGTH)
    lat, lon = random.uniform([[LAT[0]], [LON[0]]], [[LAT[-1]], [LON[-1]]], (2, 400))
    nodes = np.meshgrid(LAT, LON, indexing="ij")
    gross = (random.random(400) < 0.04) * random.uniform(3, 12, 400) * random.choice([-1, 1], 400)

    def truth(*where):
        return 6 * weather(*where) + low(*where, **true) + error(*where)

    rows = pd.DataFrame({"lat": lat, "lon": lon})
    rows["x"] = truth(lat, lon) + random.normal(0, 0.5, 400) + gross
    found = []
    for own in ({}, true):
        field = xr.DataArray(6 * weather(*nodes) + low(*nodes, **own), {"lat": LAT, "lon": LON})
        analysis = analyse(field.to_dataset(name="x"), rows, variable="x").analysis.x
        found.append(float(np.sqrt(np.mean((analysis.to_numpy() - truth(*nodes)) ** 2))))
    return found
