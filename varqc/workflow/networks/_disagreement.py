"""Networks whose reports lie on opposite sides of what their neighbours predict.

An estimate takes such an offset for noise, so nothing is rejected and nothing else looks amiss.
Which of the two is biased cannot be told from the data, so the run can only warn.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from varqc._arrays import Floats
from varqc.io import Texts
from varqc.workflow._model import Variable
from varqc.workflow.networks._network import FEWEST_IN_A_NETWORK


def offset_warnings(variable: Variable, columns: dict[str, Texts]) -> Iterator[str]:
    """One for each component with such networks. ``columns`` has labels for the telling rows."""
    rows, index = variable.rows, variable.telling
    divisions: dict[str | None, list[Texts]] = {None: [rows.source[index], rows.type[index]]}
    divisions |= {name: [labels] for name, labels in columns.items()}
    several = {k: own for k, own in divisions.items() if any((a != a[:1]).any() for a in own)}
    for component, label in enumerate(variable.labels if several else ()):
        residual = variable.residual(index)[:, component]
        found = [(own, name) for name, by in several.items() if (own := _widest(residual, by))]
        if found:
            (offset, *ends), column = max(found, key=lambda one: one[0][0])
            low, high = (_described(column, end) for end in ends)
            size = f"{offset:.2g} {variable.units or ''}".rstrip()
            yield (
                f"Beside their neighbours, the observations of {label} {high} are {size} higher "
                f"than those {low}. The analysis lies between the two. Correct the one that is "
                "biased, or make it a passive type."
            )


def _widest(
    residual: Floats, labels: list[Texts]
) -> tuple[float, Iterable[str], Iterable[str]] | None:
    """The offset between two groups, and the labels of the lower and the higher, if it is plain."""
    by_group = pd.Series(residual).groupby(labels)
    found = by_group.agg(["median", "count"])
    found["spread"] = 1.4826 * by_group.agg(lambda own: (own - own.median()).abs().median())
    found = found[found["count"] >= FEWEST_IN_A_NETWORK].sort_values("median")
    if len(found) < 2:
        return None
    medians, counts, spreads = found.iloc[[0, -1]].to_numpy().T
    # The median of n Gaussian values has a standard error of 1.25 σ / √n.
    chance = 3 * 1.25 * np.sqrt((spreads**2 / counts).sum())
    offset = medians[1] - medians[0]
    return (offset, found.index[0], found.index[-1]) if offset > spreads.mean() + chance else None


def _described(column: str | None, label: Iterable[str]) -> str:
    """Some rows by their value in a column or, with none, by their file and their type."""
    if column is not None:
        return f"of {column} {label}" if label else f"with no {column}"
    file, kind = label
    return f"in {file} ({kind})" if kind else f"in {file}"
