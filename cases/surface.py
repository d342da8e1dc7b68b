"""Temperature among mountains and an hour of rain, as the arguments of ``analyse_dataset``."""

import pandas as pd
import xarray as xr


def europe(data, *, terrain):
    """ECMWF's 2 m temperature at 48 h, and the SYNOP reports that have a temperature and a height.

    Returns the background, the table and the variable. The terrain is the background's ``orog``.
    """
    folder = data / "europe2018"
    background = xr.load_dataset(folder / "forecast.nc")
    if terrain:
        background["orog"] = xr.load_dataset(folder / "terrain.nc").orog
    columns = ["station_id", "time", "lat", "lon", "elevation [m]", "air_temperature [K]"]
    rows = pd.read_csv(folder / "synop.csv")[columns].dropna().reset_index(drop=True)
    return background, rows, "t2m=air_temperature"


def radolan(data):
    """DWD's radar rain for an hour, the gauges, and the variable."""
    folder = data / "radolan2021"
    rows = pd.read_csv(folder / "gauges.csv").rename(
        columns={"latitude": "lat", "longitude": "lon"}
    )
    return xr.load_dataset(folder / "radar.nc"), rows, "rain=rainfall_amount"
