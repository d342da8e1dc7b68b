"""`varqc analyse` from start to finish, as a whole process, beside what it is measured against.

The cases on Hurricane Bob need VARQC_DATA, and the script's need titanlib and gridpp.
"""

import argparse
import importlib.util
import json
import os
import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import _grid, _gridpp, many_times
from benchmarks._process import Usage, run_python

IMPORTS = "import jax, pandas, xarray, netCDF4, pyproj, scipy.linalg, scipy.optimize, scipy.spatial"
SCRIPT = ("-P", Path(__file__).with_name("_peer_script.py"))
"""Without -P this folder's _gridpp would hide the peer's own."""
HAS_PEERS = all(map(importlib.util.find_spec, ("gridpp", "titanlib")))
HOURS = ("1991-08-19T06:00", "1991-08-19T18:00", "1991-08-19T12:00", "1991-08-20T00:00")
DEGREES, KM = 0.01, 1.112
"""The size of a cell of the large grid."""


def analyse(folder: Path, cache: str, *arguments: object, report: bool = False) -> Usage:
    flags = ["--out", folder / "out"] + ([] if report else ["--no-report"])
    return run_python("-m", "varqc", "analyse", *arguments, *flags, cache=folder / cache)


def show(case: str, own: Usage, against: str, other: Usage) -> None:
    cells = (case, f"{own.seconds:.1f}", f"{own.cpu:.1f}", against, f"{other.seconds:.1f}")
    print(f"| {' | '.join(cells)} | {own.seconds / other.seconds:.2f} |", flush=True)


def bob(folder: Path) -> None:
    if "VARQC_DATA" not in os.environ:
        return
    data = Path(os.environ["VARQC_DATA"], "bob1991")
    files = [data / n for n in ("forecast_1991081900.nc", "surface_airways.csv", "marine_nmc.csv")]
    given = [*files, "--variable", "mslp=mslp_hPa", "--time"]
    imports = statistics.median_low(run_python("-c", IMPORTS, cache=folder) for _ in range(3))
    cold = analyse(folder, "cold", *given, HOURS[2])
    show("Bob with no settings, empty cache", cold, "the imports", imports)
    show("The same hour again", analyse(folder, "cold", *given, HOURS[2]), "the imports", imports)
    for hour in HOURS[:2]:
        analyse(folder, "warm", *given, hour)
    show(
        "An hour not seen before", analyse(folder, "warm", *given, HOURS[2]), "the imports", imports
    )
    with_report = analyse(folder, "warm", *given, HOURS[3], report=True)
    show("Another, with the report", with_report, "the imports", imports)
    assessed = analyse(folder, "assessed", *given, HOURS[2], "--uncertainty", "--cross-validate", 5)
    show("Bob with its errors and five folds, empty cache", assessed, "the imports", imports)
    if not HAS_PEERS:
        return
    script = [*SCRIPT, *files, "--time", HOURS[2], "--out", folder, "--structure", "SoarStructure"]
    script += ["--length", 200, "--radius", 200, "--threshold", 3]
    theirs = run_python(*script, cache=folder)
    run_python(*script, "--folds", 5, cache=folder)
    summary = json.loads((folder / "out" / "summary.json").read_text())
    error = summary["departures"]["mslp"]["cross_validation"]["analysis"]["mean_absolute"]
    title = f"Bob, empty cache; cross-validated error {error:.3f} hPa"
    show(title, cold, f"the script; {(folder / 'error.txt').read_text()} hPa", theirs)


def grid(folder: Path) -> None:
    if not HAS_PEERS:
        return
    case, when = _grid.Case(500, 25_000, seed=0), "2020-01-01T00:00"
    axes = {
        "time": [pd.Timestamp(when)],
        "lat": DEGREES * np.r_[:500],
        "lon": DEGREES * np.r_[:500],
    }
    field = (tuple(axes), np.full((1, 500, 500), 1000.0), {"units": "hPa"})
    files = [folder / "grid.nc", folder / "grid.csv"]
    xr.Dataset({"mslp": field}, axes).to_netcdf(files[0])
    places = {"time": when, "lat": DEGREES * case.y, "lon": DEGREES * case.x}
    pd.DataFrame(places | {"mslp_hPa": 1000 + case.values}).to_csv(files[1], index=False)
    both = [*files, "--time", when, "--length", KM * _grid.LENGTH]
    flags = ["--variable", "mslp", "--sigma-b", 2, "--sigma-o", 1, "--correlation", "gaussian"]
    own = analyse(folder, "grid", *both, *flags, "--prior", _grid.PRIOR)
    flags = ["--radius", KM * _gridpp.RADIUS, "--threshold", _gridpp.THRESHOLD, "--out", folder]
    theirs = run_python(*SCRIPT, *both, *flags, "--structure", "BarnesStructure", cache=folder)
    show("500 × 500, 25,000 observations, empty cache", own, "the script", theirs)


def hours(folder: Path) -> None:
    times = pd.date_range("2020-01-01", periods=24, freq="h")
    many_times.write_netcdf(folder / "hours.nc", times)
    many_times.write_reports(folder / "hours.csv", times, stations=2100, present=0.95)
    files = [folder / "hours.nc", folder / "hours.csv", *many_times.FLAGS]
    one = analyse(folder, "one", *files, "--time", times[0].isoformat())
    show("24 hours of about 2000 stations", analyse(folder, "all", *files), "one of them", one)


CASES = {"bob": bob, "grid": grid, "hours": hours}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES)
    only = parser.parse_args().only
    print("| case | time, s | CPU, s | against | its time, s | times as long |")
    print("| --- " * 6 + "|", flush=True)
    for name in [only] if only else CASES:
        with tempfile.TemporaryDirectory() as folder:
            CASES[name](Path(folder))


if __name__ == "__main__":
    main()
