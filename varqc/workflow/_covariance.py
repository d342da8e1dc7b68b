"""Step 4: B for all the variables, over a dict state that is keyed by the fields' names."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np

from varqc._arrays import State
from varqc._errors import InputError
from varqc.cost import as_covariance
from varqc.covariance import BalancedCovariance, Covariance, GridCovariance
from varqc.workflow._keys import with_flag
from varqc.workflow._settings import Choices
from varqc.workflow._statistics import Statistics
from varqc.workflow._variable import Variable


class InUnits(Covariance):
    """A covariance in SI units, with the increments of some keys turned into their own."""

    def __init__(self, covariance: Covariance, factors: dict[str, float]) -> None:
        self.covariance, self.factors = covariance, factors
        self.control_size = covariance.control_size

    def __call__(self, control: jax.Array) -> State:
        increment = self.covariance(control)
        return increment | {key: increment[key] * factor for key, factor in self.factors.items()}


def build_covariance(
    variables: Sequence[Variable], statistics: Mapping[str, Statistics], run: Choices
) -> Covariance:
    tied = balanced(variables, run["balance"])
    factors = {field.name: field.per_si_unit for one in tied for field in one.fields}
    blocks: dict[str, Covariance] = {}
    for variable in variables:
        unit = factors.get(variable.fields[0].name, 1.0)
        block = _block(variable, statistics[variable.name], unit)
        blocks |= {field.name: block for field in variable.fields}
    if not tied:
        return as_covariance(blocks)
    height, u, v, *temperature = factors
    covariance = BalancedCovariance(
        tied[0].grid,
        height=blocks[height],
        wind=blocks[u],
        others={key: block for key, block in blocks.items() if key not in (height, u, v)},
        hydrostatic=temperature[0] if temperature else None,
        keys=(height, u, v),
        grid_relative=tied[1].grid_relative,
        coupling=run["coupling"],
    )
    return InUnits(covariance, factors)


def balanced(variables: Sequence[Variable], balance: str | None) -> list[Variable]:
    """The height, the wind and perhaps the temperature that balance ties together; or none."""
    if balance == "none":
        return []
    aloft = [one for one in variables if one.grid.pressure is not None]
    roles = ["height", "wind", *["temperature"] * (balance == "hydrostatic")]
    found = [
        [one for one in aloft if one.quantity == role and one.is_wind == (role == "wind")]
        for role in roles
    ]
    if balance is None and not all(found):
        return []
    tied = [one for some in found for one in some]
    if not (all(len(some) == 1 for some in found) and all(_same(tied[0], one) for one in tied)):
        raise InputError(
            f"Balance needs one each of {', '.join(roles)}, with their units stated, on the same "
            f"grid and pressure levels. This run has {', '.join(v.name for v in tied) or 'none'}. "
            f"Change the variables, or set {with_flag('balance')} to none."
        )
    return tied


def _same(first: Variable, second: Variable) -> bool:
    ours, theirs = ([np.asarray(one.grid.pressure), *one.grid._nodes()] for one in (first, second))
    return all(map(np.array_equal, ours, theirs))


def _block(variable: Variable, statistics: Statistics, unit: float) -> GridCovariance:
    sigma = np.asarray(statistics.sigma_b) / unit
    if sigma.ndim:
        sigma = sigma.reshape(-1, *[1] * (len(variable.grid.shape) - 1))
    return GridCovariance(
        variable.grid,
        sigma=sigma,
        length=statistics.length,
        correlation=statistics.correlation,
        smoothness=statistics.smoothness,
        vertical_length=statistics.vertical_length,
    )
