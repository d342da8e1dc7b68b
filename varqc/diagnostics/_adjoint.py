"""The dot-product test of an adjoint."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.diagnostics._probed import Probed

_TRIALS = 8
_STEPS = 10.0 ** -np.arange(1, 9)


@dataclasses.dataclass(frozen=True, eq=False)
class AdjointTest:
    """How far aᵀ(Lδ) is from (Lᵀa)ᵀδ. It is true if it passed, and prints as its verdict.

    Attributes:
        passed: Whether every error is within the tolerance.
        errors: For each random pair of a and δ, relative to the size of the products.
        tolerance: About 4e-11 in float64, or 6e-7 where L had to come from finite differences.
    """

    errors: Floats
    tolerance: float

    @property
    def passed(self) -> bool:
        return bool((self.errors <= self.tolerance).all())

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        verdict = "passed" if self else "FAILED"
        return f"Adjoint test {verdict}: error {self.errors.max():.1g}, limit {self.tolerance:.1g}"

    def plot(self, ax: Any) -> Any:
        """Draw the errors on matplotlib axes, and return the axes."""
        ax.semilogy(1 + np.arange(len(self.errors)), self.errors.clip(1e-17), "o", label="error")
        ax.axhline(self.tolerance, color="0.4", linestyle="--", label="limit")
        ax.set(xlabel="random pair", ylabel="relative error", ylim=(1e-18, 100))
        ax.set_title(str(self).replace(": ", ":\n"))
        ax.legend()
        return ax


def adjoint_test(
    function: Callable[[Any], Any],
    x: Any,
    *,
    tangent: Callable[[Any], Any] | None = None,
    adjoint: Callable[[Any], Any] | None = None,
    seed: int = 0,
) -> AdjointTest:
    """Check that an adjoint is the transpose of the function's linearisation L at x.

    It computes in float64, whatever JAX's setting. A wrong ``jax.custom_jvp`` is wrong both ways
    alike, and passes; ``taylor_test`` finds that.

    Args:
        function: From an array, or a pytree of them, to another: an operator or a covariance.
        x: Where to linearise it.
        tangent: ``tangent(δ)``, your own Lδ. The default is forward-mode differentiation, or
            finite differences for a ``jax.custom_vjp`` or a function that does not use JAX.
        adjoint: ``adjoint(a)``, your own Lᵀa. The default is reverse-mode differentiation.
        seed: For the random vectors.
    """
    with jax.enable_x64(True):
        f = Probed(function, x, seed)
        tangent, adjoint = tangent or _forward_mode(f), adjoint or f.transposed()
        errors = []
        for _ in range(_TRIALS):
            delta, (weights, shaped) = f.direction(), f.probe()
            backward = f.like_x(adjoint(shaped), "The adjoint's output") * delta
            if tangent is None:  # truncation spoils the long steps and rounding the short ones
                changes = [(f(h * delta) - f(-h * delta)) / (2 * h) for h in _STEPS]
            else:
                changes = [_like_output(f, tangent(f.shaped(delta)))]
            errors.append(np.fmin.reduce([_error(weights * one, backward) for one in changes]))
        return AdjointTest(np.array(errors), f.eps ** (0.4 if tangent is None else 2 / 3))


def _forward_mode(f: Probed) -> Callable[[Any], Any] | None:
    def tangent(delta: Any) -> Any:
        return jax.jvp(f.function, (f.point,), (delta,))[1]

    try:
        tangent(f.point)
    except (TypeError, ValueError):
        return None
    return tangent


def _like_output(f: Probed, tree: Any) -> Floats:
    flat = f.flat(tree)
    if flat.shape != f.used.shape:
        raise InputError(f"tangent returns {flat.size} values, but the function {f.used.size}.")
    return flat[f.used]


def _error(forward: Floats, backward: Floats) -> float:
    """Each is the terms of one side's dot product."""
    size = max(np.linalg.norm(forward), np.linalg.norm(backward), np.finfo(float).tiny)
    return float(abs(forward.sum() - backward.sum()) / size)
