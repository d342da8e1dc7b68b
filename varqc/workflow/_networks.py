"""Networks that share one estimate of σ_o, though their errors plainly differ.

A network is a file, or the rows with one value in a column such as ``network`` or ``provider``.
"""

import functools
import json
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from varqc._arrays import Floats
from varqc.io import NETWORK, Texts, columns_named, texts
from varqc.settings import UNTYPED, Selector
from varqc.workflow._misgivings import FEWEST_IN_A_NETWORK
from varqc.workflow._model import Case, Variable
from varqc.workflow.read import Inputs

_UNEQUAL = 1.25
"""The ratio between two networks' residuals, beyond its sampling error, that calls for types."""


class Network(NamedTuple):
    """One whose residuals are ``ratio`` times those of the largest."""

    column: str | None
    """None for a file."""
    value: str
    ratio: float

    @property
    def selector(self) -> Selector:
        if self.column is None:
            return Selector(source=(self.value,))
        return Selector(where={self.column: (self.value,)})

    @property
    def condition(self) -> str:
        """The same, as a settings file has it."""
        column, value = (json.dumps(text, ensure_ascii=False) for text in self[:2])
        return f"source = {value}" if self.column is None else f"where = {{ {column} = {value} }}"

    @property
    def evidence(self) -> str:
        which = f"in {self.value}" if self.column is None else f"of {self.column} {self.value}"
        return (
            f"the rows {which} lie {self.ratio:.2g} times as far from what their neighbours "
            "predict as those of the largest network"
        )


class Networks:
    """The ways in which the rows of a run divide into networks."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    def types(self, case: Case) -> dict[str, Network]:
        """The networks of a judged case that should have a σ_o of their own, under new names.

        There are none where the user chose the method, and so may count on one σ_o.
        """
        types: dict[str, Network] = {}
        if case.error or case.settings.command != "analyse" or not case.adaptive:
            return types
        for network in (one for own in case.variables.values() for one in self._unequal(case, own)):
            if all(network.selector != other.selector for other in types.values()):
                name = network.value if network.column else PurePath(network.value).stem
                while name in types or name in case.settings.types:
                    name += "_"
                types[name] = network
        return types

    def with_warnings(self, case: Case) -> Case:
        """The judged case, with a warning for each variable that still has such networks."""
        warnings = [
            f"One σ_o was estimated for {name}, though {found[0].evidence}. For them to have their "
            f"own, make a type of them in the settings, with {found[0].condition} under a heading "
            "such as [types.other]."
            for name, variable in case.variables.items()
            if (found := self._unequal(case, variable))
        ]
        return case.replace(warnings=(*case.warnings, *warnings))

    def _unequal(self, case: Case, variable: Variable) -> list[Network]:
        """The most unequal first, from the one division of the rows that shows them best."""
        if "sigma_o" not in case.record["estimated"].get(variable.name, {}):
            return []
        rows, telling = variable.rows, variable.telling
        index = telling[rows.type[telling] == UNTYPED]
        z = variable.residual(index) / rows.column("expected_sigma")[index]
        divisions: dict[str | None, Texts] = {None: rows.source[index]}
        divisions |= {name: labels[rows.number[index]] for name, labels in self._columns.items()}
        found = [
            sorted(_unlike_the_largest(column, labels, z), reverse=True)
            for column, labels in divisions.items()
        ]
        return [network for _, network in max(found, key=lambda own: sum(gap for gap, _ in own))]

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


def with_types_told(case: Case, types: dict[str, Network]) -> Case:
    """The case with a note of why the run made these types."""
    for name, variable in case.variables.items():
        for kind in filter(types.__contains__, variable.types()):
            case = case.noted(name, f"made a type of {kind}, since {types[kind].evidence}")
    return case


def _unlike_the_largest(
    column: str | None, labels: Texts, z: Floats
) -> Iterator[tuple[float, Network]]:
    """Each network whose residuals ``z`` spread otherwise, and first the margin by which they do.

    One that is more offset than spread has a fault, which a larger σ_o would only hide.
    """
    member, names = pd.factorize(labels)
    counts = np.bincount(member, np.isfinite(z).all(axis=1))
    if (enough := np.flatnonzero(counts >= FEWEST_IN_A_NETWORK)).size < 2:
        return
    offset = pd.DataFrame(z).groupby(member).median().to_numpy()
    spread = pd.Series(np.abs(z - offset[member]).mean(axis=1)).groupby(member).median().to_numpy()
    largest = max(enough, key=lambda number: (counts[number], names[number]))
    noisy = (np.abs(offset).max(axis=1) < 2 * spread) & (names != "") & (spread[largest] > 0)
    for number in enough[noisy[enough]]:
        ratio = float(spread[number] / spread[largest])
        # The median size of n Gaussian values has a relative standard error of 1.17 / √n.
        chance = 2 * 1.17 * np.sqrt(1 / counts[number] + 1 / counts[largest])
        if (gap := abs(np.log(ratio)) - np.log(_UNEQUAL) - chance) > 0:
            yield gap, Network(column, str(names[number]), ratio)
