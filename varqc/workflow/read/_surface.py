"""Finding the fields that a variable's errors depend on: the terrain, the land, and any σ_b."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.io import Background, Field, convert, meaning, open_background, step_between
from varqc.operators import STANDARD_LAPSE_RATE
from varqc.settings import suggestion, with_flag
from varqc.workflow._ground import HEIGHT, Gridded, Property
from varqc.workflow._model import Variable


def with_surface(
    variable: Variable, background: Background, read: Callable[[str], Field]
) -> Variable:
    """The variable with its terrain and its properties. ``read`` gives a field at its time."""
    choices = variable.choices
    if choices["sigma_b_field"] is not None:
        variable = _with_spread(variable, read(choices["sigma_b_field"]))
    if variable.axis is not None or variable.is_wind:
        return variable
    properties: dict[str, Property] = {}
    for name in {shape["field"] for shape in variable.shapes if "field" in shape}:
        properties[name] = Gridded(name, variable.grid, on_grid_of(variable, read(name)))
    if variable.seeks_shapes and (
        land := _usable(variable, background, "land_area_fraction", read)
    ):
        properties[land.name] = Gridded(land.name, variable.grid, land.values)

    terrain, asked = None, choices["terrain"]
    if asked not in (None, "auto", "none"):
        terrain = (
            read(asked) if asked in background.dataset else _from_file(asked, background, read)
        )
    elif asked == "auto" or (asked is None and variable.refines_background):
        terrain = _usable(variable, background, "surface_altitude", read)
        variable = variable.with_defaults({"terrain": "auto"}) if terrain else variable
    elif asked is None and varies_with_height(variable):
        variable = dataclasses.replace(
            variable, unused_terrain=named(background, "surface_altitude")
        )
    if terrain is not None:
        metres = convert(on_grid_of(variable, terrain), terrain.units or "m", "m", of=terrain.name)
        properties[HEIGHT] = Gridded(terrain.name, variable.grid, metres)
        variable = _over_terrain(variable, metres)
    return dataclasses.replace(variable, properties=properties)


def _with_spread(variable: Variable, field: Field) -> Variable:
    """The variable with this field as its σ_b."""
    choices, own = variable.choices, variable.fields[0]
    if (
        choices["sigma_b"] is not None
        or variable.shapes
        or choices["transform"] not in (None, "none")
    ):
        raise InputError(
            f"{variable.name} has a {with_flag('sigma_b_field')}, which is its whole background "
            "error in its own units. Leave out either that, or sigma_b, shapes and transform."
        )
    values = on_grid_of(variable, field)
    if field.units and own.units:
        values = values * step_between(field.units, own.units, of=field.name)
    if not ((values >= 0) | np.isnan(own.values)).all():
        raise InputError(
            f"{field.name} is negative or missing where {own.name} has a value, so it cannot be "
            "its σ_b. Name a field of standard deviations."
        )
    return dataclasses.replace(variable, spread=np.nan_to_num(values))


def varies_with_height(variable: Variable) -> bool:
    """Whether this is known to be a quantity with a standard correction for height."""
    return variable.fields[0].meaning in map(meaning, ("air_temperature", "surface_air_pressure"))


def named(background: Background, standard_name: str) -> str | None:
    """The first field that has this standard name, or one of the quantity's usual names."""
    for name, array in background.dataset.data_vars.items():
        stated = meaning(str(array.attrs.get("standard_name", "")))
        if meaning(standard_name) in (stated, meaning(str(name))):
            return str(name)
        if standard_name == "surface_altitude" and _is_ground(array):
            return str(name)
    return None


def on_grid_of(variable: Variable, field: Field) -> Floats:
    """A field at the variable's nodes. One with no levels may be interpolated from another grid."""
    ours, theirs = variable.axis, field.grid.vertical
    if _same_nodes(variable, field):
        if ours is None or theirs is None:
            return field.values
        same = np.isclose(ours.values[:, None], theirs.values)
        if ours.coordinate == theirs.coordinate and same.any(axis=1).all():
            return field.values[same.argmax(axis=1)] if ours.size > 1 else field.values
    lat, lon = variable.grid._nodes()
    if ours is None and theirs is None:
        values = (
            Gridded(field.name, field.grid, field.values).at(lat, lon).reshape(variable.grid.shape)
        )
        if (np.isfinite(values) | np.isnan(variable.fields[0].values)).all():
            return values
    raise InputError(
        f"{field.name} in {field.source} is not on the grid of {variable.name}, and does not cover "
        "it. Give it the same grid and levels."
    )


def _same_nodes(variable: Variable, field: Field) -> bool:
    if field.grid.shape != variable.grid.shape:
        return False
    (lat, lon), (north, east) = variable.grid._nodes(), field.grid._nodes()
    return bool(np.nanmax(np.abs(lat - north) + np.abs((lon - east + 180) % 360 - 180)) < 1e-4)


def _is_ground(array: xr.DataArray) -> bool:
    """For WRF's HGT and ECMWF's z, whose names may also stand for the height of a level."""
    at_surface = array.attrs.get("GRIB_typeOfLevel") == "surface"
    return array.name in ("HGT", "HGT_M") or (at_surface and array.name in ("z", "gh", "h"))


def _usable(
    variable: Variable, background: Background, standard_name: str, read: Callable[[str], Field]
) -> Field | None:
    """A field that the user did not ask for, so that one which cannot serve is no error."""
    name = named(background, standard_name)
    if name is None or name == variable.fields[0].name:
        return None
    try:
        field = read(name)
        if standard_name == "surface_altitude":
            convert(np.zeros(1), field.units or "m", "m", of=name)
    except InputError:
        return None
    if not _same_nodes(variable, field):
        return None
    whole = np.isfinite(field.values) | np.isnan(variable.fields[0].values)
    return field if whole.all() else None


def terrain_file(asked: str) -> tuple[Path, str | None]:
    """The file and the field that a terrain of FILE or FILE:FIELD names."""
    path, _, name = asked.rpartition(":")
    return (Path(path), name) if path and not Path(asked).exists() else (Path(asked), None)


def _from_file(asked: str, background: Background, read: Callable[[str], Field]) -> Field:
    path, name = terrain_file(asked)
    if path.is_file():
        return _stored(path.absolute(), path.stat().st_mtime_ns, name)
    if not path.suffix:
        return read(asked)
    fields = [str(one) for one in background.dataset.data_vars]
    raise InputError(
        f"{with_flag('terrain')} is {asked!r}, which is neither a file nor a field of "
        f"{background.source}. {suggestion(asked, fields)}"
    )


@functools.lru_cache(maxsize=1)
def _stored(path: Path, modified: int, name: str | None) -> Field:
    """The terrain in a file, which is read once for all the times of a run."""
    with open_background(path, name or "orog") as file:
        fields = [str(key) for key, array in file.dataset.data_vars.items() if array.ndim]
        name = name or named(file, "surface_altitude") or (fields[0] if len(fields) == 1 else None)
        if name is None:
            raise InputError(
                f"It is not clear which of {', '.join(fields)} in {path} is the terrain. Name it, "
                f"as in --terrain {path.name}:FIELD."
            )
        return file.field(name, next(iter(file.times(name)), None))


def _over_terrain(variable: Variable, metres: Floats) -> Variable:
    """The variable with the correction of its background to a station's height, if it has one."""
    field, choices = variable.fields[0], variable.choices
    rate, stated = choices["lapse_rate"], choices["terrain"] != "auto"
    if rate is None and not stated and not varies_with_height(variable):
        return variable
    if rate is None and (temperature := field.as_quantity("temperature")):
        rate = STANDARD_LAPSE_RATE * temperature.per_si_unit
    if rate is not None or field.meaning == meaning("surface_air_pressure"):
        return dataclasses.replace(variable, terrain=metres, lapse_rate=rate)
    if stated and not (variable.seeks_shapes or choices["shapes"] is not None):
        raise InputError(
            f"{field.name} has a terrain, but is not in units of temperature, nor is it the "
            f"surface pressure. Give it a {with_flag('lapse_rate')}, or give the terrain only to "
            "the variable that needs it."
        )
    return variable
