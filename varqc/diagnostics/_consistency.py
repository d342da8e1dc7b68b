"""Whether the departures are the size that the assumed errors predict."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import Floats, State
from varqc.analysis import Linearised, Result
from varqc.cost import Covariances, Departures, ObservationSets
from varqc.diagnostics._problem import matched_cost
from varqc.minimise import conjugate_gradients

_SAMPLES = 400
_SETTLED, _MOST_ITERATIONS = 0.01, 1000
"""With a gradient of this norm, χ² is within its square of the minimum."""


@dataclasses.dataclass(frozen=True)
class Consistency:
    """Statistics of the accepted data. Each ratio is near 1 if the assumed errors are right.

    Attributes:
        chi_square: Twice the Gaussian J of the accepted data, at its minimum with H linearised at
            the analysis. Beside a Term it is taken at the analysis, and leaves the Term out.
        accepted: Their number, which is the expected χ² if there is no Term.
        p_value: The chance of a χ² so far out, on either side. It is NaN beside a Term, which
            changes the law of χ².
        sigma_o_ratio, sigma_b_ratio: For each set, the error that Desroziers's relations diagnose
            over the error assumed. NaN if the set has no accepted data.
    """

    chi_square: float
    accepted: int
    p_value: float
    sigma_o_ratio: dict[str, float]
    sigma_b_ratio: dict[str, float]

    def __str__(self) -> str:
        test = "no test beside a Term" if math.isnan(self.p_value) else f"p = {self.p_value:.2g}"
        lines = [f"χ² = {self.chi_square:.1f} for {self.accepted} data ({test})"]
        for name, ratio in self.sigma_o_ratio.items():
            lines.append(f"{name}: σ_o × {ratio:.2f}, σ_b × {self.sigma_b_ratio[name]:.2f}")
        return "\n".join(lines)


def consistency(
    background: State, covariance: Covariances, observations: ObservationSets, result: Result
) -> Consistency:
    """The χ² test, and Desroziers's diagnosis of σ_o and σ_b, leaving out rejected data.

    With departures d_b from the background and d_a from the analysis, the mean of d_a d_b should
    be σ_o², and that of (d_b − d_a) d_b should be HBHᵀ. Each datum is scaled by its σ_o first.
    Beyond 400 controls, HBHᵀ comes from 400 samples. The analysis is first freed of any pull that
    rejected data still have, as under a Huber penalty, unless there is a Term.

    Args:
        background, covariance, observations: As given to ``varqc.analyse``.
        result: What it returned.
    """
    from scipy.special import chdtr, chdtrc

    cost = matched_cost(background, covariance, observations, result)
    own = {name: result.feedback[name] for name in cost._names()}
    kept = {k: ~np.isnan(f.background_departure) & ~np.asarray(f.rejected) for k, f in own.items()}
    problem = Linearised(cost, result.control, kept)
    chi_square, moves, signal = _moments(problem)
    sigma_o, sigma_b = {}, {}
    sets = zip(cost.observations, own.items(), moves, signal, strict=True)
    for one, (name, feedback), move, assumed in sets:
        sigma, used = np.broadcast_to(one.sigma, one.values.shape)[kept[name]], kept[name]
        before = np.asarray(feedback.background_departure)[used] / sigma
        after = np.asarray(feedback.analysis_departure)[used] / sigma + np.asarray(move)[used]
        sigma_o[name], sigma_b[name] = desroziers_ratios(before, after, np.asarray(assumed)[used])
    count, value = sum(int(used.sum()) for used in kept.values()), float(chi_square)
    chance = 2 * min(chdtr(count, value), chdtrc(count, value)) if count else 1
    return Consistency(value, count, math.nan if cost.terms else float(chance), sigma_o, sigma_b)


def desroziers_ratios(before: Floats, after: Floats, signal: Floats) -> tuple[float, float]:
    """The diagnosed σ_o and σ_b, each over the one assumed; NaN if there are no data.

    The arguments are O − B and O − A over σ_o, and the diagonal of HBHᵀ over σ_o².
    """
    return _ratio(after * before, len(before)), _ratio((before - after) * before, signal.sum())


def _ratio(products: Floats, expected: float) -> float:
    return math.sqrt(max(0, products.sum()) / expected) if expected else math.nan


@jax.jit
def _moments(problem: Linearised) -> tuple[jax.Array, Departures, Departures]:
    """χ²; and for each set, the change in z on the way to it, and HBHᵀ's diagonal over σ_o²."""
    control, size = problem.control, problem.cost.control_size
    z, change = problem.tangent()
    step = jnp.zeros_like(control)
    if not problem.cost.terms:  # whose Hessians may not be had
        information, gradient = problem.information(), problem.maps()[1](problem.whitened(z))
        step = conjugate_gradients(
            lambda v: v + information(v),
            lambda r: r,
            -control - gradient,
            _SETTLED,
            _MOST_ITERATIONS,
        )[0]
    moves = change(step)

    def add(total: list[jax.Array], index: jax.Array) -> tuple[list[jax.Array], None]:
        probe = jnp.zeros_like(control).at[index].set(1)
        if size > _SAMPLES:
            key = jax.random.key(index)
            probe = jax.random.rademacher(key, (size,), control.dtype) / math.sqrt(_SAMPLES)
        return jax.tree.map(lambda sum, dz: sum + dz**2, total, change(probe)), None

    signal, _ = jax.lax.scan(add, jax.tree.map(jnp.zeros_like, z), jnp.arange(min(size, _SAMPLES)))
    misfit = problem.whitened(jax.tree.map(jnp.add, z, moves))
    return ((control + step) ** 2).sum() + (misfit**2).sum(), moves, signal
