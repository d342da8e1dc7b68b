"""The command's job as a user of titanlib and gridpp would script it: a buddy check, then OI.

It is run as a file, so that it imports nothing of varqc's or JAX's. Lengths are in km.
"""

import argparse
from pathlib import Path

import gridpp
import netCDF4
import numpy as np
import pandas as pd
import titanlib

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("background")
parser.add_argument("tables", nargs="+")
for name in ("time", "structure", "out"):
    parser.add_argument(f"--{name}", required=True)
for name in ("length", "radius", "threshold"):
    parser.add_argument(f"--{name}", type=float, required=True)
parser.add_argument("--folds", type=int, default=0)
given = parser.parse_args()
when, out = pd.Timestamp(given.time), Path(given.out)

with netCDF4.Dataset(given.background) as file:
    times = list(netCDF4.num2date(file["time"][:], file["time"].units))
    field = np.array(file["mslp"][times.index(when.to_pydatetime())], float)
    lat, lon = np.array(file["lat"][:]), np.array(file["lon"][:])
grid = gridpp.Grid(*(np.meshgrid(lat, lon, indexing="ij") if lat.ndim == 1 else (lat, lon)))

rows = pd.concat(map(pd.read_csv, given.tables))
rows = rows[(pd.to_datetime(rows.time) == when) & rows.mslp_hPa.notna()]
rows = rows.drop_duplicates(["lat", "lon", "mslp_hPa"])
if lat.ndim > 1:
    rows = rows[[grid.get_box(*place)[0] for place in zip(rows.lat, rows.lon, strict=True)]]
y, x, values = rows[["lat", "lon", "mslp_hPa"]].to_numpy().T
first_guess = gridpp.bilinear(grid, gridpp.Points(y, x), field)


def analysis(used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With σ_b = 2 and σ_o = 1, and the 20 nearest stations to each point."""
    points, departures = titanlib.Points(y[used], x[used]), (values - first_guess)[used]
    radius = [1000 * given.radius]
    flags = titanlib.buddy_check(points, departures, radius, [3], given.threshold, -1, 0, 1.0, 2)
    kept = np.flatnonzero(used)[np.asarray(flags) == 0]
    structure = getattr(gridpp, given.structure)(1000 * given.length)
    data = gridpp.Points(y[kept], x[kept]), values[kept], np.full(len(kept), 0.25)
    return gridpp.optimal_interpolation(grid, field, *data, first_guess[kept], structure, 20), flags


state, flags = analysis(np.ones(len(rows), bool))
rows.assign(rejected=flags).to_csv(out / "feedback.csv", index=False)
with netCDF4.Dataset(out / "analysis.nc", "w") as file:
    axes = [file.createDimension(*axis) for axis in zip("yx", field.shape, strict=True)]
    file.createVariable("mslp", "f4", axes)[:] = state

if given.folds:
    station = pd.factorize(rows.station_id)[0]
    fold, errors = np.random.default_rng(0).permutation(len(rows))[station] % given.folds, []
    for withheld in (fold == k for k in range(given.folds)):
        points = gridpp.Points(y[withheld], x[withheld])
        errors.extend(values[withheld] - gridpp.bilinear(grid, points, analysis(~withheld)[0]))
    (out / "error.txt").write_text(f"{np.abs(errors).mean():.3f}")
