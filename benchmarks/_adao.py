"""A small Gaussian analysis, against ADAO's algorithms with B and H as matrices."""

import functools

import numpy as np

import varqc
from benchmarks._contest import Contest
from benchmarks._grid import SIGMA_B, SIGMA_O

LENGTH = 4.0
# Its plain 3DVAR inverts B, which is singular here.
ALGORITHMS = {
    "Blue": ("Blue", {}),
    "3DVAR-PSAS": ("3DVAR", {"Variant": "3DVAR-PSAS"}),
}


def contest(quick: bool) -> Contest:
    from adao import adaoBuilder

    side, count = (12, 30) if quick else (50, 500)
    random = np.random.default_rng(0)
    grid = varqc.CartesianGrid(y=np.arange(side), x=np.arange(side))
    B = varqc.GridCovariance(grid, sigma=SIGMA_B, length=LENGTH, correlation="gaussian")
    y, x = random.uniform(0, side - 1, (2, count))
    H = varqc.Interpolation(grid, y=y, x=x)
    values = np.asarray(H(B(random.normal(size=B.control_size)))) + SIGMA_O * random.normal(
        size=count
    )
    rows, columns = (np.clip(1 - np.abs(a[:, None] - np.arange(side)), 0, None) for a in (y, x))
    H_matrix, B_matrix = (
        (rows[..., None] * columns[:, None]).reshape(count, -1),
        np.array(B.dense()),
    )

    def ours() -> np.ndarray:
        observations = varqc.Observations(values, SIGMA_O, H, penalty=varqc.Gaussian())
        schedule = varqc.Schedule(gaussian=200, varqc=0, tolerance=1e-6)
        return np.asarray(
            varqc.analyse(np.zeros(grid.shape), B, observations, schedule=schedule).state
        )

    def theirs(algorithm: str, parameters: dict[str, str]) -> np.ndarray:
        case = adaoBuilder.New()
        case.set("AlgorithmParameters", Algorithm=algorithm, Parameters=parameters)
        case.set("Background", Vector=np.zeros(side * side))
        case.set("BackgroundError", Matrix=B_matrix)
        case.set("Observation", Vector=values)
        case.set("ObservationError", ScalarSparseMatrix=SIGMA_O**2)
        case.set("ObservationOperator", Matrix=H_matrix)
        case.execute()
        return np.reshape(case.get("Analysis")[-1], grid.shape)

    def agreement(own: np.ndarray, other: np.ndarray) -> str:
        error = np.abs(own - other).max()
        assert error < 0.05, error
        return f"within {error:.0e}"

    peers = {f"ADAO {name}": functools.partial(theirs, *how) for name, how in ALGORITHMS.items()}
    return Contest(f"{side} × {side}, {count} observations, Gaussian", ours, peers, agreement)
