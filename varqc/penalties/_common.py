"""One expansion for many reports that have the same levels and the same parameters.

Tables for each report would be read from memory at every evaluation, and that takes longer than
the arithmetic. One table stays in the cache, and turns the eliminations into matrix products.
"""

import math

import jax
import jax.numpy as jnp

from varqc._arrays import matmul
from varqc.penalties._expansion import Expansion
from varqc.penalties._subsets import count_terms

_LEAST_WORK = 2**20
"""Terms, in all reports together, below which the saving would not repay the compilation."""
_LARGEST_MATRIX = 2**20


def is_worth_sharing(reports: int, levels: int, order: int) -> bool:
    terms = count_terms(levels, order)
    return reports * max(terms, levels**2) >= _LEAST_WORK and terms * levels <= _LARGEST_MATRIX


class CommonExpansion(Expansion):
    """It is built from one report, and takes the z of any number. Ask ``serves`` first."""

    def __init__(self, *report: jax.Array, order: int) -> None:
        super().__init__(*report, order=order)
        levels = jnp.eye(len(self._precision), dtype=self._precision.dtype)
        self._matrices = super()._residuals(levels)[1]

    def serves(self, present: jax.Array) -> jax.Array:
        """Whether it holds for reports with these levels, of shape (reports, levels).

        Where every level can be rejected, the total never falls below the last term, whatever z
        is. If that fall is well within the floating-point range, one shift suits all z.
        """
        room = -0.8 * math.log(jnp.finfo(self._fall.dtype).tiny)
        return (present != self._trusted[:, 0]).all() & (self._fall[0] < room)

    def _residuals(self, z: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
        return matmul(self._precision[..., 0], z), [matmul(own, z) for own in self._matrices]

    def _shift(self, logs: list[jax.Array]) -> jax.Array:
        return self._log_peak - self._fall / 2

    def _depth(self, z: jax.Array) -> jax.Array | float:
        return 0.0
