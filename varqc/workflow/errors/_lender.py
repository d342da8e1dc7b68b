"""Statistics for a time whose own departures cannot give any, such as a dry hour."""

import contextlib
from collections.abc import Callable, Container, Iterator
from typing import Any

from varqc._arrays import Integers
from varqc._errors import InputError
from varqc.io import Texts
from varqc.settings import of_the_field, of_the_rows
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors._balance import has_open_coupling, seeks_balance
from varqc.workflow.errors._biases import NO_BIASES, Biases, free_and_standard, seeks_biases
from varqc.workflow.errors._estimation import by_type_too, estimates, of_each_type, with_type_biases
from varqc.workflow.errors._settle import with_estimates
from varqc.workflow.errors._totals import totals, typical

Loan = dict[str, Any]
Remembered = Callable[[Variable, Integers, Texts], dict[str, float]]
"""From some rows and the group of each, to the bias with which an earlier run left each group."""

_FEWEST_WET = 10
"""Estimates from fewer values off a bound describe a false alarm, and no weather."""
_LEAST_SHARE = 0.25
"""Of the lender's σ_b, which its shapes must come to at the borrower's rows."""


class Lender:
    """Keeps the latest estimates of a series, and lends them to a time that has none.

    A type's bias stands until a later time measures another, or shows that it has gone.

    Args:
        every: The run's cases over again, ready for an estimate. They are read only if a time
            needs statistics before any have been found, and only as far as the first that has some.
        remembered: Serves for a type until this run has met it.
    """

    def __init__(self, every: Iterator[Case], remembered: Remembered) -> None:
        self._ahead, self._remembered = every, remembered
        self._latest: dict[tuple, Loan] = {}
        self._biases: dict[tuple, Biases] = {}
        self._couplings: dict[tuple, float] = {}

    def estimates(self, case: Case, variable: Variable) -> dict[str, Any]:
        """The variable's own estimates, or else those of the time under ``borrowed_from``."""
        key = _key(case, variable)
        earlier = self._with_remembered(self._biases.get(key, NO_BIASES), variable)
        if "analysis_time" not in case.labels:
            return estimates(case, variable, earlier)
        try:
            found = estimates(case, variable, earlier)
        except InputError:
            if not self._finds(key, self._latest, case):
                raise
            loan = _for_every_type(
                _with_fitting_shapes(self._latest[key], case, variable), variable
            )
            loan = _with_kept(loan, variable, earlier) if seeks_biases(case, variable) else loan
            return self._with_coupling(case, variable, loan)
        self._latest |= _loan(case, variable, found)
        self._biases[key] = _updated(earlier, variable, found)
        return self._with_coupling(case, variable, found)

    def _finds(self, key: tuple, among: Container[tuple], case: Case) -> bool:
        """Whether an earlier time has left this key there, or else a later one does."""
        while key not in among and (other := next(self._ahead, None)):
            if other.labels["analysis_time"] > case.labels["analysis_time"]:
                other.then(lambda later: with_estimates(later, self._first))
        return key in among

    def _with_coupling(self, case: Case, variable: Variable, found: Loan) -> Loan:
        """A height's estimates, with another time's coupling if this one's data gave none."""
        key = _key(case, variable)
        if "coupling" in found:
            self._couplings[key] = found["coupling"]
        is_sought = seeks_balance(case, variable) and has_open_coupling(variable)
        if is_sought and self._finds(key, self._couplings, case):
            return found | {"coupling": self._couplings[key]}
        return found

    def _with_remembered(self, met: Biases, variable: Variable) -> Biases:
        """With those of an earlier run, which had no standard if this one has none."""
        index = variable.active
        before = self._remembered(variable, index, variable.rows.type[index])
        sizes = {kind: size for kind, size in before.items() if kind not in met.sizes}
        has_standard = any(own.states("bias_o") for own in variable.by_type.values())
        return Biases(met.sizes | sizes, met.guessed.union(() if has_standard else sizes))

    def _first(self, case: Case, variable: Variable) -> dict[str, Any]:
        """Any estimates of a later time, which are kept where there are none so far."""
        with contextlib.suppress(InputError):
            found = estimates(case, variable)
            for key, loan in _loan(case, variable, found).items():
                self._latest.setdefault(key, loan)
            if "coupling" in found:
                self._couplings.setdefault(_key(case, variable), found["coupling"])
            return found
        return {}


def _key(case: Case, variable: Variable) -> tuple:
    """What a lender and a borrower must share. The units name any transform."""
    return case.labels.get("member"), variable.name, variable.units


def _updated(earlier: Biases, variable: Variable, found: dict[str, Any]) -> Biases:
    """The biases just found, and the earlier ones of the types that this time lacks."""
    absent = {kind: size for kind, size in earlier.sizes.items() if kind not in variable.types()}
    biases = of_each_type(found, "bias_o")
    sizes = {kind: biases.get(kind, 0.0) for kind in variable.types()}
    guessed = (earlier.guessed & absent.keys()).union(found.get("guessed_biases", ()))
    return Biases(sizes | absent, frozenset(guessed))


def _loan(case: Case, variable: Variable, found: dict[str, Any]) -> dict[tuple, Loan]:
    """The estimates under their key, if they are fit to lend."""
    if not found or (~variable.ties.spike).sum() < _FEWEST_WET:
        return {}
    return {_key(case, variable): found | {"borrowed_from": case.labels["analysis_time"]}}


def _with_fitting_shapes(loan: Loan, case: Case, variable: Variable) -> Loan:
    """The loan with its shapes or, if they cannot serve, with only the σ_b and length they made.

    They may need heights that this time lacks, or be in proportion to a background that is dry. Nor
    can a wind's go with a balance that the lender's time did without.
    """
    if not of_the_field(loan.get("shapes")):
        return loan
    if variable.taking_part.size and variable.name not in case.balanced[1:]:
        with contextlib.suppress(InputError):
            own = totals(variable.with_defaults({"shapes": loan["shapes"]}), variable.taking_part)
            if typical(own["sigma_b"]) > _LEAST_SHARE * typical(loan["sigma_b"]):
                return {k: value for k, value in loan.items() if k not in own}
    single = loan | {"shapes": of_the_rows(loan["shapes"])}
    return {name: value for name, value in single.items() if value != []}


def _with_kept(loan: Loan, variable: Variable, earlier: Biases) -> Loan:
    """The loan with each type's latest bias, which the lender lacks if it lacked that type."""
    free, _ = free_and_standard(variable)
    if not (kept := frozenset(kind for kind in free if earlier.sizes.get(kind))):
        return loan
    biases = Biases(of_each_type(loan, "bias_o") | earlier.sizes, earlier.guessed & kept, kept)
    return with_type_biases(loan, variable, biases)


def _for_every_type(loan: Loan, variable: Variable) -> Loan:
    """The loan with its largest σ_o for each type that the lender did not have."""
    known = of_each_type(loan, "sigma_o")
    lacking = [
        kind
        for kind in variable.types()
        if kind not in known and variable.by_type[kind]["sigma_o"] is None
    ]
    if not known:
        return loan
    return by_type_too(loan, "sigma_o", dict.fromkeys(lacking, max(known.values(), key=typical)))
