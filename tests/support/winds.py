"""A check that a case's two covariances agree, and winds around a pole to try it on."""

import numpy as np
import pandas as pd
import xarray as xr

from varqc import checks
from varqc.workflow._sets import active_data, row_sets
from varqc.workflow.errors import background_covariance, departure_covariance, zero_increment


def assert_s_is_the_engines(case):
    """The oracle is HBHᵀ + R from the engine's own operators, with data at the nodes."""
    sets = row_sets(case)
    problem = zero_increment(case), background_covariance(case), [one.observations for one in sets]
    d, exact = checks.departures(*problem)
    ours, present = departure_covariance(case, active_data(sets)).dense(), ~np.isnan(d)
    scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    both = np.ix_(present, present)
    np.testing.assert_allclose((ours / scale)[both], (exact / scale)[both], atol=0.03)


def polar():
    """A calm on a polar stereographic grid, and winds at some nodes around the pole."""
    x, y = np.meshgrid(*[np.arange(-750, 751, 100.0)] * 2)
    lat, lon = 90 - 2 * np.degrees(np.arctan(np.hypot(x, y) / 12742)), np.degrees(np.arctan2(x, -y))
    fields = {
        key: (("y", "x"), 0 * x, {"standard_name": name, "units": "m s-1"})
        for key, name in {"u": "x_wind", "v": "y_wind"}.items()
    }
    fields["spread"] = ("y", "x"), 4 + x / 500
    background = xr.Dataset(fields, {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)})
    nodes = np.s_[5:11:2, 4:12:2]
    rows = pd.DataFrame({"lat": lat[nodes].ravel(), "lon": lon[nodes].ravel(), "u": 1.0, "v": 1.0})
    return background, rows
