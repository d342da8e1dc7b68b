"""Networks whose reports lie on opposite sides of what their neighbours predict.

An estimate takes such an offset for noise, so nothing is rejected and nothing else looks amiss.
Which of the two is biased cannot be told from the data, so the run can only warn.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from varqc._arrays import Floats
from varqc.io import Texts
from varqc.workflow._model import Variable
from varqc.workflow.networks._network import FEWEST_IN_A_NETWORK


class _Offset(NamedTuple):
    size: float
    low: str
    high: str
    """Words for the two networks."""


def offset_warnings(variable: Variable, columns: dict[str, Texts]) -> Iterator[str]:
    """One for each component with such networks. ``columns`` has labels for the telling rows."""
    rows, index = variable.rows, variable.telling
    by_column = [(name, [labels]) for name, labels in columns.items()]
    divisions = [(None, [rows.source[index], rows.type[index]]), *by_column]
    several = [(name, by) for name, by in divisions if any((own != own[:1]).any() for own in by)]
    for component, label in enumerate(variable.labels if several else ()):
        residual = variable.residual(index)[:, component]
        if found := [own for name, by in several if (own := _widest(residual, name, by))]:
            offset = max(found)
            size = f"{offset.size:.2g} {variable.units or ''}".rstrip()
            yield (
                f"Beside their neighbours, the observations of {label} {offset.high} are {size} "
                f"higher than those {offset.low}. The analysis lies between the two. Correct the "
                "one that is biased, or make it a passive type."
            )


def _widest(residual: Floats, column: str | None, labels: list[Texts]) -> _Offset | None:
    """The largest between two of the groups that the labels make, if it is plain."""
    by_group = pd.Series(residual).groupby(labels)
    found = by_group.agg(["median", "count"])
    found["spread"] = 1.4826 * by_group.agg(lambda own: (own - own.median()).abs().median())
    found = found[found["count"] >= FEWEST_IN_A_NETWORK].sort_values("median")
    if len(found) < 2:
        return None
    medians, counts, spreads = found.iloc[[0, -1]].to_numpy().T
    # The median of n Gaussian values has a standard error of 1.25 σ / √n.
    chance = 3 * 1.25 * np.sqrt((spreads**2 / counts).sum())
    if not (size := medians[1] - medians[0]) > spreads.mean() + chance:
        return None
    return _Offset(size, _described(column, found.index[0]), _described(column, found.index[-1]))


def _described(column: str | None, label: Iterable[str]) -> str:
    """Some rows by their value in a column or, with none, by their file and their type."""
    if column is not None:
        return f"of {column} {label}" if label else f"with no {column}"
    file, kind = label
    return f"in {file} ({kind})" if kind else f"in {file}"
