"""Time each case beside its baselines, check that the answers agree, and print the table.

varqc runs in float64 on JAX's default device, which is a GPU where there is one. Each case has a
process of its own, so that its compilation and its memory are its own. Cases whose peer is not
installed are skipped: pip install '.[benchmarks]'.
"""

import argparse
import concurrent.futures
import importlib.util
import multiprocessing

from benchmarks._cases import CASES, run_case
from benchmarks._contest import HEADER


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--quick", action="store_true", help="small cases, to check that they run")
    parser.add_argument("--cpu-devices", type=int, default=1, help="for batches (default: 1)")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}; choose from {', '.join(CASES)}")
    print(HEADER, flush=True)
    spawn = multiprocessing.get_context("spawn")
    workers = 2 if options.quick else 1  # the quick cases' times mean nothing
    with concurrent.futures.ProcessPoolExecutor(workers, spawn, max_tasks_per_child=1) as pool:
        rows = []
        for name in options.cases or CASES:
            if absent := [peer for peer in CASES[name][1] if not importlib.util.find_spec(peer)]:
                print(f"| {name} | skipped: {absent[0]} is not installed |{' |' * 6}")
            else:
                rows.append(pool.submit(run_case, name, options.quick, options.cpu_devices))
        for row in rows:
            print(row.result(), flush=True)


if __name__ == "__main__":
    main()
