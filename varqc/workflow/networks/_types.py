"""Finding the unequal networks of a run, and making types of them or warning of them."""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from varqc._arrays import Integers
from varqc.io import NETWORK, Texts, columns_named, texts
from varqc.settings import UNTYPED
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors import Remembered, seeks_biases
from varqc.workflow.networks._disagreement import offset_warnings, standard_warnings
from varqc.workflow.networks._labels import labelled
from varqc.workflow.networks._network import Network
from varqc.workflow.networks._offset import offset
from varqc.workflow.networks._regions import regional, suits_regions
from varqc.workflow.networks._returning import Divisions, Returning
from varqc.workflow.read import Inputs

Unequal = dict[str, list[Network]]
"""For each variable that has any such networks."""
Search = Callable[[str | None, Texts], Iterator[Network]]
"""Those that stand out by the labels in a column or, with no column, by their files."""


class Networks:
    """The ways in which the rows of a run divide into networks."""

    def __init__(self, inputs: Inputs, remembered: Remembered) -> None:
        self._inputs, self._remembered = inputs, remembered
        self._returning = Returning(remembered)

    def unequal(self, case: Case) -> Unequal:
        """Those of a judged case that should have a σ_o of their own."""
        variables = {} if case.error else case.variables
        return {name: found for name, one in variables.items() if (found := self._of(case, one))}

    def offset(self, case: Case) -> Unequal:
        """Those of a case with settled errors that should have a bias of their own."""
        estimated = {} if case.error else case.record["estimated"]
        variables = (case.variables[name] for name in estimated)
        return {
            one.name: found
            for one in variables
            if seeks_biases(case, one) and (found := self._offset_in(case, one))
        }

    def with_offsets_told(self, case: Case) -> Case:
        """The judged case, with a warning of any networks that are offset from each other."""
        warnings = list(case.warnings)
        for name, one in case.variables.items():
            if "expected" in one.rows.columns:
                warnings += offset_warnings(case, one, self._labels(one, one.telling))
                warnings += standard_warnings(case, one)
            for kind in case.record["estimated"].get(name, {}).get("carried_biases", ()):
                rows = f"type {kind}" if kind else "the rows of no type"
                case = case.noted(name, f"kept the earlier bias of {rows}, for want of a standard")
            warnings += self._passed_on(case, one) + self._not_taken_up(case, one)
        return case.replace(warnings=tuple(warnings))

    def _passed_on(self, case: Case, variable: Variable) -> list[str]:
        """Keep the untyped rows' bias for later times, and warn if it came from other rows."""
        found = case.record["estimated"].get(variable.name)
        is_sought = found and "analysis_time" in case.labels and seeks_biases(case, variable)
        if not (is_sought and (index := _untyped_and_free(variable)).size):
            return []
        divisions = self._divisions(variable, index)
        carried = UNTYPED in found.get("carried_biases", ())
        doubtful = carried and self._returning.are_strangers(variable, index, divisions)
        self._returning.learn(variable, index, divisions)
        if not doubtful:
            return []
        return [
            f"The rows of {variable.name} that have no type were corrected by a bias that was "
            "measured earlier, at other stations. If they are another network, make a type of each."
        ]

    def _not_taken_up(self, case: Case, variable: Variable) -> list[str]:
        """A warning of a bias in the history, where this run leaves such biases alone."""
        is_sought = variable.name in case.record["estimated"] and seeks_biases(case, variable)
        if is_sought or case.settings.recorded:  # a record has the biases that its run found
            return []
        index = variable.active[np.isnan(variable.setting("bias_o")[variable.active])]
        biases = self._remembered(variable, index, variable.rows.station[index]).values()
        if not (largest := max(biases, key=abs, default=0.0)):
            return []
        return [
            f"The station history has a network of {variable.name} with a bias of "
            f"{variable.worded(largest)}, which was not corrected, since this run was given its "
            "statistics or its method. Make a type of that network, and give it a bias_o."
        ]

    def _of(self, case: Case, variable: Variable) -> list[Network]:
        if "sigma_o" not in case.record["estimated"].get(variable.name, {}):
            return []
        rows, telling = variable.rows, variable.telling
        index = telling[rows.type[telling] == UNTYPED]
        z = variable.residual(index) / rows.column("expected_sigma")[index]
        predicted = np.isfinite(z).all(axis=1)
        index, z = index[predicted], z[predicted]
        found = self._plainest(variable, index, functools.partial(labelled, z=z))
        return found if found or not suits_regions(case, variable) else regional(variable, index, z)

    def _offset_in(self, case: Case, variable: Variable) -> list[Network]:
        index = _untyped_and_free(variable)
        for search in (offset, self._returning.needing_types) if index.size else ():
            among = functools.partial(search, index=index, case=case, variable=variable)
            if found := self._plainest(variable, index, among):
                return found
        return []

    def _plainest(self, variable: Variable, index: Integers, search: Search) -> list[Network]:
        """The plainest first, from the one division of these rows that shows them best."""
        found = max(
            (list(search(column, labels)) for column, labels in self._divisions(variable, index)),
            key=lambda own: sum(network.margin for network in own),
            default=[],
        )
        return sorted(found, key=lambda network: -network.margin)

    def _divisions(self, variable: Variable, index: Integers) -> Divisions:
        divisions: Divisions = [*self._labels(variable, index).items()]
        if self._files_last(variable):
            divisions.append((None, variable.rows.source[index]))
        return divisions

    def _files_last(self, variable: Variable) -> bool:
        """Whether a type may name a file. It may not if each time of a series has its own."""
        if not self._inputs.times:
            return True
        files = sum(column is not None for column in self._inputs.columns[variable.name])
        return 2 * len(set(variable.rows.source)) > files

    def _labels(self, variable: Variable, index: Integers) -> dict[str, Texts]:
        return {name: own[variable.rows.number[index]] for name, own in self._columns.items()}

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


def _untyped_and_free(variable: Variable) -> Integers:
    """The active rows that have no type, unless the settings give them a bias."""
    untyped = variable.rows.type[variable.active] == UNTYPED
    return variable.active[untyped & (not variable.choices.states("bias_o"))]


def types_for(case: Case, unequal: Unequal, *, tracking: bool) -> dict[str, Network]:
    """The networks under new names, unless the user chose plain VarQC and may count on one σ_o.

    A run that is ``tracking`` stations takes no region, since its sequel would find another box.
    """
    types: dict[str, Network] = {}
    if not case.adaptive:
        return types
    for network in itertools.chain.from_iterable(unequal.values()):
        if tracking and network.selector.lat:
            continue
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
    for name in case.record["estimated"]:
        for kind in filter(types.__contains__, case.variables[name].types()):
            case = case.noted(name, f"made a type of {kind}, since {types[kind].evidence}")
    return case
