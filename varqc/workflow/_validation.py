"""Cross-validating the analysis of one case."""

from collections.abc import Callable

import numpy as np

from varqc._arrays import Integers
from varqc._errors import InputError
from varqc.diagnostics import dealt, without_fold
from varqc.settings import with_flag
from varqc.workflow._identity import station_labels
from varqc.workflow._model import Case
from varqc.workflow._sets import RowSet
from varqc.workflow._solution import Solution, by_row
from varqc.workflow.errors import increments_at_rows, shared_reach


def cross_validated(
    sets: list[RowSet], solve: Callable[[list[RowSet]], Solution], case: Case
) -> Case:
    """The case with each row's value in the analysis that withheld its station.

    Where one time of several has fewer stations than folds, each is withheld alone.
    """
    active = [own for own in sets if not own.observations.passive]
    stations, count = _stations(active)
    folds = case.settings.run["cross_validate"]
    if count < folds and "analysis_time" not in case.labels:
        raise InputError(
            f"{with_flag('cross_validate')} is {folds}, but only {count} stations take part. Ask "
            "for fewer folds."
        )
    folds = min(folds, count)
    fold = dealt([one for one, _ in active], stations, folds) if folds else {}
    # Profiles that were rejected whole are in no fold, since every analysis withholds them.
    changes = {
        name: np.where(
            (one.rows.status == "rejected")[:, None],
            one.rows.columns["analysis"] - one.rows.columns["background"],
            np.nan,
        )
        for name, one in case.variables.items()
    }
    for k in range(folds):
        increment = solve(
            [RowSet(without_fold(one, fold, k), data) for one, data in sets]
        ).increment
        for name, variable in case.variables.items():
            withheld = np.flatnonzero((by_row(variable, active, fold) == k).any(axis=1))
            changes[name][withheld] = increments_at_rows(variable, increment, withheld)[withheld]
    variables = {
        name: one.with_rows(
            one.rows.with_columns(cross_validated=one.rows.first_guess + changes[name])
        )
        for name, one in case.variables.items()
    }
    return case.replace(variables=variables)


def _stations(sets: list[RowSet]) -> tuple[dict[str, Integers], int]:
    """The station of each value, by set, and how many stations there are."""
    parts = [data.variable.rows[data.rows[data.rows >= 0]] for _, data in sets]
    reach = max((shared_reach(data.variable) for _, data in sets), default=0.0)
    labels = station_labels(parts, reach) if parts else []
    stations = {str(one.name): np.zeros(data.rows.shape, int) for one, data in sets}
    for (_, data), arranged, own in zip(sets, stations.values(), labels, strict=True):
        arranged[data.rows >= 0] = own
    return stations, len({label for own in labels for label in own})
