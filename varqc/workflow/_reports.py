"""Step 5: arranging a variable's rows into the engine's observation sets."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from varqc import radiosonde
from varqc._arrays import Floats, Integers
from varqc.cost import Observations
from varqc.io._records import Rows
from varqc.workflow._penalties import in_profiles, profile_penalty, single_penalty
from varqc.workflow._screening import Departures
from varqc.workflow._settings import Choices, Settings
from varqc.workflow._stations import report_labels
from varqc.workflow._statistics import by_type

_SHORT_PROFILE = 16


class RowSet(NamedTuple):
    observations: Observations
    """Departures, of shape (reports, levels) for profiles and otherwise (reports, components)."""
    rows: Integers
    """The row behind each value, in the same shape; −1 for padding."""
    components: Integers
    """Which of its row's components each value is."""


def row_sets(departures: Departures, sigma: Floats, settings: Settings) -> list[RowSet]:
    """A set for each type's single data and each size of its profiles, the passive rows apart."""
    variable = departures.variable
    sets: list[RowSet] = []
    for kind, index in by_type(departures).items():
        choices = settings.of(variable.name, kind)
        for status in ("used", "passive"):
            own = index[departures.status[index] == status]
            together = own.size and in_profiles(variable, choices)
            for group in _profiles(variable.rows, own) if together else [own]:
                if group.size:
                    name = f"{variable.name}/{kind}/{status}/{len(sets)}"
                    sets.append(_row_set(departures, _padded(group), sigma, choices, name))
    return sets


def _row_set(
    departures: Departures, index: Integers, sigma: Floats, choices: Choices, name: str
) -> RowSet:
    def arranged(column: Floats, index: Integers) -> Any:
        return np.where(index >= 0, column[index], np.nan)

    variable = departures.variable
    position = variable.rows.position(variable.grid)
    operator = variable.operator({key: arranged(a, index) for key, a in position.items()})
    rows = index if index.ndim > 1 else index[:, None]
    pressure = arranged(position["pressure"], rows) if "pressure" in position else None
    if index.ndim > 1 and pressure is not None:
        penalty = profile_penalty(variable, choices, pressure, arranged(sigma, rows))
    else:
        penalty = single_penalty(variable, choices, pressure)
    rows, components = np.broadcast_arrays(rows, np.arange(len(variable.fields)))
    values = np.where(rows >= 0, departures.values[rows, components], np.nan)
    observations = Observations(
        values.astype(jnp.result_type(float)),
        arranged(sigma, rows),
        operator,
        penalty=penalty,
        passive=departures.status[rows[0, 0]] == "passive",
        name=name,
    )
    return RowSet(observations, rows, components)


def _profiles(rows: Rows, used: Integers) -> list[Integers]:
    """Reports of one level, then profiles in groups of like length, so that little is padding."""
    report = report_labels(rows, used)
    _, owner, counts = np.unique(report, return_inverse=True, return_counts=True)
    levels = counts[owner]
    size_class = np.where(levels == 1, 0, np.ceil(np.log2(levels.clip(_SHORT_PROFILE))))
    groups = [used[size_class == 0]]
    for own in (size_class == size for size in np.unique(size_class[levels > 1])):
        index = radiosonde.profiles(report[own], rows.pressure[used[own]])
        groups.append(np.where(index >= 0, used[own][index], -1))
    return groups


def _padded(index: Integers) -> Integers:
    """With reports added up to one of a few sizes, so that compiled programs are used again."""
    step = max(2 ** (len(index).bit_length() - 3), 8)
    widths = [(0, -len(index) % step)] + [(0, 0)] * (index.ndim - 1)
    return np.pad(index, widths, constant_values=-1)
