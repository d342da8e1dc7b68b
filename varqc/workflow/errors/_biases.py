"""Networks that read higher or lower than the others among which they lie."""

from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc._sorting import lexsort
from varqc.estimation import FEWEST_DATA, Means, robust_means, true_mean
from varqc.grids import nearest, unit_vectors
from varqc.settings import with_flag
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors._covariances import departure_covariance
from varqc.workflow.errors._observation import with_sigma_o

_MOST_ROWS = 300
"""Of each network in a comparison."""
_NEIGHBOURS, _ONE_SIDED = 8, 0.5
"""The mean of the unit vectors from a place to so many neighbours has a length of about 0.3 if they
lie all around it, and of 0.64 or more if they lie beyond a coast."""
_BEYOND_CHANCE, _MATERIAL = 3.5, 0.5
"""The least gap that counts, in standard errors and in the networks' σ_o."""
_FAULT = 5.0
"""A gap of so many times the departures' spread is a fault, which is left to quality control."""
_BACKGROUND_BIAS = 1 / 3
"""The usual size of a background's bias, as a share of that spread."""


class Gap(NamedTuple):
    """How much higher one network reads than another."""

    size: float
    error: float
    """Its standard error."""
    is_plain: bool
    """Whether it is beyond chance, and large enough to matter."""


def with_stated_biases(case: Case) -> Case:
    """The screened case with the column ``bias``, if the settings give any type one."""
    variables = {}
    for name, variable in case.variables.items():
        if np.nan_to_num(bias := variable.setting("bias_o")).any() and variable.is_wind:
            raise InputError(
                f"{name} is a wind, whose two components cannot share one {with_flag('bias_o')}. "
                "Correct its rows in the table, and give that setting only for other variables."
            )
        variables[name] = variable.with_type_bias(bias)
    return case.replace(variables=variables)


def seeks_biases(case: Case, variable: Variable) -> bool:
    """Whether the networks of a variable whose statistics are estimated may be corrected.

    A network that differs in a transformed quantity, or in one with many values on a bound, is
    seldom wrong by a constant.
    """
    if variable.is_wind or variable.has_several_levels or variable.untransformed:
        return False
    return case.may_leave_one_out and not variable.ties.spike.any()


def gaps(
    case: Case, variable: Variable, networks: dict[str, Integers], reference: Integers
) -> dict[str, Gap]:
    """That from the ``reference`` rows, for each of the networks that can be compared with them.

    A network must lie among those rows, or they among it. Where two only adjoin, as buoys do
    stations on land, the background's own error may change between them.
    """
    networks = {name: own for name, own in networks.items() if len(own) >= FEWEST_DATA}
    if not networks or len(reference) < _NEIGHBOURS:
        return {}
    d, sigma_o = variable.rows.departure[:, 0], variable.rows.columns["sigma_o"][:, 0]
    found, others = {}, _Places(variable, reference)
    for name, index in networks.items():
        own = _Places(variable, index)
        if not (others.surround(own) or own.surround(others)):
            continue
        if not (means := _means(case, variable, others.nearest_to(own), own.sample)):
            continue
        size, error = np.diff(means.values)[0], np.sqrt([-1, 1] @ means.covariance @ [-1, 1])
        noise = np.hypot(np.median(sigma_o[index]), np.median(sigma_o[reference])) / np.sqrt(2)
        if abs(size) <= _FAULT * _spread(d[max(reference, index, key=len)]):
            is_plain = abs(size) > max(_BEYOND_CHANCE * error, _MATERIAL * noise)
            found[name] = Gap(float(size), float(error), bool(is_plain))
    return found


def type_biases(case: Case, variable: Variable) -> dict[str, float]:
    """``bias_o`` for the types that leave it out, or nothing if none is plainly offset.

    The variable must have its statistics. Types that state a bias are the standard for the rest.
    """
    variable = with_sigma_o(variable)
    case = case.replace(variables={variable.name: variable})
    free, standard = _free_and_standard(variable)
    from_standard = gaps(case, variable, free, standard)
    if (sizes := _sizes(from_standard, 0.0)) or len(free) < 2:
        return sizes
    # Networks may plainly differ from each other, though a small standard shows neither wrong.
    largest = max(free, key=lambda kind: (len(free[kind]), kind))
    others = {kind: own for kind, own in free.items() if kind != largest}
    found = {largest: Gap(0.0, 0.0, False)} | gaps(case, variable, others, free[largest])
    if not any(gap.is_plain for gap in found.values()):
        return {}
    if links := [kind for kind in found if kind in from_standard]:
        link = min(links, key=lambda kind: from_standard[kind].error)
        return _sizes(found, from_standard[link].size - found[link].size)
    if not (own := _means(case, variable, _Places(variable, free[largest]).sample)):
        return {}
    sigma_o = [np.median(variable.rows.columns["sigma_o"][free[kind]]) for kind in found]
    mean = true_mean(
        own.values[0] + np.array([gap.size for gap in found.values()]),
        np.hypot(sigma_o, [gap.error for gap in found.values()]),
        None if case.settings.run["grid"] else _mean_error(variable, free[largest], own),
    )
    return _sizes(found, own.values[0] - mean)


def has_standard(case: Case, variable: Variable) -> bool:
    """Whether the types that state a bias can be compared with any that does not."""
    return bool(gaps(case, variable, *_free_and_standard(variable)))


def _free_and_standard(variable: Variable) -> tuple[dict[str, Integers], Integers]:
    """The active rows of each type that states no bias, and those of all the types that do."""
    active = {k: own for k, own in variable.types().items() if not variable.by_type[k]["passive"]}
    free = {k: own for k, own in active.items() if not variable.by_type[k].states("bias_o")}
    standard = np.concatenate([[], *(active[kind] for kind in active if kind not in free)])
    return free, standard.astype(int)


def _sizes(found: dict[str, Gap], of_reference: float) -> dict[str, float]:
    """The bias of each network, drawn towards zero as far as its gap is uncertain."""
    if not (plain := [gap.size**2 for gap in found.values() if gap.is_plain]):
        return {}
    usual = np.mean(plain)
    return {
        name: (of_reference + gap.size) * usual / (usual + gap.error**2)
        for name, gap in found.items()
    }


def _mean_error(variable: Variable, index: Integers, own: Means) -> float:
    """The usual size of the background's mean error over some rows, whose mean is ``own``.

    A fitted bias of the background would vouch for itself, so a usual one takes its place.
    """
    fitted = sum(shape["sigma"] ** 2 for shape in variable.shapes if shape["kind"] == "bias")
    usual = _BACKGROUND_BIAS * _spread(variable.rows.departure[index, 0])
    return float(np.sqrt(max(own.covariance[0, 0] - fitted, 0) + usual**2))


def _means(case: Case, variable: Variable, *networks: Integers) -> Means | None:
    data = Data.at(variable, np.concatenate(networks))
    design = np.eye(len(networks), dtype=bool).repeat(list(map(len, networks)), axis=0)
    S = departure_covariance(case, [data]).dense()
    return robust_means(data.take(variable.rows.departure), S, design)


def _spread(d: Floats) -> float:
    return 1.4826 * float(np.median(np.abs(d - np.median(d))))


class _Places:
    """Those of some rows, in an order that owes nothing to the table's."""

    def __init__(self, variable: Variable, index: Integers) -> None:
        rows = variable.rows
        self._index = index[lexsort([rows.value[index, 0], rows.lon[index], rows.lat[index]])]
        self._points = unit_vectors(rows.lat[self._index], rows.lon[self._index])
        self._tree, self._stride = nearest(self._points), 1 + (len(index) - 1) // _MOST_ROWS
        self.sample = self._index[:: self._stride]

    def surround(self, other: "_Places") -> bool:
        """Whether most of the other's rows have these on every side, or in the same place."""
        points = other._points[:: other._stride]
        distance, near = self._tree.query(points, _NEIGHBOURS)
        directions = (self._points[near] - points[:, None]) / distance.clip(1e-12)[..., None]
        return bool(np.median(np.linalg.norm(directions.mean(axis=1), axis=1)) < _ONE_SIDED)

    def nearest_to(self, other: "_Places") -> Integers:
        """The rows that are nearest to the other's sample, then the next nearest, and so on."""
        near = self._tree.query(other._points[:: other._stride], _NEIGHBOURS)[1].T.ravel()
        first = np.sort(np.unique(near, return_index=True)[1])
        return self._index[near[first[:_MOST_ROWS]]]
