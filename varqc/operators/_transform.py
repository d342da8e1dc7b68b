"""A change of variable for quantities whose errors are skewed, or that have bounds."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Transform:
    """z = (x + offset)^power, or ln(x + offset) for a power of 0, with bounds on x.

    This is the family of Box and Cox without its scale and shift. Transform the background and the
    observed values, analyse with σ_b and σ_o in the units of z, and pass the result to ``inverse``.
    Both ways take NumPy or JAX arrays, and keep NaN.

    Args:
        power: From 0 to 1. Rain suits 0.5, and concentrations 0. With 1, only the bounds act.
        offset: Added first, in the units of x. A logarithm needs one if x can be zero.
        lower, upper: The bounds, or None.
    """

    power: float = 1.0
    offset: float = 0.0
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            absent = value is None and name in ("lower", "upper")
            if not (
                absent or (isinstance(value, int | float | np.number) and math.isfinite(value))
            ):
                raise InputError(f"{name} is {value!r:.60}, but must be one finite number.")
        if not 0 <= self.power <= 1:
            raise InputError(f"power is {self.power:g}, but must be from 0 to 1.")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError(f"lower is {self.lower:g}, but must be under upper, {self.upper:g}.")

    def allows(self, x: ArrayLike) -> Any:
        """Which values lie within the bounds and have a transform."""
        xp, values = _array(x)
        shifted = values + self.offset
        defined = shifted > 0 if self.power == 0 else (shifted >= 0) | (self.power == 1)
        return defined & (xp.clip(values, self.lower, self.upper) == values)

    def __call__(self, x: ArrayLike) -> Any:
        """z. It is NaN for a value that is not allowed, so that an analysis takes it as missing."""
        xp, values = _array(x)
        allowed = self.allows(values)
        shifted = xp.where(allowed, values + self.offset, 1)
        return xp.where(allowed, shifted**self.power if self.power else xp.log(shifted), xp.nan)

    def inverse(self, z: ArrayLike) -> Any:
        """x, brought within the bounds."""
        xp, values = _array(z)
        if self.power == 0:
            values = xp.exp(values)
        elif self.power < 1:
            values = xp.maximum(values, 0) ** (1 / self.power)
        return xp.clip(values - self.offset, self.lower, self.upper)


def _array(values: ArrayLike) -> tuple[Any, Any]:
    return (jnp, values) if isinstance(values, jax.Array) else (np, np.asarray(values, float))
