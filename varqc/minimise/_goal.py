"""When a stage has converged.

Every test is |∇J| ≤ tolerance × (1 + |v|). The Hessian is about the identity or more, so |∇J|
bounds the distance to the minimum in units of the background error.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from varqc._names import UNTIL_CONVERGED
from varqc.cost import Cost
from varqc.minimise._schedule import Schedule

ROUGH = 1e-2
"""Near enough to the minimum to start the next stage, or to judge which data are wild."""
PRACTICAL = 2e-4
"""Near enough that the analysis is within a small part of σ_o of it."""

_SPARE_WORK = 2**20
"""Numbers touched by iterations that take too little time to notice."""
_FEWEST_ROWS = 64


class Goal(NamedTuple):
    """A stage aims at ``tight`` for its first ``patience`` iterations, then accepts ``enough``."""

    limit: int
    tight: float
    enough: float
    patience: int
    rows: int
    """The length of its record."""

    def is_met(self, control: jax.Array, norm: jax.Array, iteration: jax.Array) -> jax.Array:
        tolerance = jnp.where(iteration < self.patience, self.tight, self.enough)
        return is_within(tolerance, control, norm)


def goal(cost: Cost, limit: int, schedule: Schedule, *, last: bool, polish: bool) -> Goal:
    """The goal of a stage with this count of iterations.

    With ``polish``, the last stage of a small problem goes on beyond the practical tolerance.
    """
    tolerance, rounding = schedule.tolerance, float(jnp.finfo(cost._zero().dtype).eps) ** (2 / 3)
    tight = rounding if tolerance is None else tolerance
    if limit != UNTIL_CONVERGED:
        return Goal(limit, tight, tight, 0, limit + 1)
    # A full record would outweigh everything else in a batch of small analyses.
    rows = min(max(cost.control_size, _FEWEST_ROWS), limit) + 1
    if tolerance is not None:
        return Goal(limit, tight, tight, 0, rows)
    patience = min(_SPARE_WORK // max(sum(cost._sizes()), 1), 500) * (last and polish)
    return Goal(limit, tight, PRACTICAL if last else ROUGH, patience, rows)


def is_within(tolerance: float | jax.Array, control: jax.Array, norm: jax.Array) -> jax.Array:
    """Whether the gradient's ``norm`` meets the tolerance at ``control``. False for NaN."""
    return norm <= tolerance * (1 + jnp.linalg.norm(control, axis=-1))
