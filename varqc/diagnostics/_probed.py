"""A user's function as one from flat float64 vectors to flat vectors, for the derivative tests."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import Floats, cast, floats, is_traced, require
from varqc._errors import InputError
from varqc._pytree import Immutable


class Probed:
    """Build and use it in 64-bit mode. Outputs that are NaN at x, such as padding, are left out."""

    def __init__(self, function: Callable[[Any], Any], x: Any, seed: int) -> None:
        if not callable(function):
            raise InputError(f"function is a {type(function).__name__}, but must be callable.")
        if is_traced(x):
            raise InputError("The derivative tests run on the host. Call them outside jax.jit.")
        if isinstance(function, Immutable):
            function = functools.partial(_called, cast(function, float))
        self.point = _doubles(x, "x")
        self.shaped: Callable[[Any], Any]
        flat, self.shaped = ravel_pytree(self.point)
        self.function, self.x, self._rng = function, np.asarray(flat), np.random.default_rng(seed)
        require(self.x, np.isfinite, "x", "finite")
        self.output = function(self.point)
        value = self.flat(self.output)
        self.used = np.isfinite(value)
        if not self.used.any():
            raise InputError("The function has no finite value at x. Test it at a typical point.")
        self.value = value[self.used]
        leaves = jax.tree.leaves(self.output)
        self.eps = max(float(jnp.finfo(jnp.result_type(leaf, 0.0)).eps) for leaf in leaves)
        if _rounds_inside(function, self.point):
            self.eps = max(self.eps, float(jnp.finfo(jnp.float32).eps))

    @staticmethod
    def flat(tree: Any) -> Floats:
        return np.concatenate([np.empty(0), *(np.ravel(leaf) for leaf in jax.tree.leaves(tree))])

    def __call__(self, change: Floats) -> Floats:
        return self.flat(self.function(self.shaped(self.x + change)))[self.used]

    def like_x(self, tree: Any, name: str) -> Floats:
        flat = self.flat(_doubles(tree, name))
        if flat.shape != self.x.shape:
            raise InputError(f"{name} has {flat.size} values, but must have x's {self.x.size}.")
        return flat

    def direction(self, given: Any = None) -> Floats:
        """At random, in proportion to each value; those near zero take their array's scale."""
        if given is not None:
            return self.like_x(given, "direction")
        sizes = [np.abs(leaf) for leaf in jax.tree.leaves(self.point)]
        scales = [np.where(a > 1e-12 * a.max(initial=0), a, a.max(initial=0) or 1) for a in sizes]
        return self.flat(scales) * self._rng.normal(size=self.x.size)

    def probe(self) -> tuple[Floats, Any]:
        """Random weights for the outputs in use, and the same in the shape of the output."""
        weights = self._rng.normal(size=self.used.size) if self.used.size > 1 else np.ones(1)
        flat, shaped = ravel_pytree(self.output)
        weights = (weights * self.used).astype(flat.dtype)
        return weights[self.used], shaped(jnp.asarray(weights))

    def transposed(self) -> Callable[[Any], Any]:
        """The adjoint at x by reverse-mode differentiation, which is what the minimiser uses."""
        try:
            _, adjoint = jax.vjp(self.function, self.point)
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "JAX cannot differentiate the function. Write it with jax.numpy, or pass your own "
                "gradient= or adjoint=."
            ) from error
        return lambda weights: adjoint(weights)[0]


@jax.jit
def _called(function: Callable[[Any], Any], x: Any) -> Any:
    return function(x)


def _rounds_inside(function: Callable[[Any], Any], x: Any) -> bool:
    """Whether anything is converted to float32, which an output in float64 would not show."""
    try:
        return "new_dtype=float32" in str(jax.make_jaxpr(function)(x))
    except (TypeError, ValueError):
        return False


def _doubles(tree: Any, name: str) -> Any:
    def is_numbers(node: Any) -> bool:
        return isinstance(node, list) and all(np.isscalar(a) or is_numbers(a) for a in node)

    return jax.tree.map(lambda a: jnp.asarray(floats(a, name), float), tree, is_leaf=is_numbers)
