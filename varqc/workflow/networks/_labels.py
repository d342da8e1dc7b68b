"""Networks that a file or a column names."""

import json
from collections.abc import Iterator
from pathlib import PurePath

import pandas as pd

from varqc._arrays import Floats, Integers
from varqc.io import Texts
from varqc.settings import Selector
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors import gaps
from varqc.workflow.networks._network import Network, Spread
from varqc.workflow.read import is_source

_LEAST_RATIO = 1.25
"""The ratio between two networks' residuals, beyond its sampling error, that calls for types."""
_FEWEST = 10
"""So few rows can show only a difference of ten times or more."""
_MOST_WITNESSES = 3
_THE_LARGEST = "those of the largest network"


def labelled(column: str | None, labels: Texts, z: Floats) -> Iterator[Network]:
    """Each network with residuals ``z`` unlike the largest's. With no ``column`` they are files."""
    if len(members := _members(labels)) < 2:
        return
    largest = _largest(members)
    usual = Spread.of(z[members.pop(largest)])
    for value, index in members.items():
        own, other, others = Spread.of(z[index]), usual, _THE_LARGEST
        if not value:  # no type can select these, so the largest is made one instead
            value, own, other, others = largest, usual, own, f"those with no {column}"
        if (margin := own.margin_over(other, _LEAST_RATIO)) <= 0:
            continue
        which, name, selector, condition = _naming(column, value, labels)
        yield Network(name, selector, condition, own.evidence(which, other, others), margin)


def offset(
    column: str | None, labels: Texts, index: Integers, case: Case, variable: Variable
) -> Iterator[Network]:
    """Each network among these rows that reads higher or lower than the largest.

    With them come a few that agree with it, since their agreement shows which side is right.
    """
    members = {value: index[own] for value, own in _members(labels).items()}
    if len(members) < 2:
        return
    largest = _largest(members)
    reference = members.pop(largest)
    found = gaps(case, variable, members, reference)
    if not (plain := [value for value, gap in found.items() if gap.is_plain]):
        return
    agreeing = sorted(found.keys() - {"", *plain}, key=lambda value: (found[value].error, value))
    for value in plain + agreeing[:_MOST_WITNESSES]:
        gap, others = found[value], _THE_LARGEST
        if not value:
            value, gap, others = largest, gap._replace(size=-gap.size), f"those with no {column}"
        which, name, selector, condition = _naming(column, value, labels)
        evidence = f"the rows {which} agree with {others}, where some do not"
        if gap.is_plain:
            side = f"{variable.worded(abs(gap.size))} {'higher' if gap.size > 0 else 'lower'}"
            evidence = f"the rows {which} read {side} than {others}"
        yield Network(name, selector, condition, evidence, abs(gap.size) / gap.error)


def _members(labels: Texts) -> dict[str, Integers]:
    members = pd.Series(labels).groupby(labels).indices
    return {str(value): own for value, own in members.items() if len(own) >= _FEWEST}


def _largest(members: dict[str, Integers]) -> str:
    return max(members, key=lambda value: (len(members[value]), value))


def _naming(column: str | None, value: str, labels: Texts) -> tuple[str, str, Selector, str]:
    """Words for the rows with one label, and their Network's name, selector and condition."""
    if column is None:
        value = _shortest_name(value, sources=set(labels))
        condition = f"source = {_quoted(value)}"
        return f"in {value}", PurePath(value).stem, Selector(source=(value,)), condition
    condition = f"where = {{ {_quoted(column)} = {_quoted(value)} }}"
    return f"of {column} {value}", value, Selector(where={column: (value,)}), condition


def _shortest_name(source: str, sources: set[str]) -> str:
    """The end of a file's path that names it alone, so that it serves from any folder."""
    parts, others = PurePath(source).parts, sources - {source}
    ends = (str(PurePath(*parts[-count:])) for count in range(1, len(parts)))
    return next((end for end in ends if not any(is_source(one, [end]) for one in others)), source)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
