"""The linear, Gaussian problem that an analysis amounts to once its weights are held fixed."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._pytree import Immutable
from varqc.cost import Cost, Departures, root_by_modes, weighted_root, whitened

Map = Callable[[jax.Array], jax.Array]

_BATCH_VALUES = 2**19


class Linearised(Immutable):
    """J's Hessian as I + AᵀA + T, at the analysis.

    A = K ∂z/∂v, where KᵀK is the data's precision, and T is the Hessian of the extra terms.
    The data's errors are taken to be ``inflation`` times those that were stated.
    """

    def __init__(
        self, cost: Cost, control: jax.Array, weights: Mapping[str, Any], inflation: Any = 1.0
    ) -> None:
        self.cost, self.control = cost, jnp.asarray(control)
        self.size = sum(one.values.size for one in cost.observations)
        roots = (
            root_by_modes(one, weights[str(one.name)], cost._z(self.control)[number] / inflation)
            if one.penalty.rejects_modes and one.values.size
            else weighted_root(one, weights[str(one.name)])
            for number, one in enumerate(cost.observations)
        )
        self._roots = [root / inflation for root in roots]

    @classmethod
    def at(cls, cost: Cost, result: Any) -> Self:
        """At a Result of this cost, with the weights and the errors that it ended with."""
        weights = {name: feedback.weight for name, feedback in result.feedback.items()}
        return cls(cost, result.control, weights, result.status._inflation)

    def whitened(self, z: Departures) -> jax.Array:
        """K z, with the sets flattened and joined."""
        return whitened(self._roots, z, self.control.dtype)

    def tangent(self) -> tuple[Departures, Callable[[jax.Array], Departures]]:
        """z at the analysis, and ∂z/∂v."""
        z, transposed = jax.vjp(self.cost._z, self.control)
        if all(one.operator.linear for one in self.cost.observations):
            return z, self.cost._z_change
        # Transposing back serves operators with a hand-written adjoint, which jvp would refuse.
        _, forward = jax.vjp(transposed, z)
        return z, lambda v: forward((v,))[0]

    def maps(self) -> tuple[Map, Map]:
        """A and Aᵀ."""
        _, change = self.tangent()
        _, transposed = jax.vjp(lambda v: self.whitened(self.cost._z(v)), self.control)
        return lambda v: self.whitened(change(v)), lambda y: transposed(y)[0]

    def information(self) -> Map:
        """AᵀA + T, which is the Hessian less the identity."""
        forward, transposed = self.maps()
        if not self.cost.terms:
            return lambda v: transposed(forward(v))
        _, extra = jax.linearize(jax.grad(self.cost._extra_cost), self.control)
        return lambda v: transposed(forward(v)) + extra(v)

    def increment(self, control: jax.Array) -> jax.Array:
        return ravel_pytree(self.cost.increment(control))[0]

    def by_set(self, joined: Any) -> dict[str, Any]:
        """An array with one value for each datum on its last axis, in the shapes of the sets."""
        sets = self.cost.observations
        ends = np.cumsum([one.values.size for one in sets], dtype=int)
        return {
            str(one.name): joined[..., end - one.values.size : end].reshape(
                *joined.shape[:-1], *one.values.shape
            )
            for one, end in zip(sets, ends, strict=True)
        }

    def batch_size(self, count: int) -> int:
        """How many of ``count`` vectors to take at once. A remainder would be compiled apart."""
        most = min(64, _BATCH_VALUES // max(*self.cost._sizes(), 1))
        return max(size for size in range(1, max(most, 1) + 1) if count % size == 0)

    def matrix(self, linear: Map, size: int) -> jax.Array:
        """The images of the unit vectors of this size, as rows: the transpose of ``linear``."""

        def image(index: jax.Array) -> jax.Array:
            return linear((jnp.arange(size) == index).astype(self.control.dtype))

        if (batch := self.batch_size(size)) >= size:
            return jax.vmap(image)(jnp.arange(size))
        return jax.lax.map(image, jnp.arange(size), batch_size=batch)
