"""The analysis error from files, where the background missed some weather."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.networks import twin

pytestmark = pytest.mark.filterwarnings("ignore:.*weather")


@pytest.mark.slow
def test_the_error_covers_the_truth_inside_a_missed_storm_and_outside_it():
    inside, outside = [], []
    for seed in range(20, 23):
        case = twin(seed, 600, 2, bad=0.05, weather="storms")
        found = varqc.analyse_dataset(*case.as_files(), variable="x", uncertainty=True).analysis
        z = ((found.x - case.truth) / found.x_error).values
        storm = abs(case.truth - twin(seed, 600, 2, bad=0.05).truth) > 3
        inside, outside = [*inside, *z[storm]], [*outside, *z[~storm]]
    assert 0.7 < np.std(inside) < 1.7
    assert np.mean(np.abs(outside) < 1) == pytest.approx(0.68, abs=0.08)


def test_only_the_level_and_the_place_of_the_weather_are_widened():
    random, nodes = np.random.default_rng(0), {"lat": np.arange(45, 55.0), "lon": np.arange(12.0)}
    levels = xr.DataArray([850.0, 300.0], dims="level", attrs={"units": "hPa"})
    background = xr.DataArray(np.zeros((2, 10, 12)), {"level": levels, **nodes}, name="x")
    rows = pd.DataFrame(random.uniform([45, 0], [54, 11], (300, 2)), columns=["lat", "lon"])
    rows["pressure_hPa"] = np.where(rows.index % 2, 850, 300)
    low = 25 * np.exp(-((rows.lat - 48) ** 2) - (0.65 * (rows.lon - 3)) ** 2)
    rows["x"] = random.normal(size=300) - low * (rows.pressure_hPa == 850)
    given = {"sigma_b": 2, "sigma_o": 1, "length": 200, "vertical_length": 0.3, "adaptive": True}
    widened, fixed = (
        varqc.analyse_dataset(
            background, rows, variable="x", uncertainty=True, scale_prior=prior, **given
        ).analysis.x_error
        for prior in (None, 0)
    )
    ratio = widened / fixed
    assert ratio.sel(level=850, lat=48, lon=3) > 1.5
    assert ratio.sel(level=300).max() < 1.2 and ratio.sel(level=850, lat=53, lon=10) < 1.1
