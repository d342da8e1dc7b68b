"""Finding each variable's fields in the background."""

import dataclasses
from typing import NamedTuple

import numpy as np
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.io._background import EARTH_WINDS, GRID_WINDS, Background, as_quantity, select
from varqc.io._units import convert
from varqc.operators import STANDARD_LAPSE_RATE
from varqc.workflow._config import Names
from varqc.workflow._keys import with_flag
from varqc.workflow._settings import Choices


class Fields(NamedTuple):
    backgrounds: list[Background]
    """One, or the two components of a wind."""
    grid_relative: bool = False
    terrain: Floats | None = None
    """In metres."""
    lapse_rate: float = 0.0


def read_fields(
    dataset: xr.Dataset,
    source: str,
    name: str,
    names: Names,
    time: np.datetime64 | None,
    choices: Choices,
) -> Fields:
    wanted = field_names(dataset, source, name, names)
    if len(wanted) != len(names.column + names.direction + names.speed or wanted):
        raise InputError(
            f"{name} must name one field and one column, or for a wind two of each, as in "
            "--variable U,V=DIRECTION,SPEED."
        )
    found = [select(dataset, field, time, source) for field in wanted]
    if len(found) > 1:
        return _wind(found[0], found[1], choices)
    if found[0].field.grid.pressure is not None or choices["terrain"] is None:
        return Fields(found)
    return _over_terrain(found[0], select(dataset, choices["terrain"], time, source), choices)


def field_names(dataset: xr.Dataset, source: str, name: str, names: Names) -> tuple[str, ...]:
    if not names.field and name == "wind" and name not in dataset.data_vars:
        return _wind_fields(dataset, source)
    return names.field or (name,)


def on_one_grid(first: Background, second: Background) -> bool:
    levels = (one.field.grid.pressure for one in (first, second))
    return first.axes == second.axes and np.array_equal(*levels)  # type: ignore[arg-type]


def _wind_fields(dataset: xr.Dataset, source: str) -> tuple[str, ...]:
    standard = (*EARTH_WINDS, *GRID_WINDS)
    u, v = (
        [str(key) for key, a in dataset.data_vars.items() if a.attrs.get("standard_name") in some]
        for some in (standard[::2], standard[1::2])
    )
    if len(u) == len(v) == 1:
        return u[0], v[0]
    if not u + v and {"u", "v"} <= set(dataset.data_vars):
        return "u", "v"
    raise InputError(
        f"It is not clear which fields of {source} are the wind. Name two of "
        f"{', '.join(u + v or map(str, dataset.data_vars))}, as in --variable U,V."
    )


def _wind(u: Background, v: Background, choices: Choices) -> Fields:
    pair = f"{u.field.name} and {v.field.name} in {u.source}"
    if not on_one_grid(u, v) or u.field.units != v.field.units:
        raise InputError(
            f"{pair} must have the same grid and units to be a wind. If they are staggered, "
            "interpolate them to one grid."
        )
    attributes = u.labelled[u.field.name].attrs
    if attributes.get("standard_name") in (*EARTH_WINDS, *GRID_WINDS)[1::2]:
        raise InputError(f"{pair} are the wrong way round. Name u first, then v.")
    speeds = [as_quantity(one.field, "wind") for one in (u, v)]
    if u.field.units and speeds[0] is None:
        raise InputError(
            f"{pair} are in {u.field.units}, so they are not a wind. To analyse two variables, "
            "give each its own --variable."
        )
    both = zip((u, v), speeds, strict=True)
    components = [dataclasses.replace(one, field=speed or one.field) for one, speed in both]
    if choices["frame"] is not None:
        return Fields(components, choices["frame"] == "grid")
    if "GRIB_uvRelativeToGrid" in attributes:
        return Fields(components, bool(int(attributes["GRIB_uvRelativeToGrid"])))
    if attributes.get("standard_name") in (*EARTH_WINDS, *GRID_WINDS):
        return Fields(components, attributes["standard_name"] in GRID_WINDS)
    lat, lon = u.field.grid._nodes()
    if np.nanmax(np.abs(u.field.grid.north_angle(lat=lat, lon=lon))) > 1e-3:
        raise InputError(
            f"{pair} do not say whether they point east and north or along the grid's axes. Give "
            f"{with_flag('frame')}: earth or grid."
        )
    return Fields(components)


def _over_terrain(background: Background, ground: Background, choices: Choices) -> Fields:
    field, terrain = background.field, ground.field
    if not on_one_grid(background, ground):
        raise InputError(f"The terrain {terrain.name} is not on the grid of {field.name}.")
    rate = choices["lapse_rate"]
    if rate is None and (temperature := as_quantity(field, "temperature")):
        rate = STANDARD_LAPSE_RATE * temperature.per_si_unit
    if rate is None:
        raise InputError(
            f"{field.name} has a terrain, but is not in units of temperature. Give it a "
            f"{with_flag('lapse_rate')}, or give the terrain only to the variable that needs it."
        )
    metres = convert(terrain.values, terrain.units or "m", "m", of=terrain.name)
    return Fields([background], terrain=metres, lapse_rate=rate)
