"""The grid case, against titanlib's buddy check followed by gridpp's optimal interpolation.

The peers are given the true statistics, and the buddy check the settings that gave the lowest
error in a search over its radius and threshold. They work in float32, and in metres.
"""

import numpy as np

from benchmarks._contest import Contest
from benchmarks._grid import LENGTH, SIGMA_B, SIGMA_O, Case, size

CELL, NEAREST = 1000.0, 20
RADIUS, THRESHOLD = 6.0, 2.5


def check_then_interpolate(
    case: Case, radius: float = RADIUS, threshold: float = THRESHOLD
) -> tuple[np.ndarray]:
    import gridpp
    import titanlib

    y, x, flat = CELL * case.y, CELL * case.x, np.zeros(len(case.y))
    points = titanlib.Points(y, x, flat, flat, titanlib.Cartesian)
    flags = titanlib.buddy_check(
        points, case.values, [CELL * radius], [3], threshold, -1, 0, SIGMA_O, 2
    )
    kept = np.asarray(flags) == 0
    zeros, field = flat[kept], case.background
    grid = gridpp.Grid(*(CELL * np.indices(field.shape)), field, field, gridpp.Cartesian)
    accepted = gridpp.Points(y[kept], x[kept], zeros, zeros, gridpp.Cartesian)
    ratio, shape = zeros + (SIGMA_O / SIGMA_B) ** 2, gridpp.BarnesStructure(CELL * LENGTH)
    return (
        gridpp.optimal_interpolation(
            grid, field, accepted, case.values[kept], ratio, zeros, shape, NEAREST
        ),
    )


def contest(quick: bool) -> Contest:
    import gridpp  # noqa: F401  (loaded now, so that its threads can be counted and limited)
    import titanlib  # noqa: F401

    side, count = size(quick)
    case = Case(side, count, seed=0)

    def agreement(ours: tuple[np.ndarray, ...], theirs: tuple[np.ndarray, ...]) -> str:
        own, other = (np.sqrt(np.mean((one[0] - case.truth) ** 2)) for one in (ours, theirs))
        assert own < other < SIGMA_B / 2, (own, other)
        return f"rms error {own:.3f} against {other:.3f}"

    peers = {"titanlib and gridpp": lambda: check_then_interpolate(case)}
    return Contest(f"{side} × {side}, {count:,} observations", case.solve, peers, agreement)
