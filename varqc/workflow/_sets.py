"""Arranging a case's rows into the engine's observation sets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from varqc import radiosonde
from varqc._arrays import Integers, padded_count
from varqc._pytree import replace
from varqc.cost import Observations
from varqc.departures import DepartureCovariance
from varqc.io import Rows
from varqc.settings import Choices
from varqc.workflow._identity import ascent_labels
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow._own_objects import penalty_for
from varqc.workflow._penalties import in_profiles, profile_penalty, single_penalty
from varqc.workflow.errors import departure_covariance, observation_operator

_SHORT_PROFILE = 16


class RowSet(NamedTuple):
    observations: Observations
    """Departures, of shape (reports, levels) for profiles and otherwise (reports, components)."""
    data: Data
    """What is behind each of them, in the same shape."""


def row_sets(case: Case) -> list[RowSet]:
    """For each variable and type, a set of its single data and one of each size of its profiles."""
    sets: list[RowSet] = []
    for variable in case.variables.values():
        for kind, index in variable.types().items():
            choices = variable.by_type[kind]
            # Rows that are rejected already are compared with the analysis, and do not move it.
            held = variable.rows.status[index] == "rejected"
            groups = (
                profiles(variable.rows, index[~held])
                if in_profiles(variable, choices)
                else [index[~held]]
            )
            groups.append(index[held])
            sets += [
                _row_set(variable, _padded(group), choices, f"{variable.name}/{kind}/{number}")
                for number, group in enumerate(groups)
                if group.size
            ]
    return sets


def checking_covariance(case: Case, sets: Sequence[RowSet]) -> DepartureCovariance | None:
    """S for the leave-one-out check of the sets, or None if it is to be built from a user's B."""
    data = active_data(sets)
    return departure_covariance(case, data) if data and case.supplied.covariance is None else None


def active_data(sets: Sequence[RowSet]) -> list[Data]:
    """For each variable, the values of its sets that are not passive, in the engine's order."""
    by_variable: dict[str, list[Data]] = {}
    for observations, data in sets:
        if not observations.passive:
            by_variable.setdefault(data.variable.name, []).append(data)
    return [
        Data(
            parts[0].variable,
            np.concatenate([part.rows.ravel() for part in parts]),
            np.concatenate([part.components.ravel() for part in parts]),
        )
        for parts in by_variable.values()
    ]


def profiles(rows: Rows, used: Integers) -> list[Integers]:
    """Reports of one level, then profiles in groups of like length, so that little is padding."""
    report = ascent_labels(rows[used])
    _, owner, counts = np.unique(report, return_inverse=True, return_counts=True)
    levels = counts[owner]
    size_class = np.where(levels == 1, 0, np.ceil(np.log2(levels.clip(_SHORT_PROFILE))))
    groups = [used[size_class == 0]]
    for own in (size_class == size for size in np.unique(size_class[levels > 1])):
        index = radiosonde.profiles(report[own], rows.level[used[own]])
        groups.append(np.where(index >= 0, used[own][index], -1))
    return groups


def gross_errors(data: Data) -> dict[str, Any]:
    """Each datum's type, and its A and l as given or learnt, for ``checks.leave_one_out``."""
    variable, found = data.variable, {}
    for name in ("prior", "half_width"):
        learnt = data.take(variable.rows.column(name))
        found[name] = np.where(np.isnan(learnt), variable.stated(name)[data.rows], learnt)
    return found | {"group": variable.rows.type[data.rows].astype(str)}


def _row_set(variable: Variable, index: Integers, choices: Choices, name: str) -> RowSet:
    rows = index if index.ndim > 1 else index[:, None]
    data = Data(variable, *np.broadcast_arrays(rows, np.arange(len(variable.fields))))
    sigma = data.take(variable.rows.columns["sigma_o"])
    level = None if variable.axis is None else variable.position(rows)[variable.axis.name]
    if index.ndim > 1 and level is not None:
        penalty = profile_penalty(variable, choices, level, sigma)
    else:
        penalty = single_penalty(variable, choices, level)
    if (
        "prior" in penalty.per_datum
        and not np.isnan(prior := data.take(variable.rows.column("prior"))).all()
    ):
        penalty = penalty.replace(prior=np.nan_to_num(prior))
    values = data.take(variable.rows.departure).astype(jnp.result_type(float))
    operator, passive = observation_operator(variable, index), choices["passive"]
    passive = passive or variable.rows.status[index.flat[0]] == "rejected"
    observations = Observations(
        values,
        sigma,
        operator,
        penalty=penalty,
        passive=passive,
        name=name,
        reject_above=choices["reject_above"],
    )
    if variable.supplied.penalty is not None:
        observations = replace(observations, penalty=penalty_for(observations, data))
    return RowSet(observations, data)


def _padded(index: Integers) -> Integers:
    """With reports added up to one of a few sizes, so that compiled programs are used again."""
    widths = [(0, padded_count(len(index)) - len(index))] + [(0, 0)] * (index.ndim - 1)
    return np.pad(index, widths, constant_values=-1)
