"""How much memory an analysis needs."""

import jax

from varqc.cost import Cost
from varqc.minimise import Schedule, choose_solver


def counts(cost: Cost) -> tuple[int, int, int]:
    """The numbers of state values, controls and data."""
    states = sum(field.size for field in jax.tree.leaves(cost.background))
    return states, cost.control_size, sum(one.values.size for one in cost.observations)


def working_bytes(cost: Cost, schedule: Schedule) -> int:
    """An estimate, from shapes alone."""
    states, controls, data = counts(cost)
    copies = 40 if choose_solver(cost, schedule.solver).name == "lbfgs" else 12
    inverses = sum(array.size for array in jax.tree.leaves(cost._penalties))
    itemsize = jax.tree.leaves(cost.background)[0].dtype.itemsize
    return int(itemsize * (6 * states + 30 * data + copies * controls + 3 * inverses))
