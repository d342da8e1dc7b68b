"""Networks that a file or a column names."""

import json
from collections.abc import Iterator
from pathlib import PurePath

import pandas as pd

from varqc._arrays import Floats, Integers
from varqc.io import Texts
from varqc.settings import Selector
from varqc.workflow.networks._network import Network, Spread
from varqc.workflow.read import is_source

_LEAST_RATIO = 1.25
"""The ratio between two networks' residuals, beyond its sampling error, that calls for types."""
_FEWEST = 10
"""So few rows can show only a difference of ten times or more."""


def labelled(column: str | None, labels: Texts, z: Floats) -> Iterator[Network]:
    """Each network with residuals ``z`` unlike the largest's. With no ``column`` they are files."""
    if len(members := members_of(labels)) < 2:
        return
    largest = max(members, key=lambda value: (len(members[value]), value))
    usual = Spread.of(z[members.pop(largest)])
    for value, index in members.items():
        own, other, others = Spread.of(z[index]), usual, "those of the largest network"
        if not value:  # no type can select these, so the largest is made one instead
            value, own, other, others = largest, usual, own, f"those with no {column}"
        if (margin := own.margin_over(other, _LEAST_RATIO)) <= 0:
            continue
        which, name, selector, condition = naming(column, [value], labels)
        yield Network(name, selector, condition, own.evidence(which, other, others), margin)


def members_of(labels: Texts) -> dict[str, Integers]:
    """The positions of each label that has enough of them."""
    members = pd.Series(labels).groupby(labels).indices
    return {str(value): own for value, own in members.items() if len(own) >= _FEWEST}


def naming(column: str | None, values: list[str], labels: Texts) -> tuple[str, str, Selector, str]:
    """Words for the rows with these labels, and their Network's name, selector and condition."""
    if column is None:
        sources = set(labels)
        values = [_shortest_name(value, sources) for value in values]
    first, more = values[0], f" and {len(values) - 1} more" * (len(values) > 1)
    listed = _quoted(values if more else first)
    if column is None:
        selector = Selector(source=tuple(values))
        return f"in {first}{more}", PurePath(first).stem, selector, f"source = {listed}"
    condition = f"where = {{ {_quoted(column)} = {listed} }}"
    return f"of {column} {first}{more}", first, Selector(where={column: tuple(values)}), condition


def _shortest_name(source: str, sources: set[str]) -> str:
    """The end of a file's path that names it alone, so that it serves from any folder."""
    parts, others = PurePath(source).parts, sources - {source}
    ends = (str(PurePath(*parts[-count:])) for count in range(1, len(parts)))
    return next((end for end in ends if not any(is_source(one, [end]) for one in others)), source)


def _quoted(text: str | list[str]) -> str:
    return json.dumps(text, ensure_ascii=False)
