"""Hurricane Bob's surface pressures as the arguments of an analysis."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

import varqc
from varqc import checks

SURFACE = ("surface_airways.csv", "marine_nmc.csv")
STORM = ["NHZ", "MISM", "AUG", "PWM", "MDRM", "BGR"]


class Pressures:
    """The distinct reports inside the grid, with σ_b = 2, σ_o = 1 and SOAR of 200 km."""

    def __init__(self, folder, time, files=SURFACE):
        forecast = xr.load_dataset(folder / "forecast_1991081900.nc").sel(time=time)
        projection = pyproj.Proj(proj="stere", lat_0=90, lon_0=-105, R=6371200)
        grid = varqc.ProjectedGrid(y=forecast.y.values, x=forecast.x.values, projection=projection)
        rows = pd.concat([pd.read_csv(folder / name) for name in files], ignore_index=True)
        rows = rows[(pd.to_datetime(rows.time) == time) & rows.mslp_hPa.notna()]
        rows = rows[grid.contains(lat=rows.lat, lon=rows.lon)]
        self.rows = rows = rows.drop_duplicates(["lat", "lon", "mslp_hPa"])
        self.station, self.y = rows.station_id.to_numpy(), rows.mslp_hPa.to_numpy()
        self.background = forecast.mslp.to_numpy().astype(float)
        self.B = varqc.GridCovariance(grid, sigma=2.0, length=200)
        self.H = varqc.Interpolation(grid, lat=rows.lat, lon=rows.lon)
        self.d = self.y - np.asarray(self.H(self.background))
        self.S = checks.DepartureCovariance(
            lat=rows.lat, lon=rows.lon, sigma_b=2, sigma_o=1, length=200
        )

    def arguments(self, penalty=None, withheld=False):
        values = np.where(withheld, np.nan, self.y)
        surface = varqc.Observations(values, 1.0, self.H, penalty=penalty, name="surface")
        return self.background, self.B, [surface]
