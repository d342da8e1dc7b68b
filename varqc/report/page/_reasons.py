"""Why each observation was kept or rejected, in words that follow from its feedback."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from varqc.report._products import Products
from varqc.report.page._words import figure, percent, variable_title

_FAR = 2.5
"""Standard deviations, beyond which a difference is said to be a disagreement."""
_DOUBTED = 0.9
_BY_BACKGROUND = ("background", "marine")

Row = Any
"""A row of ``Products.compared`` as a named tuple, with the number of its ``report``."""


def reasons(run: Products, rows: pd.DataFrame) -> list[str]:
    listed = list(rows.itertuples())
    reports: dict[tuple[int, str], list[Row]] = defaultdict(list)
    for row in listed:
        if row.rejected:
            reports[row.report, run.origins[row.variable][0]].append(row)
    layered = rows.groupby(["report", "variable"], observed=True)["pressure"].transform("nunique")
    explainers = {label: _Explainer(run, label) for label in run.origins}
    return [
        explainers[row.variable].reason(row, reports[row.report, run.origins[row.variable][0]], n)
        for row, n in zip(listed, layered, strict=True)
    ]


class _Explainer:
    """The sentences for one variable."""

    def __init__(self, run: Products, label: str) -> None:
        self.run, self.label = run, label
        self.units = f" {run.units(label)}".rstrip()
        self.is_wind = label != run.origins[label][0]
        self.check = run.settings.get("method")
        self.transformed = run.setting(label, "", "transform") not in (None, "none")

    def reason(self, row: Row, rejected: list[Row], levels: int) -> str:
        """``rejected`` holds the rejected rows of its wind or profile, which has ``levels``."""
        if row.status == "passive":
            return f"It is passive: it had no effect, and was not judged. {self._background(row)}"
        sentences = self._rejection(row, rejected, levels) if row.rejected else self._keeping(row)
        return " ".join([*sentences, *self._circumstances(row)])

    def _rejection(self, row: Row, rejected: list[Row], levels: int) -> Iterator[str]:
        company = [one for one in rejected if one.Index != row.Index]
        partners = [one for one in company if one.variable != self.label and _level(one, row)]
        culprit = max(partners, key=_distance, default=None)
        others = {one.pressure for one in company if not _level(one, row)}
        if culprit and _distance(row) < min(_FAR, _distance(culprit)):
            yield (
                "Rejected with the other component, since a wind is kept or rejected as a whole. "
                f"In {variable_title(self.run, culprit.variable)}, it is {self._miss(culprit)}."
            )
        elif self.check in _BY_BACKGROUND or math.isnan(row.expected):
            yield f"Rejected. {self._background(row)}"
        elif _distance(row) >= _FAR:
            yield f"Rejected because it is {self._miss(row)}."
            near = min(_FAR * _spread(row), abs(row.observed - row.expected) / 2)
            if is_near := abs(row.observed - row.background) < near:
                yield "It is near enough to the background, but not to the data around it."
            if self._may_be_correlated(row, levels):
                yield "Its neighbours include the other levels of its own profile."
                if is_near:
                    yield "Where their errors are correlated, it should depart as they do."
            if culprit and _distance(culprit) > _distance(row):
                yield (
                    "A wind is kept or rejected as a whole, and the other component misses by "
                    f"{_distance(culprit):.1f} standard deviations."
                )
        else:
            yield from self._rejection_though_near(row, len(others), levels)
        if not math.isnan(row.pge):
            yield f"Its probability of gross error is {percent(row.pge)}."
            if row.pge < _DOUBTED and not self.check:
                yield "Since that is short of certain, it still has some pull on the analysis."
        elif not self.check:
            yield f"It has {percent(row.weight)} of the weight of a good observation."

    def _rejection_though_near(self, row: Row, others: int, levels: int) -> Iterator[str]:
        yield f"Rejected, although it is only {self._miss(row)}."
        if others:
            yield (
                "The levels of a profile are judged together, and this one lost "
                f"{others} more of its {levels}."
            )
        elif self._may_be_correlated(row, levels):
            yield (
                "Where the errors of a profile are correlated, a level is also judged by how well "
                "it agrees with those above and below it."
            )
        elif self.is_wind:
            yield "The two components of a wind are judged together, so their misses add up."
        elif not self.check and not self.run.settings.get("adaptive"):
            yield (
                "Plain VarQC judges it against the analysis, and takes that as exact: it is "
                f"{self._apart(row, row.analysis)} it, or {abs(row.after):.1f} times its own error."
            )
        else:
            yield self._background(row)

    def _keeping(self, row: Row) -> Iterator[str]:
        if self.check in _BY_BACKGROUND or math.isnan(row.expected):
            yield f"Kept. {self._background(row)}"
        elif _distance(row) >= _FAR:
            yield f"Kept, although it is {self._miss(row)}."
        elif abs(row.observed - row.background) >= _FAR * _spread(row):
            yield (
                f"Kept, although it is {self._apart(row, row.background)} the background, because "
                f"its neighbours allow for that: it is {self._miss(row)}."
            )
        else:
            yield f"Kept, since it is only {self._miss(row)}."
        if row.pge > 1 - _DOUBTED or (_distance(row) >= _FAR and row.pge >= 0):
            yield f"Its probability of gross error is {percent(row.pge)}."
        if row.weight < _DOUBTED:
            yield f"It has {percent(row.weight)} of the weight of a good observation."

    def _circumstances(self, row: Row) -> Iterator[str]:
        if abs(row.bias) > 0.1 * row.sigma_o:
            yield f"A bias of {self._size(row.bias, row)} in its station or network is allowed for."
        if row.rejected and row.prior >= 0:
            yield f"Its record gave it a prior probability of {percent(row.prior)}."
        if not math.isnan(row.corrected):
            yield f"The check proposes that it should read {self._size(row.corrected, row)}."
        if self.transformed and (row.rejected or _distance(row) >= _FAR):
            yield "It was judged in transformed units, so the deviations here are approximate."

    def _may_be_correlated(self, row: Row, levels: int) -> bool:
        return levels > 1 and self.run.setting(self.label, row.type, "correlated") is not False

    def _miss(self, row: Row) -> str:
        if math.isnan(row.expected):
            return f"{self._apart(row, row.background)} the background"
        predicted = f"{figure(row.expected, row.sigma_o)} ± {self._size(row.expected_sigma, row)}"
        return (
            f"{self._apart(row, row.expected)} what its neighbours predicted ({predicted}), "
            f"a miss of {_distance(row):.1f} standard deviations"
        )

    def _background(self, row: Row) -> str:
        apart = self._apart(row, row.background)
        return f"It is {apart} the background, or {abs(row.before):.1f} times its own error."

    def _apart(self, row: Row, value: float) -> str:
        side = "below" if row.observed < value else "above"
        return f"{self._size(abs(row.observed - value), row)} {side}"

    def _size(self, value: float, row: Row) -> str:
        return figure(value, row.sigma_o) + self.units


def _distance(row: Row) -> float:
    return abs(row.surprise)


def _spread(row: Row) -> float:
    """The standard deviation of O − B. Stored outputs lack σ_b, which is then taken to be σ_o."""
    return math.hypot(row.sigma_o, row.sigma_o if math.isnan(row.sigma_b) else row.sigma_b)


def _level(one: Row, other: Row) -> bool:
    """Whether two rows are on one level, or both on none."""
    return one.pressure == other.pressure or math.isnan(one.pressure)
