"""The conformance check of an observation operator."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import Floats, State, cast
from varqc.cost import as_state, in_grid_order
from varqc.diagnostics import along
from varqc.operators import Operator, OperatorLike, as_operator
from varqc.testing._expect import expect, expect_close, largest, on_host, running

_EPS = float(np.finfo(np.float64).eps)


def check_operator(operator: OperatorLike, state: State, *, seed: int = 0) -> None:
    """Check H and its adjoint near ``state``, and at any distance if H is declared linear.

    The properties are ``jit``, ``finite``, ``Taylor test``, ``linear`` and ``vmap``. Outputs that
    are NaN at ``state``, such as the padding of a short profile, are left out.

    Args:
        operator: Whatever Observations accepts: an Operator, a JAX function or a matrix.
        state: A typical state, at which H is smooth. Each value is perturbed in proportion to
            its size.
        seed: For the random perturbations.

    Raises:
        AssertionError: Its message starts with the property that failed.
    """
    rng = np.random.default_rng(seed)
    with jax.enable_x64(True):
        h = cast(as_operator(operator), jnp.float64)
        state = in_grid_order(state, h, "state")
        flat, unravel = ravel_pytree(cast(as_state(state), jnp.float64))
        x = np.asarray(flat)
        delta, other = rng.normal(size=(2, x.size)) * np.where(np.abs(x) > 0, np.abs(x), 1)

        def forward(h: Operator, x: jax.Array) -> jax.Array:
            return h(unravel(x)).ravel()

        def tangent(h: Operator, increment: jax.Array) -> jax.Array:
            return h.tangent(unravel(increment)).ravel()

        with running("jit", "applying H and its adjoint, with the operator traced,"):
            probe = rng.normal(size=jax.eval_shape(forward, h, x).size)
            full = _with_adjoint(forward, h, probe)
            at_state, adjoint = full(x)
        used = np.isfinite(at_state)
        expect(used.any(), "finite", "H gives no finite value at this state")
        expect(np.isfinite(adjoint), "finite", "the adjoint gives NaN or infinity at this state")

        taylor = along(lambda s: full(x + s * delta)[0][used], probe[used], adjoint @ delta, _EPS)
        problem = f"the adjoint differs from finite differences (order {taylor.order:.2f}, not 2)"
        expect(taylor.passed, "Taylor test", problem)

        if h.linear:
            with running("jit", "applying tangent and its adjoint, with the operator traced,"):
                linear = _with_adjoint(tangent, h, np.where(used, probe, 0))
                change, transposed = linear(delta)
            within = 1e-9 * (largest(at_state) + largest(change))
            for far in (delta, other - 3 * delta):
                actual, claimed = (full(x + far)[0] - at_state)[used], linear(far)[0][used]
                problem = "H is declared linear, but H(x + δ) − H(x) differs from tangent(δ)"
                expect_close(actual, claimed, "linear", problem, within=within)
            problem = "the adjoints of H and of tangent differ"
            expect_close(transposed, adjoint, "linear", problem, within=1e-9 * largest(adjoint))

        near = x + 1e-4 * delta
        with running("vmap", "applying H to a batch"):
            batch = jax.jit(jax.vmap(forward, (None, 0)))(h, np.stack([x, near]))
        loop, within = [at_state, full(near)[0]], 1e-9 * largest(at_state)
        expect_close(batch, loop, "vmap", "a batch differs from a loop", within=within)


def _with_adjoint(
    function: Callable[[Operator, jax.Array], jax.Array], h: Operator, probe: Floats
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """One compiled program for a function's value, and for its adjoint applied to ``probe``."""

    @jax.jit
    def both(h: Operator, x: jax.Array, probe: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, adjoint = jax.vjp(lambda x: function(h, x), x)
        return value, adjoint(jnp.where(jnp.isfinite(value), probe, 0).astype(value.dtype))[0]

    return lambda x: on_host(both(h, x, probe))
