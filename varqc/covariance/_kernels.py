"""Correlation as a function of distance over length scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats


class Kernel(NamedTuple):
    correlation: Callable[[Floats], Floats]
    spacing: float
    """Samples this far apart determine the field between them to about 0.2% of its variance."""
    horizon: float
    """Beyond this distance the correlation is under 0.001."""
    reach: float
    """Beyond this distance the correlation is under 1e-7."""


KERNELS = {
    "soar": Kernel(lambda r: (1 + r) * np.exp(-r), spacing=0.4, horizon=9.3, reach=19.2),
    "gaussian": Kernel(lambda r: np.exp(-0.5 * r**2), spacing=1.0, horizon=3.8, reach=5.7),
}
