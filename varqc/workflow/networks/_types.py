"""Networks that share one estimate of σ_o, though their errors plainly differ.

A network is a file, or the rows with one value in a column such as ``network`` or ``provider``.
Where those show no difference, it may be the rows of a region.
"""

import functools
import itertools
import json
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from varqc._arrays import Floats, Integers
from varqc.estimation import find_ties
from varqc.io import NETWORK, Texts, columns_named, texts
from varqc.settings import UNTYPED, Selector
from varqc.workflow._identity import station_labels
from varqc.workflow._misgivings import FEWEST_IN_A_NETWORK
from varqc.workflow._model import Case, Variable
from varqc.workflow._regions import noise_over_slope, unusual_box
from varqc.workflow.errors import shared_reach
from varqc.workflow.read import Inputs

_LEAST_RATIO = 1.25
"""The ratio between two networks' residuals, beyond its sampling error, that calls for types."""
_LEAST_RATIO_OF_A_REGION = 1.5
"""It is higher, since a region is chosen for its ratio, and fits its network only roughly."""


class Network(NamedTuple):
    """Rows whose residuals differ in size from those of the others."""

    name: str
    selector: Selector
    condition: str
    """The same, as a settings file has it."""
    evidence: str
    margin: float
    """The logarithm of how far the difference goes beyond the least that counts."""


Unequal = dict[str, list[Network]]
"""For each variable that has any such networks."""


class Networks:
    """The ways in which the rows of a run divide into networks."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    def unequal(self, case: Case) -> Unequal:
        """Those of a judged case that should have a σ_o of their own."""
        variables = {} if case.error else case.variables
        return {name: found for name, one in variables.items() if (found := self._of(case, one))}

    def _of(self, case: Case, variable: Variable) -> list[Network]:
        """The most unequal first, from the one division of the rows that shows them best."""
        if "sigma_o" not in case.record["estimated"].get(variable.name, {}):
            return []
        rows, telling = variable.rows, variable.telling
        index = telling[rows.type[telling] == UNTYPED]
        z = variable.residual(index) / rows.column("expected_sigma")[index]
        index, z = index[np.isfinite(z).all(axis=1)], z[np.isfinite(z).all(axis=1)]
        divisions: dict[str | None, Texts] = {None: rows.source[index]}
        divisions |= {name: labels[rows.number[index]] for name, labels in self._columns.items()}
        found = max(
            (list(_labelled(column, labels, z)) for column, labels in divisions.items()),
            key=lambda own: sum(network.margin for network in own),
        )
        if found or not _suits_regions(case, variable):
            return sorted(found, key=lambda network: -network.margin)
        return _regional(variable, index, z)

    @functools.cached_property
    def _columns(self) -> dict[str, Texts]:
        """Each column that may name networks, over the rows of all the tables."""
        tables, found = self._inputs.tables, {}
        for spelling in NETWORK:
            named = [columns_named(list(table.cells.columns), spelling) for table in tables]
            if max(map(len, named), default=0) == 1:  # a type could not select by one of two
                parts = [
                    texts(table.cells.iloc[:, own[0].position]) if own else [""] * len(table.cells)
                    for table, own in zip(tables, named, strict=True)
                ]
                found[next(filter(None, named))[0].name] = np.concatenate(parts, dtype=object)
        return found


def types_for(case: Case, unequal: Unequal) -> dict[str, Network]:
    """The networks under new names. There are none where the user chose plain VarQC.

    Such a user may count on one σ_o.
    """
    types: dict[str, Network] = {}
    if case.settings.command != "analyse" or not case.adaptive:
        return types
    for network in itertools.chain.from_iterable(unequal.values()):
        if all(network.selector != other.selector for other in types.values()):
            name = network.name
            while name in types or name in case.settings.types:
                name += "_"
            types[name] = network
    return types


def with_advice(case: Case, unequal: Unequal) -> Case:
    """The case with a warning for each variable that still has such networks."""
    warnings = [
        f"One σ_o was estimated for {name}, though {found[0].evidence}. For them to have their "
        f"own, make a type of them in the settings, with {found[0].condition} under a heading "
        "such as [types.other]."
        for name, found in unequal.items()
    ]
    return case.replace(warnings=(*case.warnings, *warnings))


def with_types_told(case: Case, types: dict[str, Network]) -> Case:
    """The case with a note of why the run made these types."""
    for name, variable in case.variables.items():
        for kind in filter(types.__contains__, variable.types()):
            case = case.noted(name, f"made a type of {kind}, since {types[kind].evidence}")
    return case


def _suits_regions(case: Case, variable: Variable) -> bool:
    """Whether larger residuals in one region would show larger errors of observation.

    Only the leave-one-out check allows for a storm. The residuals of rain follow the rain itself.
    """
    rows, index = variable.rows, variable.active
    if not case.leaves_one_out or variable.has_several_levels:
        return False
    return not find_ties(rows.value[index, 0], rows.departure[index, 0]).spike.any()


def _labelled(column: str | None, labels: Texts, z: Floats) -> Iterator[Network]:
    """Each network with residuals ``z`` unlike the largest's. With no ``column`` they are files."""
    members = pd.Series(labels).groupby(labels).indices
    members = {str(k): own for k, own in members.items() if len(own) >= FEWEST_IN_A_NETWORK}
    if len(members) < 2:
        return
    largest = max(members, key=lambda value: (len(members[value]), value))
    usual = _Spread.of(z[members.pop(largest)])
    for value, index in members.items():
        own, other, others = _Spread.of(z[index]), usual, "those of the largest network"
        if not value:  # no type can select these, so the largest is made one instead
            value, own, other, others = largest, usual, own, f"those with no {column}"
        if (margin := own.margin_over(other, _LEAST_RATIO)) <= 0:
            continue
        key, text = (json.dumps(word, ensure_ascii=False) for word in (column, value))
        if column is None:
            name, which = PurePath(value).stem, f"in {value}"
            selector, condition = Selector(source=(value,)), f"source = {text}"
        else:
            name, which = value, f"of {column} {value}"
            selector, condition = (
                Selector(where={column: (value,)}),
                f"where = {{ {key} = {text} }}",
            )
        yield Network(name, selector, condition, own.evidence(which, other, others), margin)


def _regional(variable: Variable, index: Integers, z: Floats) -> list[Network]:
    """Any region of these rows that is noisier or quieter than the rest, by residuals ``z``."""
    rows = variable.rows[index]
    # A station's rows may share an error, so only one of them counts as evidence.
    (station,) = station_labels([rows], shared_reach(variable))
    order = np.lexsort([z[:, 0], rows.lon, rows.lat])
    one = order[np.unique(station[order], return_index=True)[1]]
    if (box := unusual_box(rows.lat[one], rows.lon[one], np.abs(z[one]).mean(axis=1))) is None:
        return []
    inside = box.contains(rows.lat, rows.lon)
    own, other = (_Spread.of(z[one[part[one]]]) for part in (inside, ~inside))
    if (margin := own.margin_over(other, _LEAST_RATIO_OF_A_REGION)) <= 0:
        return []
    noisier = inside == (own.size > other.size)
    most = noise_over_slope(variable, index[noisier])[1]
    if not most - noise_over_slope(variable, index[~noisier])[0] > np.log(_LEAST_RATIO_OF_A_REGION):
        return []
    (south, north), (west, east) = box
    which = f"from lat {south:g} to {north:g} and lon {west:g} to {east:g}"
    condition = f"lat = [{south:g}, {north:g}] and lon = [{west:g}, {east:g}]"
    evidence = own.evidence(which, other, "the rest")
    return [Network("region", Selector(lat=box.lat, lon=box.lon), condition, evidence, margin)]


class _Spread(NamedTuple):
    """The median distance of some residuals from their own median, which is their ``offset``."""

    size: float
    offset: float
    rows: int

    @classmethod
    def of(cls, z: Floats) -> Self:
        offset = np.median(z, axis=0)
        return cls(float(np.median(np.abs(z - offset).mean(axis=1))), np.abs(offset).max(), len(z))

    def margin_over(self, other: Self, least_ratio: float) -> float:
        """Positive if one spread is over ``least_ratio`` times the other, beyond sampling error.

        A network that is more offset than spread has a fault, which a larger σ_o would only hide.
        """
        if self.offset >= 2 * self.size or not other.size:
            return 0.0
        # The median size of n Gaussian values has a relative standard error of 1.17 / √n.
        chance = 2 * 1.17 * np.sqrt(1 / self.rows + 1 / other.rows)
        return float(abs(np.log(self.size / other.size)) - np.log(least_ratio) - chance)

    def evidence(self, which: str, other: Self, others: str) -> str:
        return (
            f"the rows {which} lie {self.size / other.size:.2g} times as far from what their "
            f"neighbours predict as {others}"
        )
