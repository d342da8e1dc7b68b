"""The biases of networks that read higher or lower than the others among which they lie."""

import math
from typing import NamedTuple

import numpy as np

from varqc._arrays import Integers
from varqc._errors import InputError
from varqc.estimation import Means, spread_ratio_error, true_mean
from varqc.settings import with_flag
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors._gaps import (
    FEWEST_IN_A_STANDARD,
    Gap,
    gaps,
    is_plain,
    mean_departure,
    mixed_groups,
    spans,
    spread,
)
from varqc.workflow.errors._observation import with_sigma_o

_BACKGROUND_BIAS = 1 / 3
"""The usual size of a background's bias, as a share of the spread of the departures."""
_QUIET, _LAYERS = 1 / 3, 10
"""Departures that vary by so small a share of the gap, in one of so many layers, show their
network's own bias. A guess would swamp them, as it would in the deep ocean."""


class Biases(NamedTuple):
    """``bias_o`` for types that leave it out."""

    sizes: dict[str, float]
    guessed: frozenset[str] = frozenset()
    """The types for which no standard gave the level, so that only their gaps are known."""
    carried: frozenset[str] = frozenset()
    """The types that keep an earlier time's bias, which this one could not measure."""


NO_BIASES = Biases({})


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
    if variable.is_wind or variable.untransformed:
        return False
    return case.may_leave_one_out and not variable.ties.spike.any()


def type_biases(case: Case, variable: Variable, earlier: Biases) -> Biases:
    """Those that the data plainly show, and any ``earlier`` ones that they do not contradict.

    The variable must have its statistics. Types that state a bias are the standard for the rest.
    """
    variable = with_sigma_o(variable)
    case = case.replace(variables={variable.name: variable})
    free, standard = free_and_standard(variable)
    from_standard = gaps(case, variable, free, standard, trusted=True)
    sizes, guessed = _sizes(from_standard, 0.0), set[str]()
    before = dict.fromkeys(free, 0.0) | earlier.sizes
    gone = {kind for kind, gap in from_standard.items() if _is_gone(gap, before[kind])}
    # Networks may plainly differ from each other, though a small standard shows neither wrong.
    for group in mixed_groups(
        case, variable, {k: own for k, own in free.items() if k not in sizes}
    ):
        largest = next(iter(group))
        if not any(gap.is_plain for gap in group.values()):
            if any(_is_gone(gap, before[k] - before[largest]) for k, gap in group.items()):
                gone |= group.keys()
        elif links := [kind for kind in group if kind in from_standard]:
            link = min(links, key=lambda kind: from_standard[kind].error)
            sizes |= _sizes(group, from_standard[link].size - group[link].size)
        elif len(levels := _levels_if_unchanged(variable, group, earlier)) == 1:
            sizes |= _sizes(group, levels[0])
        elif (deep := _deepest(variable, group, free)) and (
            own := mean_departure(case, variable, free[largest])
        ):
            likely = _likely_bias(case, variable, deep, free, largest, own)
            sizes |= _sizes(group, min(levels, key=lambda one: abs(one - likely), default=likely))
            guessed |= group.keys()
    carried = {k: before[k] for k in free if before[k] and k not in {*sizes, *gone}}
    guessed |= earlier.guessed & carried.keys()
    return Biases(sizes | carried, frozenset(guessed), frozenset(carried))


def free_and_standard(variable: Variable) -> tuple[dict[str, Integers], Integers]:
    """The active rows of each type that states no bias, and those of all the types that do."""
    active = {k: own for k, own in variable.types().items() if not variable.by_type[k]["passive"]}
    free = {k: own for k, own in active.items() if not variable.by_type[k].states("bias_o")}
    standard = np.concatenate([[], *(active[kind] for kind in active if kind not in free)])
    return free, standard.astype(int)


def _levels_if_unchanged(variable: Variable, group: dict[str, Gap], earlier: Biases) -> list[float]:
    """The bias of the group's largest network, if one or another of them still has its earlier one.

    There are several only if some network has plainly changed, and none if no standard was met.
    """
    known = {k: earlier.sizes[k] for k in group if k in earlier.sizes.keys() - earlier.guessed}
    if not any(known.values()):
        return []
    sigma_o = float(np.median(variable.rows.columns["sigma_o"][variable.active]))
    error = np.sqrt(2) * max(group[kind].error for kind in known)  # the earlier gap had one too
    first, *others = (bias - group[kind].size for kind, bias in known.items())
    return [first, *(one for one in others if is_plain(one - first, error, sigma_o))]


def _is_gone(gap: Gap, earlier: float) -> bool:
    """Whether the gap is nearer to nothing than to what it was."""
    return abs(gap.size) < abs(gap.size - earlier)


def _deepest(
    variable: Variable, group: dict[str, Gap], rows: dict[str, Integers]
) -> dict[str, Gap]:
    """Those of the group that span the levels of all the rest.

    Only they may set the level, or else a guess would move rows that nothing was compared with.
    """
    return {
        k: gap for k, gap in group.items() if all(spans(variable, rows[k], rows[o]) for o in group)
    }


def _likely_bias(
    case: Case,
    variable: Variable,
    group: dict[str, Gap],
    rows: dict[str, Integers],
    largest: str,
    own: Means,
) -> float:
    """That of the ``largest`` network, whose mean departure is ``own``, with no standard.

    A few ships or stations have offsets of their own, so they say nothing of the true level.
    """
    voters = {k: gap for k, gap in group.items() if _has_many_stations(variable, rows[k])} or group
    sizes = np.array([gap.size for gap in voters.values()])
    if len(voters) == 1:
        return -float(sizes[0])
    if variable.has_several_levels:
        width, bias, kind = min((*_quietest(variable, rows[kind]), kind) for kind in voters)
        if width < _QUIET * np.ptp(sizes):
            return (bias if abs(bias) > width else 0.0) - voters[kind].size
    sigma_o = [np.median(variable.rows.columns["sigma_o"][rows[kind]]) for kind in voters]
    return float(own.values[0]) - true_mean(
        own.values[0] + sizes,
        np.hypot(sigma_o, [gap.error for gap in voters.values()]),
        None if case.settings.run["grid"] else _mean_error(variable, rows[largest], own),
    )


def _quietest(variable: Variable, index: Integers) -> tuple[float, float]:
    """The spread and the median of these rows' departures, in the layer where they vary least.

    One of many small layers is quiet by chance, so each spread is raised by two standard errors.
    """
    rising = index[np.argsort(variable.rows.level[index], kind="stable")]
    layers = np.array_split(variable.rows.departure[rising, 0], min(_LAYERS, len(index) // 10))
    doubt = math.exp(2 * spread_ratio_error(len(layers[0]), len(index)))
    return min((doubt * spread(d), float(np.median(d))) for d in layers)


def _has_many_stations(variable: Variable, index: Integers) -> bool:
    names = variable.rows.station[index]
    return bool(len(set(names) - {""}) + (names == "").sum() >= FEWEST_IN_A_STANDARD)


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
    usual = _BACKGROUND_BIAS * spread(variable.rows.departure[index, 0])
    return float(np.sqrt(max(own.covariance[0, 0] - fitted, 0) + usual**2))
