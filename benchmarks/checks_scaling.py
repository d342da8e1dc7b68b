"""The time and memory of the local checks, from 100,000 observations to a million.

Stations are scattered over the globe in no order, with 1% gross errors. Each run has a process of
its own, whose peak memory includes Python, JAX and the data. Name some checks to run only those.
"""

import multiprocessing
import sys
import time

import numpy as np

from benchmarks._contest import peak_gigabytes
from benchmarks.checks import print_table
from varqc import checks

SIZES = 100_000, 1_000_000
NAMES = (
    "background",
    "leave_one_out",
    "adaptive_buddy",
    "marine_buddy",
    "pairwise",
    "optimal_interpolation",
    "tolerance_factor",
    "individual",
    "simultaneous",
)


def run(name: str, size: int) -> float:
    """CPU seconds, with the building of the covariance and its index."""
    rng = np.random.default_rng(0)
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, size))), rng.uniform(-180, 180, size)
    smooth = 2 * np.cos(np.radians(20 * lat)) * np.cos(np.radians(20 * lon))
    d = smooth + rng.normal(size=size) + (rng.random(size) < 0.01) * rng.uniform(-20, 20, size)
    dates = np.datetime64("2003-01-01") + rng.integers(0, 365, size)
    start = time.process_time()
    if name == "marine_buddy":
        errors = {"sigma_cell": 0.4, "sigma_point": 0.3, "sigma_buddy": 0.5}
        checks.marine_buddy(d, lat=lat, lon=lon, time=dates, **errors)
    else:
        S = checks.DepartureCovariance(lat=lat, lon=lon, sigma_b=1, sigma_o=1, length=200)
        getattr(checks, name)(d, S)
    return time.process_time() - start


def measure(name: str, size: int) -> tuple[float, float]:
    """Seconds, once imports are out of the way, and peak gigabytes."""
    run(name, 2000)
    seconds = run(name, size)
    return seconds, peak_gigabytes()


def figures(name: str) -> list[str]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        (small, _), (large, peak) = (pool.apply(measure, (name, size)) for size in SIZES)
    return [f"`{name}`", f"{small:.2f}", f"{large:.2f}", f"{large / small:.1f}", f"{peak:.2f}"]


def main() -> None:
    header = ["check", *(f"CPU s for {size:,}" for size in SIZES), "ratio", "peak GB"]
    print_table(header, map(figures, sys.argv[1:] or NAMES))


if __name__ == "__main__":
    main()
