"""One global analysis on a 0.25° grid, in float64, run to convergence: its time and memory.

The truth is drawn from B and observed at random points, with 5% of the data off by 5 to 15 σ.
The exit status is 1 if the process ever held 4 GB, or the analysis does not beat the background.
"""

import argparse
import sys
import time

import jax
import numpy as np

import varqc
from benchmarks._contest import peak_gigabytes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small case, to check that it runs")
    parser.add_argument("--observations", type=int, default=100_000)
    parser.add_argument("--levels", type=int, default=1)
    parser.add_argument("--length", type=float, default=300.0, help="in km")
    parser.add_argument("--correlation", default="soar")
    given = parser.parse_args()
    step, count = (3, 2000) if given.quick else (0.25, given.observations)

    random = np.random.default_rng(0)
    position = {
        "lat": np.degrees(np.arcsin(random.uniform(-1, 1, count))),
        "lon": random.uniform(-180, 180, count),
    }
    pressure = None
    if given.levels > 1:
        pressure = np.geomspace(1000, 100, given.levels)
        position["pressure"] = random.uniform(100, 1000, count)

    start = time.perf_counter()
    lat, lon = np.linspace(90, -90, round(180 / step) + 1), np.arange(0, 360, step)
    grid = varqc.LatLonGrid(lat=lat, lon=lon, pressure=pressure)
    B = varqc.GridCovariance(
        grid, sigma=2.0, length=given.length, correlation=given.correlation, vertical_length=0.5
    )
    H = varqc.Interpolation(grid, **position)
    times = [time.perf_counter() - start]

    truth = np.asarray(jax.jit(lambda root, v: root(v))(B, random.normal(size=B.control_size)))
    bad = random.random(count) < 0.05
    gross = bad * random.choice([-1, 1], count) * random.uniform(5, 15, count)
    values = np.asarray(H(truth)) + random.normal(size=count) + gross
    observations = varqc.Observations(values, 1.0, H, penalty=varqc.GaussianFlat(prior=0.05))
    for _ in range(2):
        start = time.perf_counter()
        result = varqc.analyse(np.zeros(grid.shape), B, observations)
        state, rejected = np.asarray(result.state), np.asarray(result.feedback["set0"].rejected)
        times.append(time.perf_counter() - start)
        result.status.raise_if_failed()
        status = str(result.status)
        del result

    before, after, peak = np.std(truth), np.std(state - truth), peak_gigabytes()
    print(f"{truth.size:,} values, {count:,} observations, {B.control_size:,} controls\n{status}\n")
    print("| set-up, s | first run, s | next, s | peak, GB | rms error | bad rejected | good |")
    print("| --- " * 7 + "|")
    print(
        f"| {' | '.join(f'{t:.1f}' for t in times)} | {peak:.2f} | {before:.2f} to {after:.2f} "
        f"| {rejected[bad].mean():.1%} | {rejected[~bad].mean():.2%} |"
    )
    return int(not (peak < 4 and after < before))


if __name__ == "__main__":
    sys.exit(main())
