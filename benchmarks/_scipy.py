"""The baseline of the analyses: SciPy's L-BFGS-B on the same J, with a hand-written adjoint."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.optimize
import scipy.sparse

import varqc

Objective = Callable[[np.ndarray, bool], tuple[float, np.ndarray]]
"""J and its gradient at a control vector, with or without quality control."""


def gamma_of(prior: float, half_width: float) -> float:
    return prior * math.sqrt(2 * math.pi) / ((1 - prior) * 2 * half_width)


def observation_cost(z: np.ndarray, gamma: float, qc: bool) -> tuple[float, np.ndarray]:
    """J_o and its derivative."""
    if not qc:
        return 0.5 * z @ z, z
    normal = np.exp(-0.5 * z * z)
    density = gamma + normal
    return z.size * math.log1p(gamma) - np.log(density).sum(), z * normal / density


def descend(
    objective: Objective,
    start: np.ndarray,
    qc: bool,
    iterations: int,
    pairs: int = 10,
    callback: Callable[[np.ndarray], object] | None = None,
    tolerance: float = 0.0,
) -> np.ndarray:
    """The control after this many iterations, or once no slope is over ``tolerance``."""
    if not iterations:
        return start
    options = {"maxiter": iterations, "maxcor": pairs, "ftol": 0, "gtol": tolerance}
    return scipy.optimize.minimize(
        objective, start, (qc,), "L-BFGS-B", jac=True, options=options, callback=callback
    ).x


def two_stages(
    objective: Objective,
    size: int,
    counts: Sequence[int],
    pairs: int = 10,
    tolerances: Sequence[float] = (0.0, 0.0),
) -> np.ndarray:
    start = descend(objective, np.zeros(size), False, counts[0], pairs, tolerance=tolerances[0])
    return descend(objective, start, True, counts[1], pairs, tolerance=tolerances[1])


class GridObjective:
    """varqc's own U and H in NumPy: BLAS products, sparse matrices, and no large allocation.

    The background is zero, and σ_b and σ_o are each one number.
    """

    def __init__(self, B: varqc.GridCovariance, observations: varqc.Observations) -> None:
        root, sigma_o = B._horizontal, float(observations.sigma)
        self.shape, self.size = root.control_shape, B.control_size
        self.rows = float(B.sigma) * np.array(root.row_weights())
        self.columns = np.array(root.columns)
        self.factors = None if root.factors is None else np.array(root.factors)
        waves = self.shape[1]
        diagonals = [band.ravel()[b * waves :] for b, band in enumerate(np.array(root.bands))]
        offsets = -waves * np.arange(len(diagonals))
        self.bands = scipy.sparse.diags_array(diagonals, offsets=offsets).tocsr()
        index, weight = (np.array(a) for a in observations.operator._stencil)
        starts = 4 * np.arange(len(index) + 1, dtype=np.int32)
        self.field = np.empty(B.shape)
        self.H = scipy.sparse.csr_array(
            (weight.ravel() / sigma_o, index.ravel(), starts), shape=(len(index), self.field.size)
        )
        self.bands_T, self.H_T = self.bands.T, self.H.T
        self.d = np.array(observations.values) / sigma_o
        self.gamma = gamma_of(
            float(observations.penalty.prior), float(observations.penalty.half_width)
        )

    def increment(self, v: np.ndarray) -> np.ndarray:
        """U v, in an array that the next call overwrites."""
        if self.factors is None:
            waves = (self.bands @ v).reshape(self.shape)
        else:
            waves = (self.factors @ v.reshape(self.shape).T[..., None])[..., 0].T
        return np.matmul(self.rows, waves @ self.columns, out=self.field)

    def __call__(self, v: np.ndarray, qc: bool) -> tuple[float, np.ndarray]:
        z = self.d - self.H @ self.increment(v).ravel()
        cost, slope = observation_cost(z, self.gamma, qc)
        waves = (self.rows.T @ (self.H_T @ slope).reshape(self.field.shape)) @ self.columns.T
        if self.factors is None:
            back = self.bands_T @ waves.ravel()
        else:
            back = (waves.T[:, None] @ self.factors)[:, 0].T.ravel()
        return 0.5 * v @ v + cost, v - back
