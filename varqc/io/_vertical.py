"""Where a field lies in the vertical (CF section 4.3)."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.grids import DEPTH, HEIGHT, PRESSURE, VerticalCoordinate
from varqc.io._units import convert, convertible
from varqc.io._vocabulary import ALTITUDE, LEVEL_NUMBER, LEVELS, meaning, plain

SURFACE_LAYER = 10.0
"""In metres. What is measured within this of the ground or the sea's surface counts as at it."""
CHOSEN = "varqc_chosen"
"""The key of a field's encoding that gives, for each dimension of which one entry was chosen, the
name and the labels that the dimension had."""

_PRESSURE_NAMES = ("pressure", "plev", "isobaric", "pressure_level")
_SAME_LEVEL = 0.05
"""How near a row must be to a lone level: this share of its value, or of the way to the next."""


class Levels(NamedTuple):
    """A field's vertical coordinate."""

    array: xr.DataArray
    coordinate: VerticalCoordinate
    values: Floats
    """In the units and the sense of ``coordinate``, of shape (levels,)."""


class Placing(NamedTuple):
    """What is needed to tell whether a row is at a field's level. The default is the surface."""

    coordinate: VerticalCoordinate | None = None
    columns: tuple[str, ...] = ()
    """The names under which a table may give this kind of level."""
    level: float | None = None
    """The field's only level, if it states one and its grid has no axis for it."""
    tolerance: float = 0.0
    at_surface: bool = True
    in_water: bool = False


def levels_of(field: xr.DataArray) -> Levels | None:
    """The field's pressures, depths or heights, if it has any, even one."""
    found = [levels for c in field.coords.values() if c.ndim < 2 and (levels := _as_levels(c))]
    found.sort(key=lambda one: (one.values.size < 2, one.coordinate != PRESSURE, -one.array.ndim))
    lone = [one for one in found if one.coordinate == PRESSURE and not one.array.ndim]
    if lone and lone[0] is found[0] and len({one.values.item() for one in lone}) > 1:
        raise InputError(
            f"It is at several pressures at once: {', '.join(str(one.array.name) for one in lone)}"
            ". Name only its own in its coordinates attribute."
        )
    return found[0] if found else None


def axis_of(field: xr.DataArray) -> Levels | None:
    """The levels that its grid has. At one depth or height, as at 2 m, a grid has none."""
    levels = levels_of(field)
    return levels if levels and (levels.coordinate == PRESSURE or levels.values.size > 1) else None


def placing_of(field: xr.DataArray, known_as: str) -> Placing:
    levels, chosen = levels_of(field), field.encoding.get(CHOSEN, {})
    titles = " ".join(str(field.attrs.get(key)) for key in ("standard_name", "long_name"))
    in_water = meaning(known_as) == meaning("sst") or bool(
        re.search(r"(?i)sea.(surface|water).*(temperature|salinity|velocity)", titles)
    )
    if levels is None:
        return _on_another_kind(field)._replace(in_water=in_water)
    coordinate, columns = levels.coordinate, LEVELS[levels.coordinate.name]
    about = f"{levels.array.name} {levels.array.attrs.get('standard_name')}"
    if coordinate == HEIGHT and re.search(r"(?i)alt|sea|msl|geopot|geoid", about):
        columns = (*ALTITUDE, *columns)
    in_soil = "soil" in f"{titles} {known_as} {about}".casefold()
    in_water = (in_water or coordinate == DEPTH) and not in_soil
    placing = Placing(coordinate, (*columns, *LEVEL_NUMBER), at_surface=False, in_water=in_water)
    if axis_of(field):
        return placing
    level = float(levels.values[0])
    if levels.array.dims and levels.array.dims[0] in chosen:
        units = str(levels.array.attrs.get("units", "m"))
        labels = np.asarray(chosen[levels.array.dims[0]][1].get(levels.array.name, []), float)
        gaps = np.abs(labels - float(levels.array.values[0]))
        if (gaps > 0).any():
            gap = convert(gaps[gaps > 0], units, "m", of=str(levels.array.name)).min()
            return placing._replace(level=level, tolerance=_SAME_LEVEL * gap)
    at_surface = abs(level) <= SURFACE_LAYER and not in_soil
    return placing._replace(level=level, tolerance=_SAME_LEVEL * abs(level), at_surface=at_surface)


def _on_another_kind(field: xr.DataArray) -> Placing:
    """On a model's level, say, which a table can give only by its number."""
    chosen = field.encoding.get(CHOSEN, {})
    for key, array in field.coords.items():
        vertical = "positive" in array.attrs or array.attrs.get("axis") == "Z"
        if (key in chosen or vertical) and array.size == 1 and array.dtype.kind in "fiu":
            name, level = chosen[key][0] if key in chosen else str(key), float(array.item())
            columns = (plain(re.sub(r"_\d$", "", name)), *LEVEL_NUMBER)
            return Placing(None, columns, level, 1e-6 * abs(level), at_surface=False)
    return Placing()


def _as_levels(array: xr.DataArray) -> Levels | None:
    if array.dtype.kind not in "fiu" or _is_not_a_level(array):
        return None
    name, units = str(array.name), array.attrs.get("units")
    if units is None and name.casefold() in _PRESSURE_NAMES:
        raise InputError(f"{name} has no units. Give it the attribute units: 'hPa' or 'Pa'.")
    if convertible(str(units), PRESSURE.units):
        values = convert(np.atleast_1d(array.values), str(units), PRESSURE.units, of=name)
        return Levels(array, PRESSURE, values)
    sense = _sense(array)
    if sense is None or not convertible(str(units), "m"):
        return None
    values = convert(np.atleast_1d(array.values).astype(float), str(units), "m", of=name)
    if (values <= 0).all() and (values < 0).any():  # metres below the surface, whatever it says
        return Levels(array, DEPTH, 0.0 - values)
    if sense == "down":
        return Levels(array, DEPTH, values) if (values >= 0).all() else None
    return Levels(array, HEIGHT, values)


def _sense(array: xr.DataArray) -> str | None:
    """ "up" or "down", by the attribute ``positive`` or else by the coordinate's names."""
    if (stated := str(array.attrs.get("positive")).casefold()) in ("up", "down"):
        return stated
    for name in (array.attrs.get("standard_name"), array.name):
        if re.match(r"(?i)depth", str(name)):
            return "down"
        if re.match(r"(?i)height|altitude", str(name)):
            return "up"
    return None


def _is_not_a_level(level: xr.DataArray) -> bool:
    """Hybrid levels and a model's reference pressure are often given in hPa or metres too."""
    titles = f"{level.attrs.get('standard_name')} {level.attrs.get('long_name')}".casefold()
    constant = str(level.name).casefold() in ("p0", "ptop", "p_top")
    hybrid = re.search("hybrid|sigma|reference|from.?ground|difference", titles)
    return constant or hybrid is not None or "formula_terms" in level.attrs
