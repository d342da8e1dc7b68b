"""Numbers and scripts, made small enough for one file. ``assets/start.js`` reverses this."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from varqc._arrays import Floats

_STEPS = 8000


def compressed(content: bytes, level: int = 6) -> str:
    return base64.b64encode(zlib.compress(content, level)).decode()


def quantised(values: Floats) -> dict[str, Any]:
    """An array to about 1/8,000 of its range, as the differences of 16-bit codes.

    A value is (base + code) × step, and code 0 is NaN. Zero stays exactly zero.
    """
    flat = np.asarray(values, float).ravel()
    known = np.isfinite(flat)
    low, high = (flat[known].min(), flat[known].max()) if known.any() else (0.0, 0.0)
    span = max(high - low, 1e-9 * abs(high)) or 1.0
    step = 2.0 ** math.floor(math.log2(span / _STEPS))
    base = round(low / step) - 1
    codes = np.where(known, np.round(flat / step) - base, 0).astype(int)
    differences = np.diff(codes, prepend=0).astype("<i2")
    return {"base": base, "step": step, "codes": base64.b64encode(differences.tobytes()).decode()}


def listed(values: Any, digits: int = 7) -> list[float | None]:
    """Numbers for JSON, to some significant digits, with None for those that are not finite."""
    return [
        float(f"{value:.{digits}g}") if math.isfinite(value) else None
        for value in np.asarray(values, float).tolist()
    ]
