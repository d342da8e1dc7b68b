"""One large two-dimensional analysis, against SciPy's L-BFGS-B with a hand-written adjoint.

Both sides use the same transform U, the same interpolation, and 30 + 40 iterations in float64.
The exit status is 1 if varqc ends at a higher J.
"""

import argparse
import sys

import numpy as np
import scipy.optimize
import scipy.sparse
from threadpoolctl import ThreadpoolController

import varqc
from benchmarks.timing import race, seconds

PRIOR, HALF_WIDTH = 0.05, 5.0
SIGMA_B, SIGMA_O, LENGTH = 2.0, 1.0, 12.0

Solution = tuple[np.ndarray, np.ndarray, int]
"""The analysis, its control vector and the iterations taken."""


class Case:
    """A truth drawn from B, observed at random points, with 5% of the data off by 5 to 15 σ."""

    def __init__(self, side: int, count: int, seed: int) -> None:
        random = np.random.default_rng(seed)
        grid = varqc.CartesianGrid(y=np.arange(side), x=np.arange(side))
        self.B = varqc.GridCovariance(grid, sigma=SIGMA_B, length=LENGTH, correlation="gaussian")
        y, x = random.uniform(0, side - 1, (2, count))
        by_cell = np.lexsort((x, y.astype(int)))  # helps both sides' caches
        self.H = varqc.Interpolation(grid, y=y[by_cell], x=x[by_cell])
        self.background = np.zeros(grid.shape)
        self.truth = np.asarray(self.B(random.normal(size=self.B.control_size)))
        gross = random.choice([-1, 1], count) * random.uniform(5, 15, count)
        errors = random.normal(size=count) + gross * (random.random(count) < PRIOR)
        self.values = np.asarray(self.H(self.truth)) + SIGMA_O * errors

    def solve(self) -> Solution:
        penalty = varqc.GaussianFlat(prior=PRIOR, half_width=HALF_WIDTH)
        observations = varqc.Observations(self.values, SIGMA_O, self.H, penalty=penalty)
        result = varqc.analyse(self.background, self.B, [observations])
        iterations = int(np.sum(np.asarray(result.status.iterations)))
        return np.asarray(result.state), np.asarray(result.control), iterations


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
        if qc:
            gamma = PRIOR * np.sqrt(2 * np.pi) / ((1 - PRIOR) * 2 * HALF_WIDTH)
            normal = np.exp(-0.5 * z * z)
            density = gamma + normal
            cost, slope = z.size * np.log1p(gamma) - np.log(density).sum(), z * normal / density
        else:
            cost, slope = 0.5 * z @ z, z
        back = (self.rows.T @ (self.H_T @ slope).reshape(self.field.shape)) @ self.columns.T
        return 0.5 * v @ v + cost, v - self.bands_T @ back.ravel()

    def solve(self) -> Solution:
        v, iterations = np.zeros(self.bands.shape[0]), 0
        for qc, limit in ((False, 30), (True, 40)):
            options = {"maxiter": limit, "ftol": 0, "gtol": 0}
            found = scipy.optimize.minimize(
                self.cost_and_gradient, v, args=(qc,), jac=True, method="L-BFGS-B", options=options
            )
            v, iterations = found.x, iterations + found.nit
        return self.increment(v).copy(), v, iterations


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small case, to check that it runs")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    side, count, rounds = (100, 1000, 1) if arguments.quick else (500, 25_000, 10)
    case = Case(side, count, arguments.seed)
    baseline, blas = Baseline(case), ThreadpoolController()

    def with_one_thread() -> Solution:
        with blas.limit(limits=1):
            return baseline.solve()

    runs = {
        "varqc": case.solve,
        "SciPy, one BLAS thread": with_one_thread,
        "SciPy, all BLAS threads": baseline.solve,
    }
    first_call = seconds(case.solve)
    times = race(dict(runs), rounds)

    kernels = {str(library.get("architecture")) for library in blas.info()}
    print(f"{side} × {side} points, {count:,} observations; BLAS kernels: {', '.join(kernels)}\n")
    print("| | best, s | median, s | iterations | final J | rms error |\n" + "| --- " * 6 + "|")
    costs = {}
    for name, run in runs.items():
        state, control, iterations = run()
        costs[name] = baseline.cost_and_gradient(control, qc=True)[0]
        error = np.sqrt(np.mean((state - case.truth) ** 2))
        took = f"{times[name].best:.3f} | {times[name].median:.3f}"
        print(f"| {name} | {took} | {iterations} | {costs[name]:.2f} | {error:.4f} |")
    ours, our_cost = times.pop("varqc"), costs.pop("varqc")
    best, median = np.min(list(times.values()), axis=0) / ours
    print(f"\nvarqc is {best:.2f} times as fast by best times, and {median:.2f} by medians.")
    print(f"Its first call, which compiles, took {first_call:.1f} s.")
    return int(our_cost > min(costs.values()) * (1 + 1e-9))


if __name__ == "__main__":
    sys.exit(main())
