"""What a check returns."""

import dataclasses

from varqc._arguments import as_level
from varqc._arrays import Flags, Floats
from varqc.checks._problem import Problem


@dataclasses.dataclass(frozen=True, eq=False)
class Verdict:
    """A decision on each datum. The arrays are shaped like the departures.

    Attributes:
        rejected: False if missing.
        pge: The probability of gross error; NaN if missing. None if the method has none.
    """

    rejected: Flags
    pge: Floats | None


def by_threshold(problem: Problem, pge: Floats, reject_above: float) -> Verdict:
    return Verdict(
        problem.shaped(pge > as_level(reject_above, "reject_above")), problem.shaped(pge)
    )
