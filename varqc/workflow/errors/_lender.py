"""Statistics for a time whose own departures cannot give any, such as a dry hour."""

import contextlib
from collections.abc import Iterator
from typing import Any

from varqc._errors import InputError
from varqc.workflow._ground import HEIGHT
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors._estimation import estimates
from varqc.workflow.errors._settle import with_estimates


class Lender:
    """Keeps the latest estimates of a series, and lends them to a time that has none.

    Args:
        every: The run's cases over again, ready for an estimate. They are read only if a time
            needs statistics before any have been found, and only as far as the first that has some.
    """

    def __init__(self, every: Iterator[Case]) -> None:
        self._ahead = every
        self._latest: dict[tuple, dict[str, Any]] = {}

    def estimates(self, case: Case, variable: Variable) -> dict[str, Any]:
        """The variable's own estimates, or else those of the time under ``borrowed_from``."""
        if "analysis_time" not in case.labels:
            return estimates(case, variable)
        key = _key(case, variable)
        try:
            found = estimates(case, variable)
        except InputError:
            while key not in self._latest and (other := next(self._ahead, None)):
                if other.labels["analysis_time"] > case.labels["analysis_time"]:
                    other.then(lambda later: with_estimates(later, self._first))
            if key not in self._latest:
                raise
            return _for_ground(self._latest[key], variable)
        self._latest |= _loan(case, variable, found)
        return found

    def _first(self, case: Case, variable: Variable) -> dict[str, Any]:
        """Any estimates of a later time, which are kept where there are none so far."""
        with contextlib.suppress(InputError):
            found = estimates(case, variable)
            self._latest = _loan(case, variable, found) | self._latest
            return found
        return {}


def _key(case: Case, variable: Variable) -> tuple:
    """What a lender and a borrower must share. The units name any transform."""
    return case.labels.get("member"), variable.name, variable.units


def _loan(case: Case, variable: Variable, found: dict[str, Any]) -> dict[tuple, dict[str, Any]]:
    """The estimates, but not what their shapes sum to, which depends on the time's own rows."""
    sums = ("sigma_b", "length") if "shapes" in found else ()
    lent = {name: value for name, value in found.items() if name not in sums}
    lent["borrowed_from"] = case.labels["analysis_time"]
    return {_key(case, variable): lent} if found else {}


def _for_ground(lent: dict[str, Any], variable: Variable) -> dict[str, Any]:
    """The loan, with its shapes as they are on level ground if the variable has no heights."""
    if HEIGHT in variable.properties or "shapes" not in lent:
        return lent
    shapes = [
        {"kind": "scale", "sigma": shape["sigma"], "length": shape["length"]}
        if shape["kind"] == "height"
        else shape
        for shape in lent["shapes"]
        if shape["kind"] != "lapse-rate"
    ]
    return lent | {"shapes": shapes}
