"""How time and memory grow with the work.

Each size runs in a process of its own. Memory is that process's peak, with Python and JAX in it.
"""

import concurrent.futures
import multiprocessing
from collections.abc import Callable

import numpy as np

import varqc
from benchmarks import _batch, _grid, _profiles
from benchmarks._contest import peak_gigabytes
from benchmarks._timing import race
from benchmarks.escalation import CORRELATION

TENFOLD = {
    "observations, on 500 × 500": [(_grid.Case, 500, n, 0) for n in (100_000, 1_000_000)],
    "grid points, in one domain": [(_grid.Case, n, 25_000, 0, 0.024 * n) for n in (500, 1581)],
    "grid points, in a wider domain": [(_grid.Case, n, 25_000, 0) for n in (500, 1581)],
    "members": [(_batch.Case, n) for n in (1024, 10_240)],
}


def measure(build: Callable, *size: float) -> tuple[float, float]:
    case = build(*size, **({"shared": True} if build is _batch.Case else {}))
    case.solve()
    return race({"": case.solve}, 2.0)[""], peak_gigabytes()


def tenfold() -> None:
    print("| ten times the | seconds | ratio | GB | ratio |\n" + "| --- " * 5 + "|")
    spawn = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for name, sizes in TENFOLD.items():
            figures = zip(*(pool.submit(measure, *size).result() for size in sizes), strict=True)
            cells = (f"{small:.3g} → {large:.3g} | {large / small:.1f}" for small, large in figures)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


def operational() -> None:
    print("| escalated | order 1, µs a report | operational | order 3 |\n" + "| --- " * 4 + "|")
    for spread, bad in ((0.5, 0.0), (0.5, 0.001), (1.0, 0.0)):
        z = _profiles.departures(spread**2 * CORRELATION, 20_000, bad)
        penalties = {o: varqc.CorrelatedFlat(CORRELATION, order=o) for o in (1, "operational", 3)}
        runs = {str(o): _profiles.evaluation(penalty, z) for o, penalty in penalties.items()}
        for run in runs.values():
            run()
        share = np.mean(penalties["operational"]._doubtful(z))
        cells = (f"{1e6 * took / len(z):.2f}" for took in race(runs, 1.0).values())
        print(f"| {share:.1%} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    tenfold()
    operational()
