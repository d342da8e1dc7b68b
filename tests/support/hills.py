"""A small region with hills and a coast, and stations in it."""

import numpy as np
import pandas as pd
import xarray as xr

from cases.formulas import great_circle, soar
from tests.support import steps
from varqc.settings import Settings

LAT, LON = np.linspace(45, 50, 21), np.linspace(5, 10, 21)
EAST, NORTH = np.meshgrid(LON, LAT)
KELVIN = {"units": "K", "standard_name": "air_temperature"}


def dataset(**fields):
    """From a pair of values and attributes for each field."""
    arrays = {
        name: (("lat", "lon"), values + np.zeros(NORTH.shape), attributes)
        for name, (values, attributes) in fields.items()
    }
    return xr.Dataset(arrays, {"lat": LAT, "lon": LON})


def stations(rng, count):
    lat, lon = rng.uniform([[45], [5]], [[50], [10]], (2, count))
    return pd.DataFrame({"lat": lat, "lon": lon})


def correlation(rows, length):
    lat, lon = rows.lat.to_numpy(), rows.lon.to_numpy()
    return soar(great_circle(lat[:, None], lon[:, None], lat, lon) / length)


def drawn(rng, rows, length):
    """A field of unit variance at the stations."""
    root = np.linalg.cholesky(correlation(rows, length) + 1e-8 * np.eye(len(rows)))
    return root @ rng.normal(size=len(rows))


def settled(background, rows, variable="t", **settings):
    return steps.settled(background, [rows], Settings(variable, None, settings))
