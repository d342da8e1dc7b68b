"""Statistical interpolation, solved directly."""

import numpy as np
import scipy.linalg

from varqc._arrays import State
from varqc.cost import Covariances, ObservationSets
from varqc.reference._matrices import Analysis, Matrices


def statistical_interpolation(
    background: State, covariance: Covariances, observations: ObservationSets
) -> Analysis:
    """x_a = x_b + K (y − H(x_b)) and A = B − KHB, where K = BHᵀ(HBHᵀ + R)⁻¹ (Lorenc, 25).

    For a linear H it is the minimum of the Gaussian J. Any other is linearised at the background.
    """
    m = Matrices(background, covariance, observations)
    spread = m.H @ m.B
    gain = scipy.linalg.solve(spread @ m.H.T + m.R, spread, assume_a="pos").T
    return m.estimate(gain @ m.departures(np.zeros(len(m.B))), m.B - gain @ spread)
