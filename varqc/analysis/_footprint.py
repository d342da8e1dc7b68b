"""How much memory an analysis needs."""

import math

import jax

from varqc.cost import Cost
from varqc.minimise import Schedule, basis_shape, choose_solver


def working_bytes(cost: Cost, schedule: Schedule) -> int:
    """An estimate, from shapes alone."""
    states, controls, data = cost._sizes()
    copies = 12 if choose_solver(cost, schedule.solver).name == "conjugate" else 40
    if schedule.solver == "gauss-newton":
        copies += 3 * data
    inverses = sum(array.size for array in jax.tree.leaves(cost._penalties))
    basis = math.prod(basis_shape(cost)) if schedule.precondition else 0
    itemsize = jax.tree.leaves(cost.background)[0].dtype.itemsize
    return int(itemsize * (6 * states + 30 * data + copies * controls + 3 * inverses + 3 * basis))
