"""Networks that come and go in a series, and must each keep the bias that was found for them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from varqc._arrays import Integers
from varqc.io import Texts
from varqc.workflow._identity import lasting_names
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors import MATERIAL, Remembered, mixed_groups
from varqc.workflow.networks._labels import members_of, naming
from varqc.workflow.networks._network import Network
from varqc.workflow.networks._offset import from_types

Divisions = list[tuple[str | None, Texts]]
"""The labels of some rows in each column. With no column they are files."""

_MOST = 0.5


class Returning:
    """The last bias of each label and station among the untyped rows.

    Those rows share one bias, which a time that cannot measure it takes from the time before. That
    is right only so long as they are of the same networks.
    """

    def __init__(self, remembered: Remembered) -> None:
        self._remembered = remembered
        self._labels: dict[tuple[str, str | None], dict[str, float]] = defaultdict(dict)
        self._stations: dict[str, dict[str, float]] = defaultdict(dict)

    def learn(self, variable: Variable, index: Integers, divisions: Divisions) -> None:
        """Keep the bias that these untyped rows were given."""
        given, stations = _given(variable, index), self._stations[variable.name]
        for column, labels in divisions:
            self._labels[variable.name, column] |= dict.fromkeys(labels, given)
        if given or stations:
            stations |= dict.fromkeys(filter(None, lasting_names(variable.rows[index])), given)

    def are_strangers(self, variable: Variable, index: Integers, divisions: Divisions) -> bool:
        """Whether most of these rows are of new stations, unless all their labels are old ones."""
        known = (
            pd.Series(labels).isin(self._labels[variable.name, column]).mean() >= _MOST
            for column, labels in divisions
        )
        if not self._stations[variable.name] or (divisions and all(known)):
            return False
        return bool(self._by_station(variable, index).notna().mean() < _MOST)

    def _by_station(self, variable: Variable, index: Integers) -> pd.Series:
        if not (stations := self._stations[variable.name]):
            return pd.Series(np.full(len(index), np.nan))
        return pd.Series(lasting_names(variable.rows[index])).map(stations).astype(float)

    def needing_types(
        self, column: str | None, labels: Texts, index: Integers, case: Case, variable: Variable
    ) -> Iterator[Network]:
        """The types to make, if a network among these untyped rows has a bias that is not its own.

        A label that is new has the bias of its stations, if most of them are known.
        """
        last = self._remembered(variable, index, labels) | self._labels[variable.name, column]
        if not last:
            return
        given, members = _given(variable, index), members_of(labels)
        slack = MATERIAL * float(np.median(variable.rows.columns["sigma_o"][index]))
        if new := members.keys() - last.keys():
            had = self._by_station(variable, index)
            known = {label: had[members[label]] for label in new}
            last |= {k: own.median() for k, own in known.items() if own.notna().mean() >= _MOST}
        strays = {label for label in members if abs(last.get(label, 0.0) - given) > slack}
        if not strays or from_types(case, variable, {"all": index}, index):
            return
        networks = {label: index[own] for label, own in members.items()}
        for group in mixed_groups(case, variable, networks):  # any gap has made a type by now
            if group.keys() - strays:
                strays -= group.keys() - last.keys()
        if not strays:
            return
        sound = dict.fromkeys(members.keys() - strays, given)
        biases = dict.fromkeys(strays, 0.0) | last | sound
        classes = _alike(biases, slack)
        untyped = min(classes, key=lambda own: ("" not in own, abs(biases[own[0]])))
        for own in (own for own in classes if own is not untyped):
            which, name, selector, condition = naming(column, own, np.array([*biases], object))
            evidence = f"the rows {which} have had another bias than the rest"
            yield Network(name, selector, condition, evidence, 1.0)


def _given(variable: Variable, index: Integers) -> float:
    return float(np.nan_to_num(variable.setting("bias_o")[index[0]]))


def _alike(biases: dict[str, float], slack: float) -> list[list[str]]:
    """The labels in classes, within each of which the biases differ by no more than ``slack``."""
    classes: list[list[str]] = []
    for label in sorted(biases, key=lambda label: (biases[label], label)):
        if not classes or biases[label] - biases[classes[-1][0]] > slack:
            classes.append([])
        classes[-1].append(label)
    return [sorted(own) for own in classes]
