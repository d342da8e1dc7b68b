"""Both commands on a month of hours at 500 stations, and on a tenth of that: CPU time and memory.

The background is a 1° grid of 11 × 11 points, as NetCDF and as GRIB. Each run is a process of its
own with an empty compilation cache. The exit status is 1 if a run fails or loses a row, takes over
2 GB, or if ten times the times costs more than 12 times the CPU.
"""

import argparse
import importlib.util
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks._process import run_python

STATIONS = 500
FLAGS = ["--variable", "t", "--sigma-b", "1", "--sigma-o", "1", "--length", "200"]
COMMANDS = {"check": ["--method", "buddy", "--no-report"], "analyse": ["--no-report"]}


def write_netcdf(path: Path, times: pd.DatetimeIndex) -> None:
    field = (("time", "lat", "lon"), np.full((len(times), 11, 11), 280.0), {"units": "K"})
    axes = {"time": times, "lat": np.arange(40.0, 51), "lon": np.arange(11.0)}
    xr.Dataset({"t": field}, axes).to_netcdf(path, engine="netcdf4")


def write_grib(path: Path, times: pd.DatetimeIndex) -> None:
    import eccodes

    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    keys = {
        "Ni": 11,
        "Nj": 11,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
    }
    for end, lat, lon in (("First", 50, 0), ("Last", 40, 10)):
        keys[f"latitudeOf{end}GridPointInDegrees"] = lat
        keys[f"longitudeOf{end}GridPointInDegrees"] = lon
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, np.full(121, 280.0))
    with path.open("wb") as file:
        for time in times:
            eccodes.codes_set(message, "dataDate", int(f"{time:%Y%m%d}"))
            eccodes.codes_set(message, "dataTime", 100 * time.hour)
            eccodes.codes_write(message, file)
    eccodes.codes_release(message)


WRITERS = {"NetCDF": write_netcdf, "GRIB": write_grib}


def write_reports(
    path: Path, times: pd.DatetimeIndex, stations: int = STATIONS, present: float = 1.0
) -> None:
    """Each station reports at each time with the probability ``present``."""
    random, count = np.random.default_rng(0), stations * len(times)
    lat, lon = random.uniform([40, 0], [50, 10], (stations, 2)).round(3).T
    error = random.normal(size=count) + 20 * (random.random(count) < 0.02)
    places = pd.DataFrame({"station": 1 + np.arange(stations), "lat": lat, "lon": lon})
    table = pd.concat([places] * len(times))
    table = table.assign(time=times.repeat(stations), t=(280 + error).round(1))
    table[random.random(count) < present].to_csv(path, index=False)


def measure(command: str, form: str, count: int) -> tuple[float, float]:
    """Seconds of CPU, and gigabytes."""
    times = pd.date_range("2020-01-01", periods=count, freq="h")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        WRITERS[form](background := folder / "background", times)
        write_reports(reports := folder / "reports.csv", times)
        arguments = [command, background, reports, *FLAGS, *COMMANDS[command], "--out", folder]
        usage = run_python("-m", "varqc", *arguments, cache=name)
        counts = json.loads((folder / "summary.json").read_text())["counts"]
    if counts["used"] + counts["rejected"] != STATIONS * count:
        sys.exit(f"{command} did not judge every row of {count} times of {form}: {counts}.")
    return usage.cpu, usage.gigabytes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small cases, to check that it runs")
    few, many = (2, 20) if parser.parse_args().quick else (74, 744)
    print(f"| command | background | CPU for {few} times, s | for {many}, s | ratio | peak, GB |")
    print("| --- " * 6 + "|", flush=True)
    passed = True
    for command in COMMANDS:
        for form in WRITERS if importlib.util.find_spec("eccodes") else ["NetCDF"]:
            (short, _), (long, peak) = (measure(command, form, count) for count in (few, many))
            figures = f"{short:.1f} | {long:.1f} | {long / short:.1f} | {peak:.2f}"
            print(f"| `{command}` | {form} | {figures} |", flush=True)
            passed &= long <= 12 * short and peak < 2
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
