"""What the minimiser does, and for how long."""

import dataclasses
import math
import numbers
from typing import NamedTuple

from varqc._errors import InputError

SOLVERS = ("auto", "conjugate", "lbfgs")


class Stage(NamedTuple):
    name: str
    iterations: int
    qc: bool


@dataclasses.dataclass(frozen=True, kw_only=True)
class Schedule:
    """Gaussian iterations to find a good start, then iterations with VarQC (Andersson, 4).

    Args:
        gaussian: The most iterations without quality control. 0 starts VarQC at the background.
        varqc: The most iterations with it. 0 gives plain 3D-Var, in which nothing is rejected.
        solver: ``"conjugate"``, which needs linear operators; ``"lbfgs"``; or ``"auto"``, which
            takes the first where it can.
        tolerance: A stage has converged when |∇J| ≤ tolerance × (1 + |v|). The default is
            ε^(2/3): 4e-11 in float64 and 2e-5 in float32.
    """

    gaussian: int = 30
    varqc: int = 40
    solver: str = "auto"
    tolerance: float | None = None

    def __post_init__(self) -> None:
        for name, count in (("gaussian", self.gaussian), ("varqc", self.varqc)):
            if not isinstance(count, numbers.Integral) or count < 0:
                raise InputError(f"{name} is {count!r}, but must be 0 or more whole iterations.")
        if self.solver not in SOLVERS:
            raise InputError(f"solver is {self.solver!r}. Choose from {', '.join(SOLVERS)}.")
        if self.tolerance is not None and not 0 <= self.tolerance < math.inf:
            raise InputError(f"tolerance is {self.tolerance!r}, but must be finite and 0 or more.")

    def _stages(self) -> list[Stage]:
        stages = [Stage("gaussian", self.gaussian, qc=False), Stage("varqc", self.varqc, qc=True)]
        return [stage for stage in stages if stage.iterations] or stages[:1]
