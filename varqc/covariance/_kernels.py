"""Correlation as a function of distance over length scale."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats, positive_scalar, require
from varqc._errors import InputError


class Kernel(NamedTuple):
    """A correlation function, and the distances that size its square root, in length scales."""

    correlation: Callable[[Floats], Floats]
    spacing: float
    """Samples this far apart determine the field between them: to about 0.2% of its variance,
    or 2.5% if it is rough."""
    horizon: float
    """Beyond this distance the correlation is under 0.001."""
    reach: float
    """Beyond this distance the correlation is under 1e-7, or 1e-4 if the field is rough."""
    rough: bool = False
    """Whether the field is less smooth than with ``soar``."""


KERNELS = {
    "soar": Kernel(lambda r: (1 + r) * np.exp(-r), spacing=0.4, horizon=9.3, reach=19.2),
    "gaussian": Kernel(lambda r: np.exp(-0.5 * r**2), spacing=1.0, horizon=3.8, reach=5.7),
    "exponential": Kernel(lambda r: np.exp(-r), spacing=0.05, horizon=7.0, reach=9.3, rough=True),
    "matern52": Kernel(
        lambda r: (1 + r + r**2 / 3) * np.exp(-r), spacing=0.8, horizon=11.0, reach=21.4
    ),
}
_SMOOTHNESS = {"exponential": 0.5, "soar": 1.5, "matern52": 2.5}
_SMOOTHEST = 10.0


def find_kernel(correlation: str, smoothness: float | None) -> Kernel:
    """The kernel of that name. Only ``"matern"`` takes a smoothness."""
    if correlation == "matern" and smoothness is not None:
        return _matern(positive_scalar(smoothness, "smoothness"))
    if correlation not in KERNELS or smoothness is not None:
        raise InputError(
            f"correlation is {correlation!r} and smoothness is {smoothness}. Choose from "
            f"{', '.join(KERNELS)} with no smoothness, or matern with one."
        )
    return KERNELS[correlation]


def potential_of(correlation: str, smoothness: float | None) -> tuple[str, float | None, float]:
    """The correlation and smoothness of a field whose slopes have this one, and its σ per slope.

    That is the correlation, at the same length, between slopes across the line that joins two
    points. The σ is in lengths, for slopes of unit variance. It follows from −C′_{ν+1}(s) / s =
    C_ν(s) / 2ν, which holds for Matérn's functions.
    """
    find_kernel(correlation, smoothness)  # raises if there is no such function
    if correlation == "gaussian":
        return correlation, None, 1.0
    nu = min((smoothness or _SMOOTHNESS[correlation]) + 1, _SMOOTHEST)
    name = next((name for name, own in _SMOOTHNESS.items() if own == nu), "matern")
    return name, nu if name == "matern" else None, math.sqrt(2 * (nu - 1))


@functools.cache
def _matern(nu: float) -> Kernel:
    """The Matérn kernel, 2^(1−ν) r^ν K_ν(r) / Γ(ν)."""
    from scipy.special import gamma, kv

    require(nu, lambda a: (a >= 0.5) & (a <= _SMOOTHEST), "smoothness", "from 0.5 to 10")

    def correlation(r: Floats) -> Floats:
        r = np.maximum(r, 1e-16)
        return 2 ** (1 - nu) / gamma(nu) * r**nu * kv(nu, r)

    r, rough = np.arange(0, 50, 0.1), nu < 1.5
    horizon, reach = (r[np.argmax(correlation(r) < c)] for c in (1e-3, 1e-4 if rough else 1e-7))
    spacing = np.interp(nu, [0.5, 1, 1.5, 2.5, 10], [0.05, 0.2, 0.4, 0.8, 2.0])
    return Kernel(correlation, float(spacing), float(horizon), float(reach), rough)


def unresolved(kernel: Kernel, cell: float) -> float:
    """The mean square error of bilinear interpolation from square cells, at unit variance."""
    if not cell:
        return 0.0
    across = (np.arange(8) + 0.5) / 8
    inside, corners = (across[:, None] + 1j * across).reshape(-1, 1), np.array([0, 1, 1j, 1 + 1j])
    offset = inside - corners
    weights = (1 - np.abs(offset.real)) * (1 - np.abs(offset.imag))
    shared = np.vecdot(weights, kernel.correlation(cell * np.abs(offset)))
    interpolated = np.vecdot(
        weights, weights @ kernel.correlation(cell * np.abs(corners[:, None] - corners))
    )
    return max(0.0, float(np.mean(1 - 2 * shared + interpolated)))
