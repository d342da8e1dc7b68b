"""Networks that come and go in a series, and must each keep the bias that was found for them."""

from collections.abc import Iterator

import numpy as np

from varqc._arrays import Integers
from varqc.io import Texts
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors import MATERIAL, Remembered, mixed_groups
from varqc.workflow.networks._labels import members_of, naming
from varqc.workflow.networks._network import Network
from varqc.workflow.networks._offset import from_types


class Returning:
    """The last bias of each label among the untyped rows.

    Those rows share one bias, which a time that cannot measure it takes from the time before. That
    is right only so long as they are of the same networks.
    """

    def __init__(self, remembered: Remembered) -> None:
        self._remembered = remembered
        self._last: dict[tuple[str, str | None], dict[str, float]] = {}

    def needing_types(
        self, column: str | None, labels: Texts, index: Integers, case: Case, variable: Variable
    ) -> Iterator[Network]:
        """The types to make, if some of these untyped rows have been given a bias not theirs.

        With no ``column`` the labels are files. The bias of the others is kept for later times.
        """
        given = float(np.nan_to_num(variable.setting("bias_o")[index[0]]))
        slack = MATERIAL * float(np.median(variable.rows.columns["sigma_o"][index]))
        present, key = set(labels), (variable.name, column)
        last = self._remembered(variable, index, labels) | self._last.get(key, {})
        strays = {label for label in present if abs(last.get(label, 0.0) - given) > slack}
        if not (last and strays) or from_types(case, variable, {"all": index}, index):
            strays = set()
        elif strays != present:
            strays -= _agreeing(case, variable, index, labels, strays) - last.keys()
        sound = dict.fromkeys(present - strays, given)
        self._last[key] = self._last.get(key, {}) | sound
        if not strays:
            return
        biases = dict.fromkeys(strays, 0.0) | last | sound
        classes = _alike(biases, slack)
        untyped = min(classes, key=lambda own: ("" not in own, abs(biases[own[0]])))
        for own in (own for own in classes if own is not untyped):
            which, name, selector, condition = naming(column, own, np.array([*biases], object))
            evidence = f"the rows {which} have had another bias than the rest"
            yield Network(name, selector, condition, evidence, 1.0)


def _agreeing(
    case: Case, variable: Variable, index: Integers, labels: Texts, strays: set[str]
) -> set[str]:
    """The labels that can be compared with one that is no stray. Any gap has made a type by now."""
    members = {label: index[own] for label, own in members_of(labels).items()}
    groups = mixed_groups(case, variable, members)
    return {label for group in groups if group.keys() - strays for label in group}


def _alike(biases: dict[str, float], slack: float) -> list[list[str]]:
    """The labels in classes, within each of which the biases differ by no more than ``slack``."""
    classes: list[list[str]] = []
    for label in sorted(biases, key=lambda label: (biases[label], label)):
        if not classes or biases[label] - biases[classes[-1][0]] > slack:
            classes.append([])
        classes[-1].append(label)
    return [sorted(own) for own in classes]
