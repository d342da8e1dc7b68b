"""One large two-dimensional analysis, against SciPy's L-BFGS-B with a hand-written adjoint.

Both sides use the same transform U, the same interpolation, and 30 + 40 iterations in float64.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.optimize
import scipy.sparse

import varqc
from benchmarks._contest import Contest

PRIOR, HALF_WIDTH = 0.05, 5.0
GAMMA = PRIOR * math.sqrt(2 * math.pi) / ((1 - PRIOR) * 2 * HALF_WIDTH)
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

    def solve(self) -> Solution:
        penalty = varqc.GaussianFlat(prior=PRIOR, half_width=HALF_WIDTH)
        observations = varqc.Observations(self.values, SIGMA_O, self.H, penalty=penalty)
        result = varqc.analyse(self.background, self.B, [observations])
        return np.asarray(result.state), np.asarray(result.control)


class Baseline:
    """The case in NumPy: BLAS products, sparse matrices, and no large allocation in the loop."""

    def __init__(self, case: Case) -> None:
        root = case.B._horizontal
        self.shape = root.control_shape
        self.rows, self.columns = SIGMA_B * np.array(root.rows), np.array(root.columns)
        waves = self.shape[1]
        diagonals = [band.ravel()[b * waves :] for b, band in enumerate(np.array(root.bands))]
        offsets = -waves * np.arange(len(diagonals))
        self.bands = scipy.sparse.diags_array(diagonals, offsets=offsets).tocsr()
        index, weight = (np.array(a) for a in case.H._stencil)
        self.H = scipy.sparse.csr_array(
            (
                weight.ravel() / SIGMA_O,
                index.ravel(),
                4 * np.arange(len(index) + 1, dtype=np.int32),
            ),
            shape=(len(index), case.truth.size),
        )
        self.bands_T, self.H_T = self.bands.T, self.H.T
        self.d = case.values / SIGMA_O
        self.field = np.empty(case.truth.shape)

    def increment(self, v: np.ndarray) -> np.ndarray:
        waves = (self.bands @ v).reshape(self.shape)
        return np.matmul(self.rows, waves @ self.columns, out=self.field)

    def cost_and_gradient(self, v: np.ndarray, qc: bool) -> tuple[float, np.ndarray]:
        z = self.d - self.H @ self.increment(v).ravel()
        cost, slope = observation_cost(z, qc)
        back = (self.rows.T @ (self.H_T @ slope).reshape(self.field.shape)) @ self.columns.T
        return 0.5 * v @ v + cost, v - self.bands_T @ back.ravel()

    def solve(self) -> Solution:
        v = two_stages(self.cost_and_gradient, self.bands.shape[0])
        return self.increment(v).copy(), v


def observation_cost(z: np.ndarray, qc: bool) -> tuple[float, np.ndarray]:
    """J_o and its derivative."""
    if not qc:
        return 0.5 * z @ z, z
    normal = np.exp(-0.5 * z * z)
    density = GAMMA + normal
    return z.size * math.log1p(GAMMA) - np.log(density).sum(), z * normal / density


def two_stages(cost_and_gradient: Callable[..., tuple[float, np.ndarray]], size: int) -> np.ndarray:
    v = np.zeros(size)
    for qc, limit in ((False, 30), (True, 40)):
        options = {"maxiter": limit, "ftol": 0, "gtol": 0}
        v = scipy.optimize.minimize(
            cost_and_gradient, v, args=(qc,), jac=True, method="L-BFGS-B", options=options
        ).x
    return v


def size(quick: bool) -> tuple[int, int]:
    return (100, 1000) if quick else (500, 25_000)


def contest(quick: bool) -> Contest:
    side, count = size(quick)
    case = Case(side, count, seed=0)
    baseline = Baseline(case)

    def agreement(ours: Solution, theirs: Solution) -> str:
        own, other = (baseline.cost_and_gradient(one[1], qc=True)[0] for one in (ours, theirs))
        assert own <= other * (1 + 1e-9), f"varqc ends at J = {own}, and SciPy at {other}"
        return f"J {own:.1f} against {other:.1f}"

    title = f"{side} × {side}, {count:,} observations"
    return Contest(title, case.solve, {"SciPy L-BFGS-B": baseline.solve}, agreement)
