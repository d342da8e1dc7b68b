"""R: the size of each row's observation error, and the correlation between an ascent's levels."""

from collections.abc import Container, Sequence

import numpy as np

from varqc import radiosonde
from varqc._arrays import Floats, Integers
from varqc.departures import Correlation
from varqc.settings import Choices
from varqc.workflow._ground import HEIGHT
from varqc.workflow._identity import ascent_labels
from varqc.workflow._model import Data, Variable

_TABULATED = {
    "height": radiosonde.height_error,
    "temperature": radiosonde.temperature_error,
    "wind": radiosonde.wind_error,
}


def known_errors(variable: Variable) -> Floats:
    """σ_o of each row, with representativeness; NaN if no column, setting or table gives it."""
    sigma, index = variable.setting("sigma_o"), variable.taking_part
    if variable.choices["sigma_o_column"]:
        own = variable.rows.column("sigma_o")[index, 0]
        sigma[index] = np.where(np.isnan(own), sigma[index], own)
    if variable.trusts_table:
        sigma = np.where(np.isnan(sigma), _tabulated(variable), sigma)
    return np.hypot(sigma, variable.setting("representativeness"))


def has_table(variable: Variable) -> bool:
    """Whether the radiosonde tables give a σ_o for this variable."""
    return variable.on_pressure_levels and variable.quantity in _TABULATED


def _tabulated(variable: Variable) -> Floats:
    """σ_o of each row in the radiosonde tables; NaN where they do not apply."""
    sigma, index = np.full(len(variable.rows), np.nan), variable.taking_part
    if has_table(variable):
        table = _TABULATED[str(variable.quantity)]
        sigma[index] = variable.per_si_unit * table(variable.rows.level[index])
    return sigma


def table_note(variable: Variable, estimated: Container[str]) -> str | None:
    """Why these types' σ_o was ``estimated``, if the variable has a table for it."""
    rows = [own for kind, own in variable.types().items() if kind in estimated]
    if not (rows and has_table(variable)):
        return None
    ratios = variable.setting("sigma_o") / _tabulated(variable)
    ends = np.quantile(ratios[np.concatenate(rows)], [0, 1])
    return (
        "the departures contradict the radiosonde table of σ_o, so it was estimated, at "
        f"{' to '.join(dict.fromkeys(f'{end:.2g}' for end in ends))} times the table"
    )


def height_errors(variable: Variable) -> Floats | None:
    """The further error of each row that stands off the ground, if the settings give one."""
    per_metre = variable.choices["height_representativeness"]
    if not per_metre or HEIGHT not in variable.properties:
        return None
    errors, index = np.zeros(len(variable.rows)), variable.taking_part
    errors[index] = per_metre * np.abs(variable.above_ground(index))
    return errors


def with_sigma_o(variable: Variable) -> Variable:
    """The variable with the column ``sigma_o``, which has every error that a row has to itself."""
    known = known_errors(variable)
    for kind, index in variable.types().items():
        if np.isnan(known[index]).any():
            meaning = "the observation error in the field's units, for which there is no table"
            variable.by_type[kind].required("sigma_o", meaning)
    if (further := height_errors(variable)) is not None:
        known = np.hypot(known, further)
    sigma_o = known[:, None].repeat(len(variable.labels), axis=1)
    return variable.with_rows(variable.rows.with_columns(sigma_o=sigma_o))


def is_correlated(variable: Variable, choices: Choices) -> bool:
    """Whether the levels of an ascent have the correlation of radiosonde heights."""
    if not variable.on_pressure_levels or variable.is_wind:
        return False
    return variable.quantity == "height" if choices["correlated"] is None else choices["correlated"]


def assumes_correlation(variable: Variable) -> bool:
    """Whether ascents have that correlation by default alone, and no setting relies on it."""
    every = [variable.by_type[kind] for kind in variable.types()]
    return all(
        choices["correlated"] is None
        and is_correlated(variable, choices)
        and choices["qc"] in ("flat", "none")
        and not choices.states("order")
        for choices in every
    )


def correlated_ascents(variable: Variable) -> tuple[Integers, Floats]:
    """For each row, a label that those with correlated errors share, and their Markov length.

    The label is −1 for an independent error, and the length NaN for the radiosonde correlation.
    """
    ascent, length = np.full(len(variable.rows), -1), np.full(len(variable.rows), np.nan)
    for kind, index in variable.types().items():
        choices = variable.by_type[kind]
        if markov := choices["qc"] == "markov" and bool(variable.axis) and not variable.is_wind:
            length[index] = choices["markov_length"]
        if markov or is_correlated(variable, choices):
            ascent[index] = ascent.max() + 1 + ascent_labels(variable.rows[index])
    return ascent, length


def error_correlation(parts: Sequence[Data]) -> Correlation | None:
    """The correlation of observation errors, for flat lists of data in turn, if there is any."""
    columns, first = [], 0
    for variable, rows, _ in parts:
        labels, lengths = correlated_ascents(variable)
        levels = variable.rows.level[rows]
        metric = variable.axis.coordinate.metric(levels) if variable.axis else levels
        shared = np.where((labels[rows] < 0) | (rows < 0), -1, first + labels[rows])
        columns.append((shared, levels, metric / lengths[rows]))
        first += len(variable.rows)
    ascent, level, markov_position = map(np.hstack, zip(*columns, strict=True))

    if (ascent < 0).all():
        return None

    def between(i: Integers, j: Integers) -> Floats:
        i, j = np.broadcast_arrays(i, j)
        result = (i == j).astype(float)
        together = (ascent[i] == ascent[j]) & (ascent[i] >= 0) & (i != j)
        pairs = np.column_stack([i[together], j[together]])
        found = np.exp(-np.abs(np.diff(markov_position[pairs])[:, 0]))
        if (tabulated := np.isnan(found)).any():
            found[tabulated] = radiosonde.height_correlation(level[pairs[tabulated]])[:, 0, 1]
        result[together] = found
        return result

    return between
