"""Networks that a file or a column names, and that need a bias of their own."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from varqc._arrays import Integers
from varqc.estimation import FEWEST_DATA
from varqc.io import Texts
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors import Gap, free_and_standard, gaps, mixed_groups
from varqc.workflow.networks._labels import members_of, naming
from varqc.workflow.networks._network import Network

_MOST_WITNESSES = 3


def offset(
    column: str | None, labels: Texts, index: Integers, case: Case, variable: Variable
) -> Iterator[Network]:
    """The types to make of these untyped rows, so that no bias is given to rows that lack it.

    With no ``column`` the labels are files. One part of the rows stays untyped: that with no label,
    which no type could select, or else that which was compared with nothing, or else the largest.
    """
    if len(everyone := set(labels)) < 2:
        return
    # Networks that are too small to compare count as one, under the first of their labels.
    counts = pd.Series(labels).value_counts()
    small = sorted(counts.index[counts < FEWEST_DATA])
    pooled = np.where(pd.Series(labels).isin(small), small[0], labels) if small else labels
    members = {value: index[own] for value, own in members_of(pooled).items()}
    held = {value: small if value in small[:1] else [value] for value in members}
    typed = from_types(case, variable, members, index)
    corrected = bool(np.nan_to_num(variable.setting("bias_o")[index]).any())
    parts: list[tuple[list[str], str, float]] = []
    for group in mixed_groups(case, variable, members):
        beside = [typed[value] for value in group if value in typed]
        plain = [gap for gap in (*group.values(), *beside) if gap.is_plain]
        if plain or (corrected and beside):
            parts += _parts(variable, group, held, column, labels)
    if rest := sorted(everyone.difference(*(values for values, *_ in parts))):
        parts.append((rest, "could not be compared with the others", 1.0))
    untyped = max(parts, key=lambda part: ("" in part[0], part[0] == rest))
    for values, finding, margin in (part for part in parts if part is not untyped):
        which, name, selector, condition = naming(column, values, labels)
        yield Network(name, selector, condition, f"the rows {which} {finding}", margin)


def from_types(
    case: Case, variable: Variable, members: dict[str, Integers], untyped: Integers
) -> dict[str, Gap]:
    """The gap of each network from the rows that have a type, which are already corrected."""
    typed = np.setdiff1d(variable.active, untyped)
    trusted = free_and_standard(variable)[1].size > 0
    return gaps(case, variable, members, typed, trusted=trusted)


def _parts(
    variable: Variable,
    group: dict[str, Gap],
    held: dict[str, list[str]],
    column: str | None,
    labels: Texts,
) -> Iterator[tuple[list[str], str, float]]:
    """The labels of each type that a group needs, what was found of them, and how plainly.

    A few networks that agree with the largest are kept apart from it, since their agreement shows
    which side is right. ``held`` has the labels that each of the group stands for.
    """
    largest, *others = group
    named = f"with no {column}" if not largest else naming(column, held[largest], labels)[0]
    plain = [value for value in others if group[value].is_plain]
    agreeing = sorted({*others} - {*plain}, key=lambda value: (group[value].error, value))
    witnesses = agreeing[: _MOST_WITNESSES if plain else 0]
    with_largest = [own for value in (largest, *agreeing[len(witnesses) :]) for own in held[value]]
    yield with_largest, "lie among other networks, and may need a bias of their own", 1.0
    for value in plain + witnesses:
        gap, finding = group[value], f"agree with those {named}, where some do not"
        if gap.is_plain:
            side = f"{variable.worded(abs(gap.size))} {'higher' if gap.size > 0 else 'lower'}"
            finding = f"read {variable.name} {side} than those {named}"
        yield held[value], finding, abs(gap.size) / gap.error
