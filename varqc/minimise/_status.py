"""Why each stage of a minimisation ended."""

import enum
from typing import Any

import jax
import numpy as np

from varqc._arrays import first_index, is_traced
from varqc._errors import MinimisationError
from varqc._pytree import Immutable


class Code(enum.IntEnum):
    RUNNING = -1
    CONVERGED = 0
    ITERATION_LIMIT = 1
    STALLED = 2
    LINE_SEARCH_FAILED = 3
    NON_FINITE = 4
    SADDLE = 5


_REASONS = ("converged", "iteration limit", "stalled", "line search failed", "non-finite", "saddle")

_ADVICE = {
    Code.LINE_SEARCH_FAILED: "No step along the gradient lowered J. Check that each operator and "
    "penalty is smooth, and that any custom derivative is right.",
    Code.NON_FINITE: "J or its gradient was NaN or infinite. Check each operator's domain, and "
    "look for absurd values. An operator's derivative must be finite even for an output whose "
    "observed value is missing. Inside jax.jit, bad input ends here too: run the same "
    "analysis outside it for a message that names the cause.",
    Code.SADDLE: "J has a saddle or a maximum there, and no iteration was left in which to leave "
    "it. Give the stage more iterations.",
}


class Status(Immutable):
    """How each stage ended. In a batch, the arrays have the members on their leading axes.

    Attributes:
        stages: The names of the stages.
        solver: ``"conjugate"``, ``"lbfgs"``, ``"gauss-newton"`` or ``"optax"``; or ``"user"``,
            for ``Result.from_control``.
        code: For each stage, 0 converged; 1 iteration limit; 2 stalled, which means that
            rounding stops further progress; 3 line search failed; 4 non-finite; 5 saddle, where
            the last iteration allowed ended on a saddle or a maximum.
        iterations: How many iterations each stage took.
        held_out: How many data the first-guess check kept out of the Gaussian stage to its end.
    """

    def __init__(
        self,
        stages: tuple[str, ...],
        solver: str,
        code: jax.Array,
        iterations: jax.Array,
        near: jax.Array,
        held_out: jax.Array,
        inflation: jax.Array,
    ) -> None:
        self.stages = stages
        self.solver = solver
        self.code = code
        self.iterations = iterations
        self._near = near
        self.held_out = held_out
        self._inflation = inflation  # of the errors in the last stage, which the posterior needs

    @property
    def reasons(self) -> list[Any]:
        """``code`` in words, such as ``["converged", "iteration limit"]``. Not inside jit."""
        return np.array(_REASONS)[np.asarray(self.code)].tolist()

    @property
    def converged(self) -> jax.Array:
        """Whether the last stage converged."""
        return self.code[..., -1] == Code.CONVERGED

    @property
    def ok(self) -> jax.Array:
        """Whether no stage failed. To stall or to reach the iteration limit is no failure.

        See ``near_minimum`` for whether the iterations were enough.
        """
        return (self.code <= Code.STALLED).all(axis=-1)

    @property
    def near_minimum(self) -> jax.Array:
        """Whether the analysis is ``ok`` and near enough to a minimum of J to be used.

        It can be so at the iteration limit.
        """
        return self.ok & self._near

    def raise_if_failed(self) -> None:
        """Raise MinimisationError, with advice, unless ``ok``. Not inside jit."""
        codes = np.asarray(self.code)
        if (codes > Code.STALLED).any():
            index = first_index(codes > Code.STALLED)
            member = f" of member {list(index[:-1])}" if index[:-1] else ""
            raise MinimisationError(
                f"The {self.stages[index[-1]]} stage{member} ended with "
                f"'{_REASONS[codes[index]]}'. {_ADVICE[codes[index]]}"
            )

    def __str__(self) -> str:
        if is_traced(self) or np.ndim(self.code) != 1:
            return super().__repr__()
        parts = zip(self.stages, self.reasons, np.asarray(self.iterations), strict=True)
        text = "; ".join(f"{stage}: {reason} at iteration {n}" for stage, reason, n in parts)
        return text if self.near_minimum else f"{text}, far from a minimum"

    def __repr__(self) -> str:
        text = str(self)
        return text if text.startswith("Status(") else f"Status({text})"
