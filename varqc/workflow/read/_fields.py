"""Finding each variable's fields in the background."""

import dataclasses
import functools
import re

import numpy as np

from varqc._errors import InputError
from varqc.grids import VerticalAxis
from varqc.io import GRID_WINDS, WINDS, Background, Field, Member, convert, is_angle
from varqc.settings import UNTYPED, Choices, Names, Settings, with_flag
from varqc.workflow._model import Variable
from varqc.workflow.read._surface import with_surface

_USUAL_U = re.compile(r"(?i)u(_?\d*m?|as?|wnd|grd.*)")
"""As ECMWF, WRF, CMIP and NCEP call a wind's first component, where it has no standard name."""
_PARTNER = {"u": "v", "U": "V"}


def read_fields(
    background: Background, settings: Settings, time: np.datetime64 | None, member: Member | None
) -> dict[str, Variable]:
    """Each variable with its fields at this time and member, and as yet with no rows."""
    variables = {}
    for name, names in settings.variables.items():
        wanted, choices = field_names(background, name, names), settings.choices[name][UNTYPED]
        fields, grid_relative = tuple(background.field(one, time, member) for one in wanted), False
        if len(fields) > 1:
            fields = _as_wind(*fields)
            grid_relative = _is_grid_relative(fields[0], fields[1], choices)
        units, axis = fields[0].units, fields[0].grid.vertical
        _require_linear(fields[0])
        variable = Variable(
            name, on_axis(settings.choices[name], axis), units, axis, fields, grid_relative
        )
        read = functools.partial(background.field, time=time, member=member)
        variables[name] = with_surface(variable, background, read)
    named = [field.name for variable in variables.values() for field in variable.fields]
    if twice := [name for name in named if named.count(name) > 1]:
        raise InputError(f"The field {twice[0]} is named twice among the variables. Name it once.")
    return variables


def on_axis(by_type: dict[str, Choices], axis: VerticalAxis | None) -> dict[str, Choices]:
    """The settings, with any that are given by level taken to be on this axis."""
    if axis is None:
        return by_type
    return {k: dataclasses.replace(c, coordinate=axis.coordinate) for k, c in by_type.items()}


def field_names(background: Background, name: str, names: Names) -> tuple[str, ...]:
    """What the background calls a variable's field, or the two components of a wind."""
    wanted = names.field or (name,)
    if not names.field and name == "wind" and name not in background.dataset.data_vars:
        wanted = _wind_names(background)
    if len(wanted) != len(names.column + names.direction + names.speed or wanted):
        raise miscounted(name)
    return wanted


def miscounted(name: str) -> InputError:
    """The error for a variable whose fields and columns do not pair off."""
    return InputError(
        f"{name} must name one field and one column, or for a wind two of each, as in "
        "--variable U,V=DIRECTION,SPEED."
    )


def _wind_names(background: Background) -> tuple[str, ...]:
    fields = background.dataset.data_vars
    u, v = (
        [str(key) for key, array in fields.items() if array.attrs.get("standard_name") in some]
        for some in (WINDS[::2], WINDS[1::2])
    )
    if len(u) == len(v) == 1:
        return u[0], v[0]
    usual = [str(key) for key in fields if _USUAL_U.fullmatch(str(key))]
    pairs = [(key, other) for key in usual if (other := _PARTNER[key[0]] + key[1:]) in fields]
    if not u + v and ("u", "v") in pairs:
        return "u", "v"
    if not u + v and len(pairs) == 1:
        return pairs[0]
    raise InputError(
        f"It is not clear which fields of {background.source} are the wind. Name two of "
        f"{', '.join(u + v or map(str, fields))}, as in --variable U,V."
    )


def _on_one_grid(first: Field, second: Field) -> bool:
    ours, theirs = (one.grid.vertical for one in (first, second))
    same_levels = np.array_equal(ours.values, theirs.values) if ours and theirs else ours is theirs
    return first.axes == second.axes and same_levels


def _require_linear(field: Field) -> None:
    """Between 358° and 2° lies 0°, which neither interpolation nor a departure would find."""
    titles = f"{field.known_as} {field.standard_name} {field.array.attrs.get('long_name')}"
    circular = (field.standard_name or "").endswith(("_from_direction", "_to_direction"))
    if field.units and is_angle(field.units):
        degrees = convert(field.values, field.units, "degree", of=field.name)
        named = re.search(
            r"(?i)dir(ection|\b|_|\d)|bearing|azimuth|phase|\b(mwd|dd|drct)\b", titles
        )
        circular |= named is not None or bool(np.nanmax(degrees) - np.nanmin(degrees) > 270)
    if circular:
        raise InputError(
            f"{field.name} in {field.source} is an angle, in which 359° and 1° are neighbours, so "
            "it cannot be analysed as a number. Analyse its two components, as in "
            "--variable U,V=DIRECTION,SPEED."
        )


def _as_wind(u: Field, v: Field) -> tuple[Field, ...]:
    pair = f"{u.name} and {v.name} in {u.source}"
    if not _on_one_grid(u, v) or u.units != v.units:
        raise InputError(
            f"{pair} must have the same grid and units to be a wind. If they are staggered, "
            "interpolate them to one grid."
        )
    if u.standard_name in WINDS[1::2]:
        raise InputError(f"{pair} are the wrong way round. Name u first, then v.")
    if u.units and u.as_quantity("wind") is None:
        raise InputError(
            f"{pair} are in {u.units}, so they are not a wind. To analyse two variables, "
            "give each its own --variable."
        )
    return u.as_quantity("wind") or u, v.as_quantity("wind") or v


def _is_grid_relative(u: Field, v: Field, choices: Choices) -> bool:
    if choices["frame"] is not None:
        return choices["frame"] == "grid"
    if "GRIB_uvRelativeToGrid" in u.array.attrs:
        return bool(int(u.array.attrs["GRIB_uvRelativeToGrid"]))
    if u.standard_name in WINDS:
        return u.standard_name in GRID_WINDS
    lat, lon = u.grid._nodes()
    if np.nanmax(np.abs(u.grid.north_angle(lat=lat, lon=lon))) > 1e-3:
        raise InputError(
            f"{u.name} and {v.name} in {u.source} do not say whether they point east and north or "
            f"along the grid's axes. Give {with_flag('frame')}: earth or grid."
        )
    return False
