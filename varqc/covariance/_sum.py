"""Sums of covariances: several scales, or a static part and an ensemble's."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from varqc._arrays import State, floats, require
from varqc._errors import InputError
from varqc.covariance._blocks import Covariances, as_root
from varqc.covariance._covariance import Covariance, increment_shapes


class SumCovariance(Covariance):
    """B = Σ w_i B_i. Each part has a control of its own.

    Args:
        parts: Covariances of the same state. A dict of covariances counts as one.
        weights: The w_i, which multiply variances. They are traced, and 1 by default.
    """

    def __init__(self, parts: Sequence[Covariances], *, weights: ArrayLike | None = None) -> None:
        if not isinstance(parts, Sequence) or not parts:
            raise InputError("SumCovariance takes a list of one or more covariances.")
        self.parts = [as_root(part, f"Part {i} of the sum") for i, part in enumerate(parts)]
        given = floats(np.ones(len(parts)) if weights is None else weights, "weights")
        if given.shape != (len(parts),):
            raise InputError(
                f"weights has shape {given.shape}. Give one for each of the {len(parts)} parts."
            )
        require(given, lambda w: np.isfinite(w) & (w >= 0), "weights", "finite and zero or more")
        self.weights = jnp.asarray(given)
        self.control_size = sum(part.control_size for part in self.parts)
        shapes = [increment_shapes(part) for part in self.parts]
        try:
            jax.eval_shape(lambda *increments: functools.reduce(_added, increments), *shapes)
        except ValueError:
            listed = " and ".join(str(jax.tree.map(jnp.shape, shape)) for shape in shapes)
            raise InputError(
                f"The parts give increments of shapes {listed}. They must describe the same state."
            ) from None

    def __call__(self, control: jax.Array) -> State:
        starts = np.cumsum([part.control_size for part in self.parts[:-1]], dtype=int)
        shares = zip(self.parts, self.weights, jnp.split(control, starts), strict=True)
        return functools.reduce(_added, (part(jnp.sqrt(w) * own) for part, w, own in shares))


def _added(first: State, second: State) -> State:
    """The sum of two increments, either of which may be flat."""
    if isinstance(first, dict) and isinstance(second, dict):
        if first.keys() == second.keys():
            return {key: _added(first[key], second[key]) for key in first}
    elif getattr(first, "shape", None) == getattr(second, "shape", None):
        return first + second
    for flat, shaped in ((first, second), (second, first)):
        values, unravel = ravel_pytree(shaped)
        if getattr(flat, "shape", None) == values.shape:
            return unravel(values + flat.astype(values.dtype))
    raise ValueError
