"""What an analysis returns."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import State, floats, is_traced, require
from varqc._errors import InputError
from varqc._pytree import Immutable, replace
from varqc.analysis._display import as_html, as_text
from varqc.analysis._labelled import as_dataframe, as_dataset
from varqc.analysis._laplace import Posterior
from varqc.cost import Cost, Observations
from varqc.grids import Grid
from varqc.minimise import PRACTICAL, History, Minimum, Schedule, Stage, Status, minimise
from varqc.penalties import Penalty, has_qc, verdict


class Feedback(Immutable):
    """What the analysis made of one observation set. The arrays are shaped like its values.

    Attributes:
        background_departure, analysis_departure: y − H(x), in the values' units; NaN if missing.
        pge: The probability of gross error; NaN if missing, or if the penalty has no such model.
        weight: The share of its influence that each datum kept; 0 if missing.
        rejected: ``pge > reject_above``, or ``weight < 1 − reject_above`` where there is no PGE;
            False if missing.
        cost: This set's J_o.
        passive: Whether it was only monitored.

    A passive set has its departures and its PGE, but no weight, no rejections and no cost.
    """

    def __init__(
        self,
        observations: Observations,
        penalty: Penalty,
        before: jax.Array,
        after: jax.Array,
        *,
        active: bool,
    ) -> None:
        z = observations._marked(observations._normalised(after))
        pge, weight, rejected = verdict(penalty, z, observations.reject_above)
        self.background_departure = before
        self.analysis_departure = after
        self.pge = pge
        self.weight = active * weight
        self.rejected = active & rejected
        self.passive = not active
        self._sigma = jnp.broadcast_to(observations.sigma, before.shape)
        self.cost = active * penalty.cost(z).sum()


class Result(Immutable):
    """An analysis. It is a pytree, so it can be returned from ``jax.jit`` and ``jax.vmap``.

    It prints as its convergence, its J, and the counts of each set.

    Attributes:
        state: The analysis, shaped like the background.
        increment: The analysis minus the background, free of the rounding of that subtraction.
        control: The control vector v at the analysis.
        status: Why each stage ended.
        history: J, J_b, J_o and the gradient norm by iteration.
        feedback: A Feedback for each observation set, by name.
        terms: The value of each Term at the analysis, by name.
        posterior: Its errors, if it was run with ``posterior=True``, and otherwise None.
    """

    def __init__(self, minimum: Minimum) -> None:
        cost = minimum.cost
        self.increment: State = cost.increment(minimum.control)
        self.state: State = jax.tree.map(jnp.add, cost.background, self.increment)
        self.control = minimum.control
        self.status: Status = minimum.status
        self.history: History = minimum.history
        self.feedback = _feedback(cost, self.increment, active=True)
        self.terms = cost.extra_terms(minimum.control)
        self.posterior: Posterior | None = None
        if cost._passive is not None:
            self.feedback.update(_feedback(cost._passive, self.increment, active=False))

    @staticmethod
    def from_control(cost: Cost, control: ArrayLike) -> "Result":
        """The Result at a control vector that you found, with a minimiser of your own.

        The control is not moved. The status is "converged" if it is a minimum of ``cost`` to the
        default schedule's tolerance, and otherwise "iteration limit" or "saddle". It works inside
        ``jax.jit`` and ``jax.vmap``.
        """
        if not isinstance(cost, Cost):
            raise InputError(f"cost is a {type(cost).__name__}, but must be a varqc.Cost.")
        vector = jnp.asarray(floats(control, "control"), cost._zero().dtype)
        require(vector, np.isfinite, "control", "finite")
        return _at_control(cost, vector)

    def __repr__(self) -> str:
        return as_text(self) if self._is_known() else super().__repr__()

    def _repr_html_(self) -> str | None:
        return as_html(self) if self._is_known() else None

    def _is_known(self) -> bool:
        """False inside ``jax.jit``, and after a ``jax.tree.map`` to anything but arrays."""
        leaves = jax.tree.leaves(self)
        arrays = all(
            isinstance(leaf, jax.Array | np.ndarray | np.generic | float) for leaf in leaves
        )
        return arrays and not is_traced(leaves) and np.ndim(self.status.code) > 0

    def to_dataframe(self) -> Any:
        """The feedback as a pandas DataFrame, with a row for each datum, missing ones too.

        Its ``member`` (in a batch), ``set``, ``report`` and ``level`` say which datum that is.
        """
        return as_dataframe(self)

    def to_xarray(self, grid: Grid | None = None) -> Any:
        """The fields as an xarray Dataset, with the dimensions and coordinates of ``grid``.

        Each key of the state, or else ``state``, has its ``NAME`` and ``NAME_increment``, and with
        a posterior its ``NAME_error``. ``cost`` and ``converged`` describe each analysis.
        """
        return as_dataset(self, grid)

    def member(self, index: int) -> "Result":
        """One member of a batch."""
        size = self.control.shape[0] if self.control.ndim > 1 else 0
        if not -size <= index < size:
            raise IndexError(f"There is no member {index}: this result has {size} members.")
        return jax.tree.map(lambda array: array[index], self)


@jax.jit
def _at_control(cost: Cost, control: jax.Array) -> Result:
    stage = Stage("varqc" if any(map(has_qc, cost._penalties)) else "gaussian", 0)
    schedule = Schedule(stages=[stage], tolerance=PRACTICAL, precondition=False)
    minimum = minimise(cost, schedule, control)
    return Result(minimum._replace(status=replace(minimum.status, solver="user")))


def _feedback(cost: Cost, increment: State, *, active: bool) -> dict[str, Feedback]:
    after = cost._differences(increment)
    sets = zip(cost.observations, cost._penalties, cost._innovations, after, strict=True)
    return {str(parts[0].name): Feedback(*parts, active=active) for parts in sets}
