"""How far one observation's increment is from the correlation asked for, on every kind of grid.

Each entry is the worst over the field, for twelve observations and for L of two cells and 2000 km.
The exit status is 1 if any is over 0.03.
"""

import sys

import varqc
from cases import grids


def main() -> int:
    print(f"| grid | {' | '.join(grids.CORRELATIONS)} |\n" + "| --- " * 5 + "|")
    worst = []
    for name, (build, cell) in grids.GRIDS.items():
        grid, row = build(), []
        for kernel in grids.CORRELATIONS:
            errors = []
            for length in (2 * cell, 2000):
                B = varqc.GridCovariance(grid, sigma=1, length=length, correlation=kernel)
                errors.append(grids.correlation_error(name, grid, B, kernel, length))
            row.append(max(errors))
        print(f"| {name} | {' | '.join(f'{error:.3f}' for error in row)} |", flush=True)
        worst += row
    return int(not all(error < 0.03 for error in worst))


if __name__ == "__main__":
    sys.exit(main())
