"""Which field each GRIB message belongs to, where in that field, and what the field is called."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import eccodes  # type: ignore[import-untyped]
import numpy as np

from varqc.io._grib_grids import is_grid_relative

PRESSURE = "isobaricInhPa"
_ISOBARIC, _POTENTIAL_VORTICITY = 100, 109  # code table 4.5
_WINDS = {"u": 0, "u10": 0, "u100": 0, "u200": 0, "v": 1, "v10": 1, "v100": 1, "v200": 1}
_QUALIFIERS = {
    "param": "paramId",
    "constituent": "constituentType",
    "aerosol": "aerosolType",
    "size": "scaledValueOfFirstSize",
    "wavelength": "scaledValueOfFirstWavelength",
    "band": "scaledValueOfCentralWaveNumber",
    "derived": "derivedForecast",
    "percentile": "percentileValue",
    "probability": "probabilityType",
    "lower": "scaledValueOfLowerLimit",
    "upper": "scaledValueOfUpperLimit",
    "tile": "tileIndex",
    "direction": "directionNumber",
    "frequency": "frequencyNumber",
}
"""The keys by which the templates of section 4 tell apart quantities that have one name."""


class Kind(NamedTuple):
    """What the messages of one field share."""

    name: str
    level_type: str
    step_type: str
    grid: str
    qualifiers: tuple[str, ...]
    """Such as "constituent5", or "" for each that the template lacks."""
    period: str = ""
    layer: str = ""


class Place(NamedTuple):
    """Where in its field a message belongs."""

    number: int | None
    valid_time: np.datetime64
    level: float


class Entry(NamedTuple):
    kind: Kind
    place: Place
    offset: tuple[int, int]
    """That of its message in the file, and its position among the fields of that message."""


def identify(message: Any) -> tuple[Kind, Place]:
    name = message["cfVarName"]
    if name == "unknown":
        parts = ("discipline", "parameterCategory", "parameterNumber", "indicatorOfParameter")
        numbers = (message.message_get(key, int, None) for key in parts)
        name = "_".join(["unknown", *(str(n) for n in numbers if n is not None)])
    stated = {word: _integer(message, key) for word, key in _QUALIFIERS.items()}
    qualifiers = tuple("" if value is None else f"{word}{value}" for word, value in stated.items())
    level_type, level, bottom = _level(message)
    step_type = message.message_get("stepType", str, "instant")
    period = "" if step_type == "instant" else _period(message)
    layer = "" if bottom is None else f"{level:g}_{bottom:g}"
    kind = Kind(name, level_type, step_type, message["md5GridSection"], qualifiers, period, layer)
    # A satellite's product has no step, and so only the time of section 1.
    clock = "validity" if eccodes.codes_is_defined(message.codes_id, "validityDate") else "data"
    day, hour = f"{message[f'{clock}Date']:08}", f"{message[f'{clock}Time']:04}"
    time = np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:]}T{hour[:2]}:{hour[2:]}", "s")
    return kind, Place(message.message_get("number", int, None), time, level)


def attributes(message: Any, kind: Kind) -> dict[str, Any]:
    stated = {
        "long_name": message["name"],
        "units": message["units"],
        "standard_name": message["cfName"],
        "GRIB_shortName": message["shortName"],
        "GRIB_typeOfLevel": kind.level_type,
    }
    relative = is_grid_relative(message)
    if relative is not None:
        stated["GRIB_uvRelativeToGrid"] = int(relative)
    if kind.name in _WINDS:
        pair = ("x_wind", "y_wind") if relative else ("eastward_wind", "northward_wind")
        stated["standard_name"] = pair[_WINDS[kind.name]]
    return {key: value for key, value in stated.items() if value != "unknown"}


def grouped(entries: Sequence[Entry]) -> dict[Kind, list[Entry]]:
    """The entries of each field.

    Totals since the start of a forecast are one field, though their periods differ, and so are
    the layers of the soil. Periods or layers make separate fields only where two share a place.
    """
    families = collections.defaultdict(list)
    for entry in entries:
        families[entry.kind._replace(period="", layer="")].append(entry)
    fields = collections.defaultdict(list)
    for family, members in families.items():
        periods = {(one.place, one.kind.layer, one.kind.period) for one in members}
        layers = {(one.place, one.kind.layer) for one in members}
        by_period = len(periods) > len(layers)
        by_layer = len(layers) > len({one.place for one in members})
        for entry in members:
            period = entry.kind.period if by_period else ""
            layer = entry.kind.layer if by_layer else ""
            fields[family._replace(period=period, layer=layer)].append(entry)
    return fields


def names(kinds: Sequence[Kind]) -> dict[Kind, str]:
    """``t`` is on pressure levels, if any is. The others are ``t_tropopause``, ``tp_6h``, …"""

    def endings(kind: Kind) -> list[str]:
        level_type = "" if kind.level_type == PRESSURE else kind.level_type
        step_type = "" if kind.step_type == "instant" else kind.step_type
        return [level_type, step_type, *kind.qualifiers, kind.layer, kind.period]

    named = {}
    for kind in kinds:
        rivals = {other: endings(other) for other in kinds if other.name == kind.name}
        parts = [kind.name]
        for position, ending in enumerate(rivals[kind]):
            alike = {other: own for other, own in rivals.items() if own[position] == ending}
            if ending and len(alike) < len(rivals):
                parts.append(ending)
            rivals = alike
        if len(rivals) > 1:
            parts.append(f"grid{list(rivals).index(kind) + 1}")
        named[kind] = "_".join(parts)
    return named


def _integer(message: Any, key: str) -> int | None:
    """None if the template lacks the key, or its value is missing."""
    if not eccodes.codes_is_defined(message.codes_id, key):
        return None
    value = np.ravel(message.message_get(key, int))[0]
    return None if value == eccodes.CODES_MISSING_LONG else int(value)


def _level(message: Any) -> tuple[str, float, float | None]:
    """The kind of level, its value, and that of the second surface if it is a layer."""
    level_type = message.message_get("typeOfLevel", str, "unknown")
    level, bottom = message.message_get("level", float, 0.0), None
    surface = _integer(message, "typeOfFirstFixedSurface") if message["edition"] == 2 else None
    if surface is None:
        if "Layer" in level_type:
            bottom = message.message_get("bottomLevel", float, None)
        level /= 100 if level_type == "isobaricInPa" else 1
    elif surface != _POTENTIAL_VORTICITY:
        # ecCodes cuts its own key to a whole number.
        top, bottom = (_surface(message, which) for which in ("First", "Second"))
        level = top or 0.0
    if level_type == "unknown" and surface is not None:
        level_type = f"surface{surface}"
    return PRESSURE if level_type == "isobaricInPa" else level_type, level, bottom


def _surface(message: Any, which: str) -> float | None:
    """In the units of code table 4.5, but for pressure in hPa."""
    keys = ("type", "scaleFactor", "scaledValue")
    kind, scale, value = (_integer(message, f"{key}Of{which}FixedSurface") for key in keys)
    if kind in (None, 255) or value is None:
        return None
    return float(f"{value}e{-(scale or 0) - (2 if kind == _ISOBARIC else 0)}")


def _period(message: Any) -> str:
    """How long a total, a mean or an extreme was taken over: "6h" or "15min"."""
    message["stepUnits"] = "m"
    minutes = message.message_get("endStep", int) - message.message_get("startStep", int)
    return f"{minutes}min" if minutes % 60 else f"{minutes // 60}h"
