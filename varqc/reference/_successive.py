"""The method of successive corrections."""

import numbers

import numpy as np

from varqc._arrays import Floats, State
from varqc._errors import InputError, MinimisationError
from varqc.cost import Covariances, ObservationSets
from varqc.reference._matrices import Analysis, Matrices


def successive_correction(
    background: State,
    covariance: Covariances,
    observations: ObservationSets,
    *,
    iterations: int = 100,
) -> Analysis:
    """x ← x + Q (W (y − H(x)) + x_b − x), with W = BHᵀR⁻¹ and Q ≈ (I + WH)⁻¹ (Lorenc, 30 to 32).

    Q is diagonal: one over one plus the sum of the weights that reach each point. For a linear H
    the passes tend to statistical interpolation, slowly where the data are dense and accurate.
    The covariance returned is that of the last pass, with H linearised at the background.

    Raises:
        MinimisationError: With this Q the passes would diverge.
    """
    if not isinstance(iterations, numbers.Integral) or iterations < 0:
        raise InputError(f"iterations is {iterations!r}, but must be a whole number, 0 or more.")
    m = Matrices(background, covariance, observations)
    weights = np.linalg.solve(m.R, m.H @ m.B).T
    q = _normalisation(weights @ m.H, np.sqrt(m.B.diagonal()))
    increment, gain = np.zeros(len(m.B)), np.zeros_like(weights)
    for _ in range(iterations):
        increment += q * (weights @ m.departures(increment) - increment)
        gain += q[:, None] * (weights - weights @ (m.H @ gain) - gain)
    kept = np.eye(len(m.B)) - gain @ m.H
    return m.estimate(increment, kept @ m.B @ kept.T + gain @ m.R @ gain.T)


def _normalisation(influence: Floats, sigma: Floats) -> Floats:
    """The diagonal of Q. WH is summed in units of σ_b, so that the variables' units drop out."""
    q = 1 / (1 + np.abs(influence) @ sigma / np.where(sigma > 0, sigma, 1))
    growth = np.abs(np.linalg.eigvals(np.diag(1 - q) - q[:, None] * influence)).max()
    if growth > 1 + 1e-9:
        raise MinimisationError(
            f"Successive correction would diverge, by a factor of {growth:.4g} a pass: a diagonal "
            "Q does not suit this problem. Use statistical_interpolation."
        )
    return q
