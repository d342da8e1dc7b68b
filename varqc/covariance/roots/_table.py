"""A transform as a smooth function of a length, so that the length can be traced."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import floats, host_floats, is_positive, is_traced, require
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc._pytree import Immutable

_SLACK = 1e-6


Builder = Callable[[float, float, float], Any]


class Table(Immutable):
    """Every array of ``build(length, shortest, longest)`` as a Chebyshev series in ln(length).

    The factorisations are done here, on the host and in float64. What is left to trace is a sum.
    """

    def __init__(self, build: Builder, bounds: ArrayLike, name: str) -> None:
        ends = host_floats(bounds, f"{name}_range")
        if ends.shape != (2,) or not is_positive(ends).all() or ends[0] >= ends[1]:
            raise InputError(
                f"{name}_range is {bounds!r}, but must be two positive numbers, the lower first."
            )
        self.name, self.bounds = name, ends
        ratio = ends[1] / ends[0]
        count = 6 + math.ceil(6 * math.log(ratio))
        nodes = np.polynomial.chebyshev.chebpts1(count)
        first, *others = ends[0] * ratio ** ((nodes + 1) / 2)
        built = [build(first, *ends)]
        needed = 3.0 * count * sum(leaf.nbytes for leaf in jax.tree.leaves(built))
        require_memory(needed, f"A {name}_range of {ends[0]:g} to {ends[1]:g}", "Narrow it.")
        built += [build(length, *ends) for length in others]
        fit = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count - 1))

        def series(*arrays: Any) -> Any:
            if all(np.array_equal(array, arrays[0]) for array in arrays[1:]):
                return arrays[0][None]
            return np.tensordot(fit, np.stack(arrays), axes=1)

        self.terms = jax.tree.map(series, *built)

    def at(self, length: ArrayLike) -> tuple[jax.Array, Any]:
        """The length, and the transform. Both value and gradient are NaN out of range."""
        value = floats(length, self.name)
        if value.ndim:
            raise InputError(f"{self.name} must be one number. For several, use jax.vmap.")
        if not is_traced(self.bounds):
            low, high = np.asarray(self.bounds).tolist()
            rule = f"within {self.name}_range, from {low:g} to {high:g}"
            require(
                value,
                lambda a: (a >= low * (1 - _SLACK)) & (a <= high * (1 + _SLACK)),
                self.name,
                rule,
            )
        return _evaluate(self.terms, self.bounds, value)


@jax.jit
def _evaluate(terms: Any, bounds: jax.Array, length: jax.Array) -> tuple[jax.Array, Any]:
    length = length.astype(bounds.dtype)
    inside = (length >= bounds[0] * (1 - _SLACK)) & (length <= bounds[1] * (1 + _SLACK))
    place = 2 * jnp.log(length / bounds[0]) / jnp.log(bounds[1] / bounds[0]) - 1
    place *= jnp.where(inside, 1, jnp.nan)  # selecting NaN instead would leave a gradient of zero

    def total(series: jax.Array) -> jax.Array:
        if len(series) == 1:
            return series[0]
        basis = [jnp.ones_like(place), place]
        while len(basis) < len(series):
            basis.append(2 * place * basis[-1] - basis[-2])
        return jnp.tensordot(jnp.stack(basis), series, axes=1, precision="highest")

    return length, jax.tree.map(total, terms)
