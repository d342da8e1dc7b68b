"""Non-linear retrievals with their errors, against SciPy loops with a hand-written Jacobian."""

import functools

import numpy as np
from scipy.optimize import least_squares, minimize

from benchmarks._contest import Contest
from cases.retrievals import SIGMA_O, B, Retrievals, laplace, radiances, with_jacobian

U = np.linalg.cholesky(B)
_EYE = np.eye(len(B))
_GAMMA = 0.01 * np.sqrt(2 * np.pi) / (0.99 * 2 * 5)  # as in the default GaussianFlat


def _by_lbfgs(background: np.ndarray, y: np.ndarray) -> np.ndarray:
    def cost(v: np.ndarray, qc: bool) -> tuple[float, np.ndarray]:
        equivalents, jacobian = with_jacobian(background + U @ v)
        z = (y - equivalents) / SIGMA_O
        value, slope = z @ z / 2, z
        if qc:
            good = np.exp(-(z**2) / 2)
            value, slope = -np.log(_GAMMA + good).sum(), z * good / (_GAMMA + good)
        return v @ v / 2 + value, v - slope @ jacobian @ U / SIGMA_O

    v = np.zeros(len(B))
    for qc, tolerance in ((False, 1e-2), (True, 2e-4)):
        v = minimize(cost, v, (qc,), "L-BFGS-B", jac=True, options={"gtol": tolerance, "ftol": 0}).x
    return v


def _by_least_squares(background: np.ndarray, y: np.ndarray) -> np.ndarray:
    """MINPACK's Levenberg–Marquardt. With VarQC each residual is the signed root of twice its J."""

    def robust(z: np.ndarray, qc: bool) -> tuple[np.ndarray, np.ndarray]:
        if not qc:
            return z, np.ones_like(z)
        good = np.exp(-(z**2) / 2)
        root = np.copysign(np.sqrt(-2 * np.log1p(np.expm1(-(z**2) / 2) / (_GAMMA + 1))), z)
        return root, z * good / (_GAMMA + good) / root

    def residuals(v: np.ndarray, qc: bool) -> np.ndarray:
        z = (y - radiances(background + U @ v, np)) / SIGMA_O
        return np.concatenate([v, robust(z, qc)[0]])

    def jacobian(v: np.ndarray, qc: bool) -> np.ndarray:
        equivalents, H = with_jacobian(background + U @ v)
        slope = robust((y - equivalents) / SIGMA_O, qc)[1]
        return np.concatenate([_EYE, -slope[:, None] / SIGMA_O * H @ U])

    v = np.zeros(len(B))
    for qc, tolerance in ((False, 1e-4), (True, 1e-8)):
        v = least_squares(residuals, v, jacobian, method="lm", ftol=tolerance, args=(qc,)).x
    return v


def _loop(case: Retrievals, count: int, minimiser) -> list[np.ndarray]:
    found = []
    for background, y in zip(case.background[:count], case.y, strict=False):
        x = background + U @ minimiser(background, y)
        good = np.exp(-(((y - radiances(x, np)) / SIGMA_O) ** 2) / 2)
        found.append((x, *laplace(x, good / (_GAMMA + good))))
    return [np.array(own) for own in zip(*found, strict=True)]


def _agreement(ours: list[np.ndarray], theirs: list[np.ndarray]) -> str:
    """Not all of them, since two descents may end in different minima."""
    (x, sigma, _), (other, other_sigma, _) = (a[: len(theirs[0])] for a in ours), theirs
    same = np.mean((np.maximum(abs(x - other), abs(sigma - other_sigma)) < 0.01 * sigma).all(1))
    assert same > 0.9, same
    return f"{same:.1%} within 0.01 σ_a"


def contest(quick: bool) -> Contest:
    members, looped = (20, 20) if quick else (2000, 200)
    case = Retrievals(members, gross=0.01)

    def ours() -> list[np.ndarray]:
        batch = case.solve(posterior=True)
        assert batch.status.converged.all()
        return [batch.state, batch.posterior.sigma, batch.posterior.averaging_kernel]

    loops = {
        "a loop over SciPy's L-BFGS-B": functools.partial(_loop, case, looped, _by_lbfgs),
        "a loop over least_squares": functools.partial(_loop, case, looped, _by_least_squares),
    }
    title = f"{members} non-linear retrievals of 60 values from 20 channels, with their errors"
    return Contest(title, ours, loops, _agreement, scale=members / looped)
