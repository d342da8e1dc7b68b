"""Values that, beside the background, seem to be in other units or to follow another convention."""

import itertools

import numpy as np
import pandas as pd

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.io import Column, convert, convertible, meaning, physical_settings
from varqc.workflow._model import Variable

_CONFUSED = (
    ("K", "degC", "degF"),
    ("Pa", "hPa", "kPa", "inHg"),
    ("m", "m2 s-2", "dam", "ft", "cm", "mm"),
    ("kg/kg", "g/kg", "%"),
    ("kg/m3", "mg/m3", "ug/m3"),
)
_FRACTIONS = ("1", "%", "oktas")
_WATER = {"m": ("mm", 0.05), "kg m-2 s-1": ("mm/h", 0.02)}
"""For the units of a model's rain: those of gauges, and more than a typical gauge catches."""
FAR_BETTER = 0.2
"""The share of the median departure that a correction may leave, if it is to be believed."""
_LIGHT_WIND, _FEWEST_WINDS, _PLAINLY = 2.0, 20, 0.75
"""So many winds must be stronger than so many m/s, and this share reversed, to show a mistake."""
_TURNED = 55.0
"""In degrees: more than friction turns a wind."""
_OTHER_SPEEDS, _SHELTERED = 1.7, 3.0
"""The ratio of speeds that suggests other units, and that by which shelter may slow a station's."""
_OTHER_AMOUNTS, _ALIKE, _BEYOND_WEATHER = 5.0, 0.4, 50.0
"""The first of those for any other amount, if its ranks are so correlated with the background's;
and the ratio that it takes if they are not, as where the model missed showers or an overcast."""


def background_at(variable: Variable, index: Integers, lat: Floats, lon: Floats) -> Floats:
    """The first field at these places and at the rows' levels; NaN outside."""
    position = variable.position(index) | {"lat": lat, "lon": lon}
    return variable.grid._stencil(**position).apply(variable.fields[0].values.ravel())


def unit_warnings(variable: Variable, index: Integers, column: Column) -> list[str]:
    """Of a column that seems to be in other units. A plain mistake raises InputError."""
    rows, field, value = variable.rows, variable.fields[0], variable.rows.value[index, 0]
    expected = background_at(variable, index, rows.lat[index], rows.lon[index])
    if field.units is None and not np.nan_to_num(expected).any():
        return []  # a first guess of zero is no sign of freezing
    if field.units is None:
        pairs = [
            *itertools.permutations(_CONFUSED[0], 2),
            *itertools.permutations(_CONFUSED[1][:2]),
        ]
    else:
        like = [some for some in _CONFUSED if any(convertible(u, field.units) for u in some)]
        like = [_FRACTIONS] if "upper" in physical_settings(field) else like
        pairs = [(units, field.units) for some in like for units in some]
    # Values that merely vanish, as rain does when it is divided by 100, are no fit.
    least, found = FAR_BETTER * typical_size(value - expected), None
    for have, want in pairs:
        try:
            zero, *converted = convert(np.append(0.0, value), have, want, of=column.name)
        except InputError:  # a ratio by mass, beside a field that is one by volume
            continue
        if have == "oktas" and ((value % 1).any() or value.max() <= 1):
            continue
        misfit = typical_size(converted - expected)
        if misfit < least and (zero != 0 or misfit < 0.3 * typical_size(expected)):
            least, found = misfit, (have, want)
    if found is None:
        _require_water_units(variable, index, column)
        beside = variable, value, expected, column, rows.source[index[0]]
        return _field_units(*beside) or _proportion(*beside)
    both = np.isfinite(expected)
    finding = (
        f"{column.name} in {rows.source[index[0]]} seems to be in {found[0]}, and {field.name} in "
        f"{found[1]}: their medians are {np.median(value[both]):.5g} and "
        f"{np.median(expected[both]):.5g}."
    )
    if field.units is None:
        raise InputError(
            f"{finding} Give {field.name} a units attribute, and the column its units."
        )
    if column.units is None:
        remedy = f"State the units in the column's name, as in '{column.name} [{found[0]}]'."
        raise InputError(f"{finding} {remedy}")
    return [
        f"{column.name} in {rows.source[index[0]]} is far from {field.name}, as if it were taken "
        f"for {found[1]} when it is in {found[0]}. Check the units that both state."
    ]


def wind_warnings(variable: Variable, index: Integers) -> list[str]:
    """A warning of winds that are turned or in other units, if the background shows it plainly.

    Real winds can be half a model's or twice, so this is never an error.
    """
    inside = variable.inside(index)
    model = variable.background_of(inside)
    seen, expected = (a[inside] @ [1, 1j] for a in (variable.rows.value, model))
    blowing = (np.abs(expected) > _LIGHT_WIND * variable.per_si_unit) & (seen != 0)
    if blowing.sum() < _FEWEST_WINDS:
        return []
    ratio, source = seen[blowing] / expected[blowing], variable.rows.source[index[0]]
    if (share := np.mean(ratio.real < 0)) > _PLAINLY:
        return [
            f"{share:.0%} of the winds in {source} blow against the background's. A direction must "
            "say where the wind comes from, and u and v where it goes."
        ]
    usual = np.mean(ratio / np.abs(ratio))
    if abs(angle := np.angle(usual, deg=True)) > _TURNED and abs(usual) > _PLAINLY:
        return [
            f"The winds in {source} are typically turned {abs(angle):.0f}° "
            f"{'anticlockwise' if angle > 0 else 'clockwise'} from the background's. A direction "
            "must be in degrees clockwise from north, with u to the east and v to the north."
        ]
    return _speeds(variable, float(np.median(np.abs(ratio))), source)


def _speeds(variable: Variable, factor: float, source: str) -> list[str]:
    """A warning, if winds that are ``factor`` times the background's suggest other units."""
    least = 1 / (_SHELTERED if variable.axis is None else _OTHER_SPEEDS)
    if least < factor < _OTHER_SPEEDS:
        return []
    return [
        f"The winds in {source} are typically {factor:.2g} times as strong as the background's. "
        "Check the units of both: 1 m/s is 1.9 knots, 2.2 mph or 3.6 km/h. State a column's in its "
        "name, as in 'wind_speed [knots]'."
    ]


def _field_units(
    variable: Variable, value: Floats, expected: Floats, column: Column, source: str
) -> list[str]:
    """A warning, if the field is on another scale of temperature than the one that it states."""
    field, scales = variable.fields[0], _CONFUSED[0]
    if field.units is None or not convertible(field.units, scales[0]):
        return []
    for scale in scales:
        corrected = convert(expected, scale, field.units, of=field.name)
        if typical_size(value - corrected) < FAR_BETTER * typical_size(value - expected):
            return [
                f"{field.name} in {field.source} says that it is in {field.units}, but beside "
                f"{column.name} in {source} it seems to be in {scale}. Correct its units attribute."
            ]
    return []


def _proportion(
    variable: Variable, value: Floats, expected: Floats, column: Column, source: str
) -> list[str]:
    """A warning, if an amount is out of all proportion to the background's nearly everywhere."""
    field, both = variable.fields[0], (value > 0) & (expected > 0) & np.isfinite(expected)
    if is_speed := field.meaning == meaning("wind_speed"):
        both &= expected > _LIGHT_WIND
    if both.sum() < _FEWEST_WINDS:
        return []
    factor = float(np.median(value[both] / expected[both]))
    if is_speed:
        return _speeds(variable, factor, source) if field.is_an_amount else []
    if (times := max(factor, 1 / factor)) < _OTHER_AMOUNTS or not field.is_an_amount:
        return []
    more, less = (value, expected) if factor > 1 else (expected, value)
    is_general = (more > 2 * less).sum() > _PLAINLY * (value + expected > 0).sum()
    ranks = pd.DataFrame({"seen": value[both], "expected": expected[both]}).corr("spearman")
    if not (is_general and (ranks.iloc[0, 1] > _ALIKE or times >= _BEYOND_WEATHER)):
        return []
    return [
        f"{column.name} in {source} is typically {float(f'{factor:.2g}'):g} times the background's "
        f"{field.name}. Unless the background is that far out, check the units of both. A column's "
        "go in brackets after its name."
    ]


def _require_water_units(variable: Variable, index: Integers, column: Column) -> None:
    """Where most gauges are dry the median departure is 0 in any units, so the wet ones judge."""
    field, value = variable.fields[0], variable.rows.value[index, 0]
    stated = next((units for units in _WATER if convertible(field.units or "", units)), None)
    if column.units or not field.units or stated is None or (wet := value[value > 0]).size < 3:
        return
    (usual, deluge), most = _WATER[stated], np.nanmax(np.abs(field.values))
    if (
        convert(np.median(wet), field.units, stated, of=field.name) > deluge
        and np.median(wet) > 100 * most > 0
    ):
        raise InputError(
            f"{column.name} in {variable.rows.source[index[0]]} seems to be in {usual}, and "
            f"{field.name} is in {field.units}: the wet gauges' median is {np.median(wet):.3g}, "
            f"and the field reaches only {most:.3g}. State the units in the column's name, as in "
            f"'{column.name} [{usual}]'."
        )


def typical_size(departures: Floats) -> float:
    """The median size of those that are known."""
    known = departures[np.isfinite(departures)]
    return float(np.median(np.abs(known))) if known.size else np.nan
