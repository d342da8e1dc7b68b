"""The marine buddy check against the ``marine_qc`` package, which must be installed.

The reports lie between 60°S and 60°N in one quarter of one year, rounded to 0.1° and 0.1 K, with
3% gross errors inside the range. Pass a number of reports to change it from 100,000.
"""

import sys
import time

import marine_qc
import numpy as np
import xarray as xr

from benchmarks.checks import print_table
from benchmarks.timing import seconds
from varqc import checks

ERRORS = {"sigma_cell": 0.4, "sigma_point": 0.3, "sigma_buddy": 0.5}


def constant(value: float) -> marine_qc.Climatology:
    axes = {"time": [0], "lat": np.arange(89.5, -90, -1), "lon": np.arange(-179.5, 180)}
    field = xr.DataArray(np.full((1, 180, 360), value), axes)
    return marine_qc.Climatology(field, time_axis="time", lat_axis="lat", lon_axis="lon")


def main() -> None:
    size, rng = int(sys.argv[1]) if sys.argv[1:] else 100_000, np.random.default_rng(0)
    lat, lon = rng.uniform(-60, 60, size).round(1), rng.uniform(-180, 180, size).round(1)
    dates = np.datetime64("2004-02-01", "ns") + rng.integers(0, 90, size).astype("timedelta64[D]")
    good = np.sin(np.radians(9 * lon)) + rng.normal(size=size)
    anomaly = np.where(rng.random(size) < 0.03, rng.uniform(-8, 8, size), good).round(1)

    def ours():
        return checks.marine_buddy(anomaly, lat=lat, lon=lon, time=dates, **ERRORS)

    deviations = {f"stdev{i}": constant(value) for i, value in enumerate(ERRORS.values(), 1)}
    start = time.perf_counter()
    flags = marine_qc.do_bayesian_buddy_check(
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
    peer, found, own = time.perf_counter() - start, ours(), seconds(ours)
    same = flags == np.where(found.buddies == 0, 2, found.rejected)  # 2 is "untestable"
    header = ["reports", "rejected", "flags that differ", "marine_qc, s", "varqc, s", "ratio"]
    counts = (f"{count:,}" for count in (size, found.rejected.sum(), (~same).sum()))
    print_table(header, [[*counts, f"{peer:.1f}", f"{own:.2f}", f"{peer / own:.0f}"]])


if __name__ == "__main__":
    main()
