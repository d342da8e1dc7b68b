"""The marine buddy check against the ``marine_qc`` package.

The reports lie between 60°S and 60°N in one quarter of one year, rounded to 0.1° and 0.1 K, with
3% gross errors inside the range.
"""

import numpy as np

from benchmarks._contest import Contest
from varqc import checks

ERRORS = {"sigma_cell": 0.4, "sigma_point": 0.3, "sigma_buddy": 0.5}


def contest(quick: bool) -> Contest:
    import marine_qc
    import xarray as xr

    def constant(value: float) -> marine_qc.Climatology:
        axes = {"time": [0], "lat": np.arange(89.5, -90, -1), "lon": np.arange(-179.5, 180)}
        field = xr.DataArray(np.full((1, 180, 360), value), axes)
        return marine_qc.Climatology(field, time_axis="time", lat_axis="lat", lon_axis="lon")

    size, rng = 1000 if quick else 100_000, np.random.default_rng(0)
    lat, lon = rng.uniform(-60, 60, size).round(1), rng.uniform(-180, 180, size).round(1)
    dates = np.datetime64("2004-02-01", "ns") + rng.integers(0, 90, size).astype("timedelta64[D]")
    good = np.sin(np.radians(9 * lon)) + rng.normal(size=size)
    anomaly = np.where(rng.random(size) < 0.03, rng.uniform(-8, 8, size), good).round(1)

    def ours() -> checks.Verdict:
        return checks.marine_buddy(anomaly, lat=lat, lon=lon, time=dates, **ERRORS)

    deviations = {f"stdev{i}": constant(value) for i, value in enumerate(ERRORS.values(), 1)}

    def theirs() -> np.ndarray:
        return marine_qc.do_bayesian_buddy_check(
            lat=lat.copy(),
            lon=lon.copy(),
            date=dates,
            value=anomaly,
            climatology=np.zeros(size),
            **deviations,
            prior_probability_of_gross_error=0.05,
            quantization_interval=0.1,
            one_sigma_measurement_uncertainty=1.0,
            limits=[2, 2, 4],
            noise_scaling=3.0,
            maximum_anomaly=8.0,
            fail_probability=0.3,
        )

    def agreement(found: checks.Verdict, flags: np.ndarray) -> str:
        differ = flags != np.where(found.buddies == 0, 2, found.rejected)  # 2 is "untestable"
        assert not differ.any(), f"{differ.sum()} flags differ"
        return f"the same {found.rejected.sum():,} rejected"

    return Contest(f"marine buddy check, {size:,} reports", ours, {"marine_qc": theirs}, agreement)
