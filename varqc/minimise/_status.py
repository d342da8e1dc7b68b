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


_REASONS = ("converged", "iteration limit", "stalled", "line search failed", "non-finite")

_ADVICE = {
    Code.LINE_SEARCH_FAILED: "No step along the gradient lowered J. Check that each operator and "
    "penalty is smooth, and that any custom derivative is right.",
    Code.NON_FINITE: "J or its gradient was NaN or infinite. Check each operator's domain, and "
    "look for absurd values. Inside jax.jit, bad input ends here too: run the same analysis "
    "outside it for a message that names the cause.",
}


class Status(Immutable):
    """How each stage ended. In a batch, the arrays have the members on their leading axes.

    Attributes:
        stages: The names of the stages.
        solver: ``"conjugate"`` or ``"lbfgs"``.
        code: For each stage, 0 converged; 1 iteration limit; 2 stalled, which means that
            rounding stops further progress; 3 line search failed; 4 non-finite.
        iterations: How many iterations each stage took.
    """

    def __init__(
        self, stages: tuple[str, ...], solver: str, code: jax.Array, iterations: jax.Array
    ) -> None:
        self.stages = stages
        self.solver = solver
        self.code = code
        self.iterations = iterations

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
        """Whether no stage failed. To stall or to reach the iteration limit is no failure."""
        return (self.code <= Code.STALLED).all(axis=-1)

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
        return "; ".join(f"{stage}: {reason} at iteration {n}" for stage, reason, n in parts)

    def __repr__(self) -> str:
        text = str(self)
        return text if text.startswith("Status(") else f"Status({text})"
