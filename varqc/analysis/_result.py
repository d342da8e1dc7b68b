"""What an analysis returns."""

import jax
import jax.numpy as jnp

from varqc._arrays import State
from varqc._pytree import Immutable
from varqc.cost import Observations
from varqc.minimise import History, Status
from varqc.minimise._minimise import Minimum
from varqc.penalties._penalty import REJECTION_PGE, Penalty


class Feedback(Immutable):
    """What the analysis made of one observation set. The arrays are shaped like its values.

    Attributes:
        background_departure, analysis_departure: y − H(x), in the values' units; NaN if missing.
        pge: The probability of gross error; NaN if missing, or if the penalty has no such model.
        weight: The share of its influence that each datum kept; 0 if missing.
        rejected: ``pge > 0.75``, or ``weight < 0.25`` where there is no PGE; False if missing.
        cost: This set's J_o.
    """

    def __init__(
        self, observations: Observations, penalty: Penalty, before: jax.Array, after: jax.Array
    ) -> None:
        z = observations._marked(observations._normalised(after))
        pge = getattr(penalty, "pge", None)
        self.background_departure = before
        self.analysis_departure = after
        self.pge: jax.Array = jnp.full_like(z, jnp.nan) if pge is None else pge(z)
        self.weight = penalty.weight(z)
        light = ~jnp.isnan(z) & (self.weight < 1 - REJECTION_PGE)
        self.rejected = light if pge is None else self.pge > REJECTION_PGE
        self.cost = penalty.cost(z).sum()


class Result(Immutable):
    """An analysis. It is a pytree, so it can be returned from ``jax.jit`` and ``jax.vmap``.

    Attributes:
        state: The analysis, shaped like the background.
        increment: The analysis minus the background, free of the rounding of that subtraction.
        control: The control vector v at the analysis.
        status: Why each stage ended.
        history: J, J_b, J_o and the gradient norm by iteration.
        feedback: A Feedback for each observation set, by name.
    """

    def __init__(self, minimum: Minimum) -> None:
        cost = minimum.cost
        self.increment: State = cost.increment(minimum.control)
        self.state: State = jax.tree.map(jnp.add, cost.background, self.increment)
        self.control = minimum.control
        self.status: Status = minimum.status
        self.history: History = minimum.history
        after = cost._differences(self.increment)
        sets = zip(cost.observations, cost._penalties, cost._innovations, after, strict=True)
        self.feedback = {str(parts[0].name): Feedback(*parts) for parts in sets}
