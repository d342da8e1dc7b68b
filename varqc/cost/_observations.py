"""A set of observations that share an operator and a model of their errors."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_level
from varqc._arrays import (
    floats,
    is_positive,
    is_traced,
    on_device,
    require,
    require_broadcast,
    warn_if_cut,
)
from varqc._dimensions import aligned, dimensions_of
from varqc._errors import InputError
from varqc._pytree import Immutable
from varqc.operators import OperatorLike, as_operator
from varqc.penalties import REJECTION_PGE, GaussianFlat, Penalty, checked_penalty


class Observations(Immutable):
    """Observed values y, their errors σ, their operator H and their penalty.

    Args:
        values: y, of any shape; (reports, levels) for a penalty that couples levels. NaN means
            missing, and gives the same result as leaving the datum out. The derivative of a
            non-linear H must be finite there too.
        sigma: The standard deviation of the good data's errors. It broadcasts to ``values``.
        operator: A matrix, a JAX function of the state, or an Operator.
        penalty: The model of error. The default is ``GaussianFlat()``.
        representativeness: The error of what the model cannot resolve. It is added to ``sigma``
            in quadrature, and the attribute ``sigma`` is their total.
        passive: Whether the set is only monitored: it gets feedback, but has no part in J.
        name: This set's key in the result. The default is ``"set0"``, ``"set1"``, … by position.
        reject_above: The probability of gross error above which a datum counts as rejected
            (Ingleby and Lorenc, 4.4). It changes the analysis only through a ``vqc`` stage.

    Examples:
        >>> H = np.eye(4)[[0, 2]]  # observe the first and the third of four values
        >>> buoys = varqc.Observations([1.2, np.nan], 0.5, H, penalty=varqc.Huber(), name="buoys")
        >>> buoys.values.shape
        (2,)
    """

    def __init__(
        self,
        values: ArrayLike,
        sigma: ArrayLike,
        operator: OperatorLike,
        *,
        penalty: Penalty | None = None,
        representativeness: ArrayLike | None = None,
        passive: bool = False,
        name: str | None = None,
        reject_above: float = REJECTION_PGE,
    ) -> None:
        of = "" if name is None else f" of {name!r}"
        warn_if_cut(values)
        labels = dimensions_of(values)
        sigma = aligned(sigma, labels, f"sigma{of}")
        y, error = floats(values, f"values{of}"), floats(sigma, f"sigma{of}")
        require(y, lambda a: ~np.isinf(a), f"values{of}", "finite, or NaN for missing")
        require_broadcast(error.shape, y.shape, f"sigma{of}", "the values")
        # σ is free where a value is missing, and a traced value may turn out to be so.
        missing = error.ndim > 0 and (is_traced(y) or np.isnan(y))
        rule = "positive and finite; to leave a datum out, set its value to NaN"
        require(error, lambda a: is_positive(a) | missing, f"sigma{of}", rule)
        if representativeness is not None:
            label = f"representativeness{of}"
            extra = floats(aligned(representativeness, labels, label), label)
            require_broadcast(extra.shape, y.shape, label, "the values")
            unused = extra.ndim > 0 and (is_traced(y) or np.isnan(y))
            require(extra, lambda a: is_positive(a) | (a == 0) | unused, label, "finite, from 0")
            valid = (error > 0) & (extra >= 0)
            total = jnp.hypot(jnp.where(valid, error, 1), jnp.where(valid, extra, 1))
            error = jnp.where(valid, total, jnp.nan)
        self.values = on_device(y)
        self.sigma = on_device(error)
        self.operator = as_operator(operator)
        self.penalty = (
            GaussianFlat() if penalty is None else checked_penalty(penalty, f"penalty{of}")
        )
        self.penalty.check_shape(y.shape)
        self.passive = bool(passive)
        self.name = name
        self.reject_above = as_level(reject_above, f"reject_above{of}")

    def _shaped(self, equivalents: jax.Array) -> jax.Array:
        """The operator's output in the shape of the values."""
        if equivalents.shape not in (self.values.shape, (self.values.size,)):
            raise InputError(
                f"The operator of {self.name!r} returns shape {equivalents.shape}, but the values "
                f"have shape {self.values.shape}. It must give one number for each value."
            )
        return equivalents.reshape(self.values.shape).astype(self.values.dtype)

    def _normalised(self, difference: jax.Array) -> jax.Array:
        """difference / σ; zero where the value is missing, and NaN where σ is not valid."""
        missing = jnp.isnan(self.values)
        valid = (self.sigma > 0) & jnp.isfinite(self.sigma)
        sigma = jnp.where(missing, 1, jnp.where(valid, self.sigma, jnp.nan))
        # The reciprocal moves out of the minimiser's loop, and leaves no division in it.
        return jnp.where(missing, 0, difference) * (1 / sigma)

    def _marked(self, z: jax.Array) -> jax.Array:
        """z with NaN where the value is missing, as penalties expect."""
        return jnp.where(jnp.isnan(self.values), jnp.nan, z)
