"""What the minimiser does, and for how long."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any, Protocol, Self, runtime_checkable

from varqc._arrays import positive_scalar
from varqc._errors import InputError
from varqc._names import FIRST_GUESS, UNTIL_CONVERGED

SOLVERS = ("auto", "conjugate", "lbfgs", "gauss-newton")

_OPTIONS = {
    "gaussian": ("inflation",),
    "huber": ("inflation", "threshold"),
    "varqc": ("inflation", "prior_factor"),
    "search": (),
    "vqc": (),
}


@runtime_checkable
class Optimiser(Protocol):
    """An ``optax.GradientTransformation``, known without importing optax."""

    @property
    def init(self) -> Any: ...
    @property
    def update(self) -> Any: ...


@dataclasses.dataclass(frozen=True)
class Stage:
    """One part of a schedule. It starts where the one before it ended.

    Args:
        name: ``"gaussian"``, with no quality control; ``"huber"``, with a Huber penalty on each
            datum that has quality control; ``"varqc"``, with each set's own penalty; ``"search"``,
            which tries other starts and decisions and keeps the lowest J; or ``"vqc"``, the
            linear analysis of the data that the stage before accepted.
        iterations: The most that it may take; by default it runs until it has converged. For a
            search, the most trials.
        inflation: The observation errors are taken to be this many times as large.
        threshold: Huber's c.
        prior_factor: A is multiplied by this, which is at most 1.
    """

    name: str
    iterations: int = UNTIL_CONVERGED
    _: dataclasses.KW_ONLY
    inflation: float = 1.0
    threshold: float = 1.5
    prior_factor: float = 1.0

    def __post_init__(self) -> None:
        if self.name not in _OPTIONS:
            raise InputError(f"A stage is named {self.name!r}. Choose from {', '.join(_OPTIONS)}.")
        _require_count(self.iterations, "iterations")
        for option in ("inflation", "threshold", "prior_factor"):
            value = positive_scalar(getattr(self, option), option)
            object.__setattr__(self, option, value)
            if value != getattr(Stage, option) and option not in _OPTIONS[self.name]:
                raise InputError(f"A {self.name} stage has no {option}. Leave it out.")
        if self.prior_factor > 1:
            raise InputError(f"prior_factor is {self.prior_factor:g}, but must be at most 1.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Schedule:
    """Gaussian iterations to find a good start, then iterations with VarQC (Andersson, 4).

    By default each stage runs until it has converged. The paper's bare scheme is
    ``Schedule(gaussian=30, varqc=40, first_guess=None, precondition=False)``.

    Args:
        gaussian: The most iterations without quality control. 0 starts VarQC at the background.
        varqc: The most iterations with it. 0 gives plain 3D-Var, in which nothing is rejected.
        stages: Any other list of stages, in place of those two.
        solver: ``"conjugate"``, which needs linear operators; ``"lbfgs"``; ``"gauss-newton"``,
            for few data or few controls; ``"auto"``, which takes the first where it can;
            or any optax optimiser, such as ``optax.adam(0.05)``.
        tolerance: A stage has converged when |∇J| ≤ tolerance × (1 + |v|). Where the count is
            given the default is ε^(2/3): 4e-11 in float64 and 2e-5 in float32. Where it is not,
            a large problem stops sooner, once the analysis no longer changes in practice.
        first_guess: A Gaussian stage that leads to VarQC holds out data that depart from the
            background by this many times √(σ_b² + σ_o²), and any that lie wildly far from its own
            analysis. VarQC then judges them like the rest. None turns the check off.
        precondition: Whether to precondition the solver where J is ill-conditioned.
    """

    gaussian: int = UNTIL_CONVERGED
    varqc: int = UNTIL_CONVERGED
    stages: Sequence[Stage] | None = None
    solver: str | Optimiser = "auto"
    tolerance: float | None = None
    first_guess: float | None = FIRST_GUESS
    precondition: bool = True

    def __post_init__(self) -> None:
        _require_count(self.gaussian, "gaussian")
        _require_count(self.varqc, "varqc")
        if isinstance(self.first_guess, bool):
            raise InputError(
                f"first_guess is {self.first_guess}, but must be a number of standard deviations, "
                "or None for no check."
            )
        if self.first_guess is not None:
            limit = positive_scalar(self.first_guess, "first_guess")
            object.__setattr__(self, "first_guess", limit)
        if self.stages is not None:
            if (self.gaussian, self.varqc) != (Schedule.gaussian, Schedule.varqc):
                raise InputError("Give either stages, or the counts gaussian and varqc.")
            object.__setattr__(self, "stages", _checked_stages(self.stages))
        if not isinstance(self.solver, Optimiser) and self.solver not in SOLVERS:
            raise InputError(
                f"solver is {self.solver!r}. Choose from {', '.join(SOLVERS)}, or give an optax "
                "optimiser that has been built, such as optax.adam(0.05)."
            )
        if self.tolerance is not None and not 0 <= self.tolerance < math.inf:
            raise InputError(f"tolerance is {self.tolerance!r}, but must be finite and 0 or more.")

    @classmethod
    def thorough(
        cls,
        *,
        gaussian: int = UNTIL_CONVERGED,
        varqc: int = UNTIL_CONVERGED,
        trials: int = 40,
        solver: str | Optimiser = "auto",
        tolerance: float | None = None,
    ) -> Self:
        """The default stages, then a search for a lower minimum, of up to ``trials`` trials.

        The first four trials are other starts. Each later one flips the most doubtful decision
        that is left. A trial costs two descents, each of at most ``varqc`` iterations.
        """
        stages = [Stage("gaussian", gaussian), Stage("varqc", varqc), Stage("search", trials)]
        return cls(stages=stages, solver=solver, tolerance=tolerance)

    def _stages(self) -> Sequence[Stage]:
        if self.stages is not None:
            return self.stages
        stages = [Stage("gaussian", self.gaussian), Stage("varqc", self.varqc)]
        return [stage for stage in stages if stage.iterations] or stages[:1]


def _require_count(count: object, name: str) -> None:
    if not isinstance(count, numbers.Integral) or count < 0:
        raise InputError(f"{name} is {count!r}, but must be 0 or more whole iterations.")


def _checked_stages(stages: object) -> tuple[Stage, ...]:
    if not (isinstance(stages, Sequence) and stages and all(isinstance(s, Stage) for s in stages)):
        raise InputError(
            f"stages is {stages!r}, but must be a list such as "
            "[varqc.Stage('huber'), varqc.Stage('varqc')]."
        )
    for before, stage in zip([None, *stages], stages, strict=False):
        plain = before is not None and before == Stage("varqc", before.iterations)
        if stage.name == "search" and not (plain and before and before.iterations):
            raise InputError(
                "A search must follow a varqc stage with some iterations and no options, which "
                "its trials repeat."
            )
        if stage.name == "vqc" and (before is None or before.name in ("gaussian", "vqc")):
            raise InputError("A vqc stage must follow one that makes decisions, such as varqc.")
    return tuple(stages)
