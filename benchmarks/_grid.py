"""Two-dimensional analyses: a large even network, and a small one gathered in towns."""

import numpy as np

import varqc
from benchmarks import _accuracy
from benchmarks._contest import Contest
from cases import networks

PRIOR, HALF_WIDTH = 0.05, 5.0
SIGMA_B, SIGMA_O, LENGTH = 2.0, 1.0, 12.0

Solution = tuple[np.ndarray, np.ndarray]
"""The analysis and its control vector."""


class Case:
    """A truth drawn from B, observed at random points, with 5% of the data off by 5 to 15 σ."""

    def __init__(self, side: int, count: int, seed: int, length: float = LENGTH) -> None:
        random = np.random.default_rng(seed)
        grid = varqc.CartesianGrid(y=np.arange(side), x=np.arange(side))
        self.B = varqc.GridCovariance(grid, sigma=SIGMA_B, length=length, correlation="gaussian")
        y, x = random.uniform(0, side - 1, (2, count))
        by_cell = np.lexsort((x, y.astype(int)))  # helps both sides' caches
        self.y, self.x = y[by_cell], x[by_cell]
        self.H = varqc.Interpolation(grid, y=self.y, x=self.x)
        self.background = np.zeros(grid.shape)
        self.truth = np.asarray(self.B(random.normal(size=self.B.control_size)))
        gross = random.choice([-1, 1], count) * random.uniform(5, 15, count)
        errors = random.normal(size=count) + gross * (random.random(count) < PRIOR)
        self.values = np.asarray(self.H(self.truth)) + SIGMA_O * errors

    def observations(self) -> varqc.Observations:
        penalty = varqc.GaussianFlat(prior=PRIOR, half_width=HALF_WIDTH)
        return varqc.Observations(self.values, SIGMA_O, self.H, penalty=penalty)

    def solve(self) -> Solution:
        result = varqc.analyse(self.background, self.B, self.observations())
        return np.asarray(result.state), np.asarray(result.control)


def size(quick: bool) -> tuple[int, int]:
    return (100, 1000) if quick else (500, 25_000)


def contest(quick: bool) -> Contest:
    side, count = size(quick)
    case, title = Case(side, count, seed=0), f"{side} × {side}, {count:,} observations"
    return _accuracy.contest(title, case.B, case.observations(), quick)


def towns(quick: bool) -> Contest:
    count, sigma_b = (300, 4) if quick else (3000, 12)
    case = networks.twin(1, count, sigma_b, towns=True, bad=0.02)
    title = f"{count:,} stations in towns, σ_b/σ_o = {sigma_b}"
    return _accuracy.contest(title, case.B, varqc.Observations(case.values, 1.0, case.H), quick)
