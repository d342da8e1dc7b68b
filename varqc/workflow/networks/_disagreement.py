"""Warnings of networks that disagree: those that the run corrected, and those that it did not.

An offset between them passes for noise, so little else looks amiss.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from varqc._arrays import Floats
from varqc._constants import MEDIAN_TO_SIGMA
from varqc.io import Texts
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors import (
    FEWEST_IN_A_STANDARD,
    free_and_standard,
    mixed_groups,
    of_each_type,
    seeks_biases,
)
from varqc.workflow.networks._network import FEWEST_IN_A_NETWORK

_SLOWER = 0.15
"""The least difference between two networks' winds that matters, in the logarithm of the speed."""


class _Offset(NamedTuple):
    size: float
    low: str
    high: str
    """Words for the two networks."""
    lower: float
    """The median of the low one."""


def offset_warnings(case: Case, variable: Variable, columns: dict[str, Texts]) -> Iterator[str]:
    """Of networks that were corrected with no standard to go by, and of any that remain offset.

    ``columns`` labels the telling rows.
    """
    rows, index = variable.rows, variable.telling
    by_column = [(name, [labels]) for name, labels in columns.items()]
    divisions = [(None, [rows.source[index], rows.type[index]]), *by_column]
    several = [(name, by) for name, by in divisions if any((own != own[:1]).any() for own in by)]
    if not several:
        return

    def widest(values: Floats, least: float | None = None) -> _Offset | None:
        return max(filter(None, (_widest(values, least, *one) for one in several)), default=None)

    def told(offset: _Offset, label: str) -> str:
        return (
            f"Beside their neighbours, the observations of {label} {offset.high} are "
            f"{variable.worded(offset.size)} higher than those {offset.low}."
        )

    guessed = case.record["estimated"].get(variable.name, {}).get("guessed_biases", [])
    biases = np.where(np.isin(rows.type, guessed), variable.setting("bias_o"), np.nan)[index]
    if guessed and (offset := widest(biases)):
        yield (
            f"{told(offset, variable.name)} The run took their biases to be "
            f"{variable.worded(offset.lower + offset.size)} and {variable.worded(offset.lower)}. "
            "The data show only the difference, so the level of the whole analysis is in doubt. If "
            "you trust a network that lies among them, make a type of it with bias_o = 0."
        )
    if variable.is_wind and (offset := widest(_log_speed_ratio(variable), _SLOWER)):
        yield (
            f"Beside their neighbours, the winds {offset.low} are {np.exp(-offset.size):.2g} times "
            f"as strong as those {offset.high}, as if one were sheltered or at another height. The "
            "analysis may follow either. Correct one in its table, or make it a passive type."
        )
    for component, label in enumerate(variable.labels):
        offset = widest(variable.residual(index)[:, component])
        if offset := offset or _between_profiles(case, variable, several):
            between = " The analysis lies between the two." * (case.settings.command == "analyse")
            means = (
                "in its table" if variable.is_wind else "in its table or as a type with a bias_o"
            )
            yield (
                f"{told(offset, label)}{between} Correct the one that is biased, {means}, or make "
                "it a passive type."
            )


def standard_warnings(case: Case, variable: Variable) -> Iterator[str]:
    """Of trusted types that could not serve, where nothing else gave the biases."""
    found = case.record["estimated"].get(variable.name)
    if not found or of_each_type(found, "bias_o"):
        return
    free, standard = free_and_standard(variable)
    trusted = any(own["bias_o"] == 0 for own in variable.by_type.values())
    if not (trusted and any(len(own) >= FEWEST_IN_A_NETWORK for own in free.values())):
        return
    left = (
        "So any bias of the other types is left in the analysis. Give them a bias_o if you know it."
    )
    if not case.may_leave_one_out and case.settings.command == "analyse":
        yield (
            f"The types with bias_o = 0 are no standard for {variable.name}, since only the "
            f"leave-one-out check estimates biases. {left}"
        )
    elif seeks_biases(case, variable) and len(standard) < FEWEST_IN_A_STANDARD:
        yield (
            f"The types with bias_o = 0 have {len(standard)} active observations of "
            f"{variable.name}, and a standard needs {FEWEST_IN_A_STANDARD}. {left}"
        )


def _between_profiles(
    case: Case, variable: Variable, divisions: list[tuple[str | None, list[Texts]]]
) -> _Offset | None:
    """The widest plain gap between networks on several levels.

    The levels of a profile predict each other, so their residuals would hide it.
    """
    has_statistics = case.settings.command == "analyse" or case.leaves_one_out
    if variable.is_wind or not (variable.has_several_levels and has_statistics):
        return None
    index, found = variable.telling, []
    for column, labels in divisions:
        members = pd.Series(index).groupby(labels).indices
        networks = {_described(column, label): index[own] for label, own in members.items()}
        for group in mixed_groups(case, variable, networks):
            largest = next(iter(group))
            for name, gap in group.items():
                low, high = (largest, name) if gap.size > 0 else (name, largest)
                found += [_Offset(abs(gap.size), low, high, 0.0)] * gap.is_plain
    return max(found, default=None)


def _log_speed_ratio(variable: Variable) -> Floats:
    """Of each telling wind to what its neighbours predict; NaN where either is calm."""
    rows, index = variable.rows, variable.telling
    seen, expected = (np.hypot(*own[index].T) for own in (rows.value, rows.column("expected")))
    blowing = (seen > 0) & (expected > 0)
    return np.log(np.divide(seen, expected, out=np.full(len(index), np.nan), where=blowing))


def _widest(
    values: Floats, least: float | None, column: str | None, labels: list[Texts]
) -> _Offset | None:
    """The largest between two of the groups that the labels make, if it is plain.

    It must pass ``least`` by more than chance. By default that is the spread within the groups.
    """
    by_group = pd.Series(values).groupby(labels)
    found = by_group.agg(["median", "count"])
    found["spread"] = MEDIAN_TO_SIGMA * by_group.agg(
        lambda own: (own - own.median()).abs().median()
    )
    found = found[found["count"] >= FEWEST_IN_A_NETWORK].sort_values("median")
    if len(found) < 2:
        return None
    medians, counts, spreads = found.iloc[[0, -1]].to_numpy().T
    # The median of n Gaussian values has a standard error of 1.25 σ / √n.
    chance = 3 * 1.25 * np.sqrt((spreads**2 / counts).sum())
    if not (size := medians[1] - medians[0]) > (least or spreads.mean()) + chance:
        return None
    low, high = (_described(column, label) for label in found.index[[0, -1]])
    return _Offset(size, low, high, medians[0])


def _described(column: str | None, label: Iterable[str]) -> str:
    """Some rows by their value in a column or, with none, by their file and their type."""
    if column is not None:
        return f"of {column} {label}" if label else f"with no {column}"
    file, kind = label
    return f"in {file} ({kind})" if kind else f"in {file}"
