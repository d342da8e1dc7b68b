"""A network that stands out, and the evidence for it."""

from typing import NamedTuple, Self

import numpy as np

from varqc._arrays import Floats
from varqc.estimation import spread_ratio_error
from varqc.settings import Selector

FEWEST_IN_A_NETWORK = 30
"""The rows that it takes to compare one file, network or region with another."""


class Network(NamedTuple):
    """Rows that are offset from the others, or whose residuals differ from theirs in size."""

    name: str
    selector: Selector
    condition: str
    """The same, as a settings file has it."""
    evidence: str
    margin: float
    """How plain the difference is, beside others of its kind."""


class Spread(NamedTuple):
    """The median distance of some residuals from their own median, which is their ``offset``."""

    size: float
    offset: float
    rows: int

    @classmethod
    def of(cls, z: Floats) -> Self:
        offset = np.median(z, axis=0)
        return cls(float(np.median(np.abs(z - offset).mean(axis=1))), np.abs(offset).max(), len(z))

    def margin_over(self, other: Self, least_ratio: float) -> float:
        """Positive if one spread is over ``least_ratio`` times the other, beyond sampling error.

        A network that is more offset than spread has a fault, which a larger σ_o would only hide.
        """
        if self.offset >= 2 * self.size or not other.size:
            return 0.0
        chance = 2 * spread_ratio_error(self.rows, other.rows)
        # With few it has a long tail, and a table may have many such networks.
        chance *= max(1, FEWEST_IN_A_NETWORK / min(self.rows, other.rows))
        return float(abs(np.log(self.size / other.size)) - np.log(least_ratio) - chance)

    def evidence(self, which: str, other: Self, others: str) -> str:
        return (
            f"the rows {which} lie {self.size / other.size:.2g} times as far from what their "
            f"neighbours predict as {others}"
        )
