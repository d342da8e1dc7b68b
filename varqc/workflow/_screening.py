"""Deciding which rows can take part, and comparing them with the background."""

import dataclasses

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc._errors import InputError
from varqc._threads import meanwhile
from varqc.settings import with_flag
from varqc.workflow._codes import as_saturated
from varqc.workflow._copies import originals, repeated_levels
from varqc.workflow._ground import HEIGHT, StationGround, pressure_ratio
from varqc.workflow._model import Case, Variable
from varqc.workflow.read import varies_with_height

_HILL = 200.0
"""Metres, over which temperature changes by more than a kelvin."""


def screen(case: Case) -> Case:
    """The case with each row outside, a duplicate, passive or used, and the column ``background``.

    The rows that take part are put in an order of their own, so that no later step depends on the
    order of the input. Departures are formed in float64, so that iterations in float32 lose no
    digits to the mean.
    """
    variables = {
        name: _with_ground(_screened(variable)) for name, variable in case.variables.items()
    }
    doubts = [message for variable in variables.values() for message in _doubts(variable)]
    return case.replace(variables=variables, warnings=(*case.warnings, *doubts))


def _screened(variable: Variable) -> Variable:
    rows = variable.rows
    status, inside = rows.status.copy(), rows.having("used")
    if variable.fields:
        status[inside] = "outside"
        inside = variable.inside(inside)

    passive = variable.is_passive(rows.type)
    with meanwhile(lambda: _background(variable, inside)) as interpolated:
        taken = originals(variable, inside, _precedence(variable, passive)[inside])
    status[inside] = "duplicate"
    status[taken], status[taken[passive[taken]]] = "used", "passive"

    background = as_saturated(variable, interpolated())
    _require_finite(variable, background, taken)
    order = np.concatenate([taken, np.delete(np.arange(len(rows)), taken)])
    columns = {key: own for key, own in rows.columns.items() if key != "change"}
    rows = rows.replace(status=status, columns=columns | {"background": background})
    return variable.with_rows(rows[order])


def _precedence(variable: Variable, passive: Flags) -> Integers:
    """Lowest for the copy that should count: active, of the earliest type, and then the fullest."""
    rows = variable.rows
    rank = passive * len(variable.by_type)
    for position, kind in enumerate(variable.by_type):
        rank[rows.type == kind] += position
    lacks_height = np.isnan(rows.elevation) & variable.uses_heights
    return 4 * rank + 2 * lacks_height + np.isnan(rows.column("sigma_o")[:, 0])


def _background(variable: Variable, inside: Integers) -> Floats:
    """H(x_b), of shape (rows, components); NaN but at the rows ``inside``."""
    rows = variable.rows
    if not variable.fields:
        return np.where((rows.status == "used")[:, None], rows.columns["background"], np.nan)
    background = variable.background_of(inside)
    background += rows.columns.get("change", 0)
    if variable.terrain is not None:
        ground = variable.interpolated({variable.fields[0].name: variable.terrain}, inside)
        height = np.where(np.isnan(rows.elevation[:, None]), ground, rows.elevation[:, None])
        if variable.lapse_rate is None:
            return background * pressure_ratio(height, ground)
        background += variable.lapse_rate * (ground - height)
    return background


def _with_ground(variable: Variable) -> Variable:
    """The variable with the stations' own ground, if it has no terrain and a use for heights."""
    rows = variable.rows
    if HEIGHT in variable.properties or not variable.uses_heights:
        return variable
    index = variable.taking_part[np.isfinite(rows.elevation[variable.taking_part])]
    if not index.size:
        return variable
    if (active := rows.status[index] == "used").any():  # passive rows must not shape the analysis
        index = index[active]
    grid = variable.grid if variable.fields else None
    ground = StationGround(grid, rows.lat[index], rows.lon[index], rows.elevation[index])
    return dataclasses.replace(variable, properties=variable.properties | {HEIGHT: ground})


def _require_finite(variable: Variable, background: Floats, taken: Integers) -> None:
    rows, gaps = variable.rows, np.sort(taken[~np.isfinite(background[taken]).all(axis=-1)])
    if gaps.size:
        places = "; ".join(f"{rows.source[row]}, line {rows.line[row]}" for row in gaps[:5])
        what = variable.name + ("" if variable.terrain is None else " or its terrain")
        raise InputError(
            f"The background's {what} is NaN or infinite around {gaps.size} of the "
            f"observations ({places}{'; …' if gaps.size > 5 else ''}). Fill the background there, "
            "or remove those rows."
        )


def _lacking_terrain(variable: Variable) -> list[str]:
    """A warning of stations among mountains, where the background's ground is not known."""
    ground, choices = variable.properties.get(HEIGHT), variable.choices
    is_unknown = isinstance(ground, StationGround) and not (choices["terrain"] or choices["grid"])
    heights = variable.rows.elevation[variable.active]
    if not (is_unknown and varies_with_height(variable) and np.isfinite(heights).any()):
        return []
    if np.nanstd(heights) < _HILL:
        return []
    return [
        f"The stations of {variable.name} stand at {np.nanmin(heights):,.0f} to "
        f"{np.nanmax(heights):,.0f} m, but the background has no terrain. So their distance from "
        "its ground passes for error, and the analysis moves towards their heights. Give the "
        "model's ground with --terrain FILE; to silence this, --terrain none."
    ]


def _doubts(variable: Variable) -> list[str]:
    """Warnings of repeated levels, unused heights, and observations that pass for departures."""
    if variable.fields and not (variable.axis or variable.unused_terrain):
        return _lacking_terrain(variable)
    index = variable.taking_part
    rows = variable.rows[index[np.argsort(variable.rows.number[index])]]
    if variable.fields and variable.axis and len(again := rows[repeated_levels(rows)]):
        return [
            f"{len(again):,} levels of {variable.name} are given twice with different values, and "
            f"both are checked. The first is {again.source[0]}, line {again.line[0]}."
        ]
    if variable.unused_terrain and (np.abs(rows.elevation) > _HILL).any():
        return [
            f"The stations' heights were not used for {variable.name}, though they reach "
            f"{np.nanmax(rows.elevation):,.0f} m. To correct for them, give --terrain "
            f"{variable.unused_terrain}; to silence this, --terrain none."
        ]
    d = rows.departure
    if not variable.fields and d.size and abs(centre := np.median(d)) > 2 * d.std():
        return [
            f"The departures of {variable.name} lie around {centre:.4g}, far from zero. If that "
            "column holds the observations themselves, give a background or "
            f"{with_flag('background_column')}."
        ]
    return []
