"""A small forecast of height, temperature and wind on a polar map, and two ascents."""

import numpy as np
import pandas as pd
import xarray as xr

LEVELS = [1000, 500, 250]
POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": 0.0,
    "latitude_of_projection_origin": 90.0,
    "scale_factor_at_projection_origin": 1.0,
    "earth_radius": 6371000.0,
}
FIELDS = {
    "gh": ([100, 5500, 10400], "geopotential_height", "m"),
    "t": ([288, 255, 225], "air_temperature", "K"),
    "u": ([0, 0, 0], "x_wind", "m s-1"),
    "v": ([10, 10, 10], "y_wind", "m s-1"),
}


def forecast():
    """Around 50°N 90°E, where the map's y axis points east. The wind is a westerly of 10 m/s."""
    steps = 150.0 * np.arange(-4, 5)
    fields = {
        name: (
            ("pressure", "y", "x"),
            np.reshape(column, (3, 1, 1)) * np.ones((3, 9, 9)),
            {"standard_name": standard, "units": units, "grid_mapping": "map"},
        )
        for name, (column, standard, units) in FIELDS.items()
    }
    axes = {"y": (steps, "km"), "x": (4637.7 + steps, "km"), "pressure": (LEVELS, "hPa")}
    coords = {name: (name, values, {"units": units}) for name, (values, units) in axes.items()}
    return xr.Dataset(fields | {"map": ((), 0, POLAR)}, coords=coords)


def sondes():
    """They agree with the forecast."""
    return pd.DataFrame(
        {
            "station": np.repeat(["A", "B"], 3),
            "lat": np.repeat([50.0, 52.0], 3),
            "lon": 90.0,
            "pressure_hPa": LEVELS * 2,
            "height_m": FIELDS["gh"][0] * 2,
            "temperature_C": np.array(FIELDS["t"][0] * 2) - 273.15,
            "wind_dir": 270.0,
            "wind_speed_kt": 10 * 3600 / 1852,
        }
    )
