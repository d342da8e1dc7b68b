"""Derivatives checked by how fast the remainder of a Taylor series shrinks."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.diagnostics._probed import Probed

_LEAST_ORDER = 1.7
_SHORT = 10
"""Enough steps that their rounding errors are unlikely to be all small by chance."""


@dataclasses.dataclass(frozen=True, eq=False)
class TaylorTest:
    """The remainder |f(x + hδ) − f(x) − h f′δ| falls as h² if f′ is right, and as h if not.

    It is true if it passed, and prints as its verdict.

    Attributes:
        passed: Whether the order is over 1.7.
        order: The power of h, at the shortest steps that stand clear of rounding. It is infinite
            for a linear function, and NaN where nothing can be told.
        steps, remainders: h, and the remainder at each.
        floor: For each step, remainders under this are put down to rounding.
    """

    name: str
    order: float
    steps: Floats
    remainders: Floats
    floor: Floats

    @property
    def passed(self) -> bool:
        return self.order > _LEAST_ORDER

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        if math.isnan(self.order):
            finding = "the derivative is not finite, or the function hardly changes along the steps"
        elif math.isinf(self.order):
            finding = "linear to within rounding"
        else:
            finding = f"order {self.order:.2f}" + ("" if self else ", where 2 is right")
        return f"{self.name} {'passed' if self else 'FAILED'}: {finding}"

    def plot(self, ax: Any) -> Any:
        """Draw the remainders on matplotlib axes, and return the axes."""
        shown = np.maximum(self.remainders, self.floor / 1e3)
        ax.loglog(self.steps, shown, "o-", markersize=4, label="remainder")
        top = np.argmax(np.isfinite(shown))
        for power, style in ((1, ":"), (2, "--")):
            guide = shown[top] * (self.steps / self.steps[top]) ** power
            ax.loglog(self.steps, guide, style, color="0.4", label=f"order {power}")
        bottom = self.floor.min() / 1e4
        ax.fill_between(self.steps, bottom, self.floor, color="0.9", label="rounding")
        ax.set(xlabel="step", ylabel="remainder", ylim=(bottom, None))
        ax.set_title(str(self).replace(": ", ":\n"))
        ax.legend()
        return ax


def taylor_test(
    function: Callable[[Any], Any],
    x: Any,
    *,
    gradient: Callable[[Any], Any] | None = None,
    direction: Any = None,
    seed: int = 0,
) -> TaylorTest:
    """Check the derivative of a cost, an operator or a covariance against its values.

    It computes in float64, whatever JAX's setting; a function that rounds to float32 inside gets
    a coarser test. Many outputs are summed with random weights.

    Args:
        function: From an array, or a pytree of them, to one or many numbers.
        x: A typical point, at which the function is smooth.
        gradient: ``gradient(x)`` of a function with one output, which then need not use JAX.
            The default is reverse-mode differentiation, with any custom rules.
        direction: δ, shaped like x. The default is random, in proportion to each value.
        seed: For δ and the weights.

    Examples:
        >>> bool(varqc.diagnostics.taylor_test(jax.numpy.sin, np.ones(3)))
        True
    """
    with jax.enable_x64(True):
        f = Probed(function, x, seed)
        delta, (weights, shaped) = f.direction(direction), f.probe()
        if gradient is not None:
            _require_scalar(f, "With gradient")
        claimed = f.transposed()(shaped) if gradient is None else gradient(f.point)
        slope = float(f.like_x(claimed, "The gradient") @ delta)
        return along(lambda h: f(h * delta), weights, slope, f.eps)


def hessian_test(
    function: Callable[[Any], Any],
    x: Any,
    *,
    product: Callable[[Any, Any], Any] | None = None,
    direction: Any = None,
    seed: int = 0,
) -> TaylorTest:
    """Check Hessian-vector products against the change in the gradient.

    The default product is that of the transposed Hessian, so an asymmetric one fails too.

    Args:
        function: A JAX function with one output.
        product: ``product(x, δ)``, your own ∇²f δ. The default differentiates twice.
        x, direction, seed: As for ``taylor_test``.
    """
    with jax.enable_x64(True):
        f = Probed(function, x, seed)
        _require_scalar(f, "For a Hessian")
        g = Probed(jax.jit(jax.grad(lambda x: f.function(x).sum())), x, seed)
        delta, (weights, _) = g.direction(direction), g.probe()
        step = g.shaped(delta)
        claimed = g.transposed()(step) if product is None else product(g.point, step)
        slope = float(g.like_x(claimed, "The product")[g.used] @ weights)
        found = along(lambda h: g(h * delta), weights, slope, g.eps)
        return dataclasses.replace(found, name="Hessian test")


def along(
    values: Callable[[float], Floats], weights: Floats, slope: float, eps: float
) -> TaylorTest:
    """The test of the claim that ``weights @ values(h)`` has this slope at h = 0."""
    steps, start = np.geomspace(0.1, eps**0.75, 23), values(0.0)
    terms = (weights * (values(h) - start) for h in steps)
    changes, sizes = np.transpose([(one.sum(), np.linalg.norm(one)) for one in terms])
    remainders = np.abs(changes - steps * slope)
    # The shortest steps show the rounding that builds up inside the function.
    seen = *remainders[-3:], _scatter(steps[-_SHORT:], (changes - steps * slope)[-_SHORT:])
    noise = max(eps * np.linalg.norm(weights * start), *seen, np.finfo(float).tiny)
    floor = 30 * (noise + eps * np.nan_to_num(sizes, posinf=0))
    clear = np.flatnonzero(np.isfinite(remainders) & (remainders > floor))[-3:]
    if not np.isfinite(slope) or not np.isfinite(remainders[-3:]).all():
        order = math.nan
    elif len(clear) == 3:
        order = float(np.polyfit(np.log(steps[clear]), np.log(remainders[clear]), 1)[0])
    else:
        order = math.inf if (sizes > 100 * floor).any() else math.nan
    return TaylorTest("Taylor test", order, steps, remainders, floor)


def _scatter(steps: Floats, remainders: Floats) -> float:
    """The largest part of a remainder that no error of order h or h² explains."""
    basis = np.linalg.qr(np.column_stack([steps, steps**2]))[0]
    finite = np.where(np.isfinite(remainders), remainders, 0)
    return float(np.abs(finite - basis @ (basis.T @ finite)).max())


def _require_scalar(f: Probed, purpose: str) -> None:
    if f.used.size != 1:
        raise InputError(
            f"{purpose}, the function must return one number, but it returns {f.used.size}. Sum "
            "them, or check an operator's adjoint with adjoint_test."
        )
