"""The time and size of report.html. Run as ``python -m benchmarks.report``."""

import time

import numpy as np
import pandas as pd
import xarray as xr

import varqc


def small_run():
    lat, lon = np.arange(30.0, 61), np.arange(-20.0, 21)
    rng = np.random.default_rng(0)
    field = 1000 + 10 * np.sin(lat / 5)[:, None] * np.cos(lon / 5)
    background = xr.Dataset({"p": (("lat", "lon"), field)}, {"lat": lat, "lon": lon})
    north, east = rng.uniform(30, 60, 1000), rng.uniform(-20, 20, 1000)
    errors = rng.normal(size=1000) + 20 * (rng.random(1000) < 0.05)
    value = 1000 + 12 * np.sin(north / 5) * np.cos(east / 5) + errors
    table = pd.DataFrame({"station": np.arange(1000).astype(str), "lat": north, "lon": east})
    settings = {"variable": "p", "sigma_b": 1, "sigma_o": 1, "length": 300}
    return varqc.analyse_dataset(background, table.assign(p=value), **settings)


def main():
    result = small_run()
    start = time.process_time()
    from varqc.report import html

    print("| step | seconds of CPU | kB |\n| --- | --- | --- |")
    print(f"| import | {time.process_time() - start:.2f} | |")
    for copies in (1, 1000):
        feedback = pd.concat([result.feedback] * copies, ignore_index=True)
        start = time.process_time()
        size = len(html(result.analysis, feedback, result.summary).encode()) / 1000
        print(f"| {len(feedback):,} rows | {time.process_time() - start:.2f} | {size:.0f} |")


if __name__ == "__main__":
    main()
