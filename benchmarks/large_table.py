"""The command line on CSV files of 10⁵ and 10⁶ rows: its time and peak memory.

The rows are at random on a global 1° grid, and 2% have gross errors. With ``--towns`` they lie in
towns of ten, about 2 km in radius, and share an error of 1.5 within each. Each run is a process of
its own with an empty compilation cache. The exit status is 1 if a run fails or loses a row, or if
time or memory grows by more than 1.5 times as much as the rows do.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks._process import run_python

TIME = "2020-01-02T12:00"
FLAGS = ["--variable", "mslp", "--sigma-b", "2", "--sigma-o", "1", "--length", "500"]


def truth(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    return 1010 + 2 * np.cos(np.radians(lat)) * np.sin(np.radians(4 * lon + 3 * lat))


def write_inputs(folder: Path, count: int, towns: bool) -> None:
    axes = {"lat": np.arange(-90.0, 91), "lon": np.arange(360.0), "time": np.datetime64(TIME, "s")}
    field = (("lat", "lon"), np.full((181, 360), 1010.0), {"units": "hPa"})
    xr.Dataset({"mslp": field}, axes).to_netcdf(folder / "background.nc")
    random = np.random.default_rng(0)
    lat = np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    lon = random.uniform(-180, 180, count)
    error = random.normal(size=count) + 20 * (random.random(count) < 0.02)
    if towns:
        town = np.arange(count) // 10
        north, east = random.normal(0, 0.02, (2, count))
        lat, lon = (lat[town] + north).clip(-90, 90), lon[town] + east
        error += random.normal(0, 1.5, count)[town]
    lat, lon = lat.round(4), lon.round(4)
    columns = {"station": np.arange(count), "time": TIME, "lat": lat, "lon": lon}
    table = pd.DataFrame(columns | {"mslp_hPa": (truth(lat, lon) + error).round(1)})
    table.to_csv(folder / "reports.csv", index=False)


def measure(count: int, flags: list[str], towns: bool) -> tuple[float, float]:
    """Seconds and gigabytes."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder, count, towns)
        inputs = [folder / "background.nc", folder / "reports.csv"]
        arguments = ["analyse", *inputs, *flags, "--out", folder]
        seconds, cpu, peak = run_python("-m", "varqc", *arguments, cache=name)
        counts = json.loads((folder / "summary.json").read_text())["counts"]
        size = inputs[1].stat().st_size / 1e6
    if sum(counts.values()) != count:
        sys.exit(f"The run on {count:,} rows accounts for {sum(counts.values()):,}.")
    rejected = counts["rejected"] / count
    print(f"| {count:,} | {size:.0f} | {seconds:.1f} | {cpu:.1f} | {peak:.2f} | {rejected:.1%} |")
    return seconds, peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small cases, to check that it runs")
    parser.add_argument("--no-settings", action="store_true", help="have the statistics estimated")
    parser.add_argument("--towns", action="store_true", help="rows that share their errors")
    options = parser.parse_args()
    small, flags = 1000 if options.quick else 100_000, FLAGS[:2] if options.no_settings else FLAGS
    print("| rows | file, MB | time, s | CPU, s | peak memory, GB | rejected |")
    print("| --- " * 6 + "|", flush=True)
    first, second = (measure(count, flags, options.towns) for count in (small, 10 * small))
    return int(any(after > 15 * before for before, after in zip(first, second, strict=True)))


if __name__ == "__main__":
    sys.exit(main())
