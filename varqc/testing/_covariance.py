"""The conformance check of a covariance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import cast
from varqc.cost import Covariances, as_covariance
from varqc.covariance import Covariance
from varqc.testing._expect import expect, expect_close, largest, on_host, running

_ROUNDING = 1e-9


class _Products(NamedTuple):
    increment: jax.Array
    """U v"""
    transposed: jax.Array
    """Uᵀ a, as autodiff or a hand-written adjoint gives it"""
    spread: jax.Array
    """B a = U Uᵀ a"""


def check_covariance(covariance: Covariances, *, seed: int = 0) -> None:
    """Check U, and B = U Uᵀ as the minimiser applies it, on random vectors. No matrix is formed.

    The properties are ``jit``, ``finite``, ``linear``, ``symmetric``, ``positive``, ``adjoint``
    and ``vmap``.

    Args:
        covariance: A Covariance, or a dict of them.
        seed: For the random vectors.

    Raises:
        AssertionError: Its message starts with the property that failed.
    """
    rng = np.random.default_rng(seed)
    with jax.enable_x64(True):
        root = cast(as_covariance(covariance), jnp.float64)
        with running("jit", "applying U and its transpose, with the covariance traced,"):
            v, w = rng.normal(size=(2, root.control_size))
            a, b = rng.normal(size=(2, jax.eval_shape(_increment, root, v).size))
            products = jax.jit(_products)
            first, second, mixed = (
                on_host(products(root, *pair)) for pair in ((v, a), (w, b), (w - 2.5 * v, a))
            )

        for product in (*first, *second):
            expect(np.isfinite(product), "finite", "U or its transpose gives NaN or infinity")
        within = _ROUNDING * largest(first.increment)
        combined = second.increment - 2.5 * first.increment
        problem = "U(w + c v) differs from U w + c U v"
        expect_close(mixed.increment, combined, "linear", problem, within=within)

        size = _ROUNDING * np.linalg.norm(a) * np.linalg.norm(second.spread)
        problem = "aᵀB b differs from bᵀB a"
        expect_close(a @ second.spread, b @ first.spread, "symmetric", problem, within=size)
        expect(a @ first.spread > 0, "positive", "aᵀB a is zero or negative for a random a")
        size = _ROUNDING * np.linalg.norm(a) * np.linalg.norm(first.increment)
        problem = "aᵀ(U v) differs from (Uᵀa)ᵀv"
        expect_close(a @ first.increment, first.transposed @ v, "adjoint", problem, within=size)

        with running("vmap", "applying U to a batch"):
            batch = jax.jit(jax.vmap(_increment, (None, 0)))(root, np.stack([v, w]))
        loop = [first.increment, second.increment]
        expect_close(batch, loop, "vmap", "a batch differs from a loop", within=within)


def _increment(root: Covariance, control: jax.Array) -> jax.Array:
    return ravel_pytree(root(control))[0]


def _products(root: Covariance, control: jax.Array, field: jax.Array) -> _Products:
    increment, transpose = jax.vjp(lambda v: _increment(root, v), control)
    (transposed,) = transpose(field)
    return _Products(increment, transposed, _increment(root, transposed))
