"""J and its gradient at each iteration."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from varqc._pytree import Immutable


class History(Immutable):
    """One entry for the start of each stage and one for each iteration that it was allowed.

    The length is fixed so that it can leave a compiled program. A stage that ended early repeats
    its last entry, so ``cost[-1]`` is always the final J and ``cost[ran]`` has no repeats.

    A stage with no count of its own has room for as many iterations as there are controls, and
    for 64 at least. If it takes more, the last of those entries is that of its final iteration.

    Attributes:
        cost, background_cost, observation_cost: J, J_b and Σ J_o.
        extra_cost: The sum of any Terms, which is in J and not in J_o.
        gradient_norm: |∇J| in control space.
        stage: The position of the entry's stage in the schedule.
        ran: False for the repeats.
    """

    def __init__(self, records: Sequence[jax.Array], iterations: Sequence[jax.Array]) -> None:
        steps = [jnp.arange(len(record)) for record in records]
        stages = list(zip(records, steps, iterations, strict=True))
        rows = jnp.concatenate([record[jnp.minimum(step, n)] for record, step, n in stages])
        self.cost = rows[:, 0]
        self.background_cost = rows[:, 1]
        self.observation_cost = rows[:, 0] - rows[:, 1] - rows[:, 3]
        self.extra_cost = rows[:, 3]
        self.gradient_norm = rows[:, 2]
        self.stage = jnp.concatenate([jnp.full_like(step, i) for i, step in enumerate(steps)])
        self.ran = jnp.concatenate([step <= n for _, step, n in stages])
