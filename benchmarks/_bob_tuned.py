"""Hurricane Bob's pressures, analysed with no statistics given."""

import numpy as np
import pyproj
import xarray as xr

import varqc
from cases.bob import Pressures
from cases.formulas import great_circle
from varqc import diagnostics

DEFAULT_FLAT = {"prior": 0.01, "half_width": 5.0}


def self_tuned(folder, time):
    """The stations, the estimate, and the arguments of an analysis with the default penalty."""
    bob, forecast = Pressures(folder, time), xr.load_dataset(folder / "forecast_1991081900.nc")
    projection = pyproj.Proj(proj="stere", lat_0=90, lon_0=-105, R=6371200)
    grid = varqc.ProjectedGrid(y=forecast.y.values, x=forecast.x.values, projection=projection)
    spacing = np.median(great_circle(grid.lat[1:], grid.lon[1:], grid.lat[:-1], grid.lon[:-1]))
    where = {"lat": bob.rows.lat, "lon": bob.rows.lon}
    found = diagnostics.estimate(bob.d, **where, **DEFAULT_FLAT, resolution=spacing)
    B = varqc.GridCovariance(grid, sigma=found.sigma_b, length=found.length)
    stations = varqc.Observations(bob.y, found.sigma_o, bob.H, name="surface")
    return bob.station.astype(str), found, (bob.background, B, stations)
