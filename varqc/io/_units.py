"""Units as meteorologists write them. UDUNITS does the arithmetic."""

import re
import unicodedata

import cf_units
import numpy as np

from varqc._arrays import Floats
from varqc._constants import GRAVITY
from varqc._errors import InputError

# UDUNITS would read several of these as something else: C as coulomb, mb as millibarn, ms as
# millisecond. These are also the only endings of a column's name that are taken for units.
_SPELLINGS = {
    "Pa": "pa pascal pascals n/m2",
    "hPa": "hpa mb mbar millibar millibars hectopascal hectopascals",
    "kPa": "kpa",
    "dbar": "dbar decibar decibars",
    "inch_Hg": "inhg",
    "mm_Hg": "mmhg",
    "K": "k degk kelvin degreesk degreek degreeskelvin degreekelvin kelvins",
    "degC": "c degc celsius degreesc degreec degreescelsius degreecelsius degcelsius centigrade",
    "degF": "f degf fahrenheit degreesf degreef degreesfahrenheit",
    "m": "m gpm meter meters metre metres geopotentialmeters geopotentialmetres mofwaterequivalent",
    "m2 s-2": "m2/s2 m2s-2 m2s2",
    "dam": "dam gpdm gpdam",
    "km": "km",
    "cm": "cm",
    "mm": "mm",
    "inch": "in inch inches",
    "mm h-1": "mm/h mm/hr mmh mmhr mmh-1 mmhr-1 mm/hour mmperhour",
    "mm day-1": "mm/d mm/day mmd mmday mmd-1 mmday-1 mmperday",
    "inch h-1": "in/h in/hr inhr",
    "kg m-2": "kg/m2 kgm2 kgm-2 l/m2",
    "cm s-1": "cm/s cms cms-1",
    "ug m-3": "ug/m3 ugm3 ugm-3 μg/m3 μgm3 μgm-3",
    "mg m-3": "mg/m3 mgm3 mgm-3",
    "ppm": "ppm ppmv",
    "ppb": "ppb ppbv",
    "1e-3": "psu pss pss78 pss-78",
    "ft": "ft feet",
    "m s-1": "ms m/s ms-1 mps m/sec meters/second meterspersecond metrespersecond",
    "km h-1": "kmh km/h kph",
    "knot": "kt kts kn knot knots",
    "mile h-1": "mph",
    "percent": "% pct percent",
    "0.125": "okta oktas octa octas",
    "g kg-1": "g/kg gkg gkg-1",
    "kg kg-1": "kg/kg kgkg kgkg-1 (0-1)",
    "radian": "radian radians",
    "degree": "deg degree degrees degn dege degreesnorth degreeseast degreenorth degreeeast "
    "degt degtrue degreetrue degreestrue",
}
_CANONICAL = {spelling: unit for unit, some in _SPELLINGS.items() for spelling in some.split()}

_WATER = (("mm", "kg m-2"), ("mm s-1", "kg m-2 s-1"))
"""Pairs of units in which an amount of water has the same number."""
_SNOW_DEPTH = re.compile(r"(?i)\S*(snow.?(depth|height)|snwd|snod)")
"""Snow is far lighter than water, so its depth does not give its mass."""
_REFERENCE_SALINITY = 35.16504 / 35
"""In g/kg for each unit of practical salinity (TEOS-10)."""
_BY_VOLUME = re.compile(r"pp[mb]v?|[nuμ]?mol(e)?/?mol(e)?(-1)?")
_BY_MASS = re.compile(r"[kmuμ]?g/?(kg|m3|m-3).*")


def is_sea_pressure(units: str) -> bool:
    return _CANONICAL.get(_key(units)) == "dbar"


def is_angle(units: str) -> bool:
    return _CANONICAL.get(_key(units)) in ("degree", "radian")


def cf_spelling(units: str) -> str:
    """As they are, if UDUNITS reads them as varqc does; or else in a spelling that it would."""
    meant = _parse(units)
    return units if meant is None or _udunits(units) == meant else _CANONICAL[_key(units)]


def is_known_spelling(text: str) -> bool:
    return _key(text) in _CANONICAL


def convertible(source: str, target: str) -> bool:
    units = _parse(source), _parse(target)
    return units[0] is not None and units[1] is not None and units[0].is_convertible(units[1])


def convert(values: Floats, source: str, target: str, *, of: str) -> Floats:
    """``values`` in the ``target`` units.

    Height and geopotential convert to each other, and so do a depth and a mass of water. ``of``
    names the quantity.
    """
    if source == target:
        return values
    if (factor := _between_salinities(source, target)) is not None:
        return factor * values
    keys = [_key(source), _key(target)]
    if any(_BY_VOLUME.fullmatch(a) and _BY_MASS.fullmatch(b) for a, b in (keys, keys[::-1])):
        raise InputError(
            f"The units {source!r} of {of} cannot be converted to {target!r}: one is by volume and "
            "the other by mass. Convert the column with the gas's molar mass."
        )
    have, want = _parse(source), _parse(target)
    if have is not None and want is not None:
        if have.is_convertible(want):
            return np.asarray(have.convert(np.asarray(values, dtype=float), want))
        if convertible(source, "m") and convertible(target, "m2 s-2"):
            return convert(GRAVITY * convert(values, source, "m", of=of), "m2 s-2", target, of=of)
        if convertible(source, "m2 s-2") and convertible(target, "m"):
            return convert(convert(values, source, "m2 s-2", of=of) / GRAVITY, "m", target, of=of)
        for depth, mass in () if _SNOW_DEPTH.match(of) else _WATER:
            if convertible(source, depth) and convertible(target, mass):
                return convert(convert(values, source, depth, of=of), mass, target, of=of)
            if convertible(source, mass) and convertible(target, depth):
                return convert(convert(values, source, mass, of=of), depth, target, of=of)
    raise InputError(
        f"The units {source!r} of {of} cannot be converted to {target!r}. Check that it is the "
        "right quantity, and that both units are spelled as in the CF conventions."
    )


def step_between(source: str, target: str, *, of: str) -> float:
    """A difference of one ``source`` unit, in the ``target`` units: 1 °C is 1 K, and not 274.15."""
    zero, one = convert(np.array([0.0, 1.0]), source, target, of=of)
    return float(one - zero)


def in_degrees(angle: Floats, units: str | None) -> Floats:
    """A latitude or longitude in degrees north or east, whatever its column's name states."""
    key = _key(units or "")
    if key in ("rad", "radian", "radians"):
        return np.degrees(angle)
    return -angle if re.fullmatch("(deg(rees?)?)?(w|west|s|south)", key) else angle


def _between_salinities(source: str, target: str) -> float | None:
    """CF gives a salinity of 35 the units 1e-3 or 1, and people psu. None for other units."""
    keys = [_key(source), _key(target)]
    practical = [_CANONICAL.get(key) == "1e-3" for key in keys]
    absolute = [_CANONICAL.get(key) == "g kg-1" for key in keys]
    if any(practical) and any(absolute):
        return _REFERENCE_SALINITY if practical[0] else 1 / _REFERENCE_SALINITY
    saline = [
        given or key in ("1e-3", "0001", "ppt") for given, key in zip(practical, keys, strict=True)
    ]
    alike = all(is_saline or key == "1" for is_saline, key in zip(saline, keys, strict=True))
    return 1.0 if any(saline) and alike else None


def _key(text: str) -> str:
    text = text.replace("⁻", "-")
    return re.sub(
        r"[\s_*^.]",
        "",
        re.sub("°", "deg", unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()),
    )


def _parse(text: str) -> cf_units.Unit | None:
    return _udunits(_CANONICAL.get(_key(text), text))


def _udunits(text: str) -> cf_units.Unit | None:
    try:
        with cf_units.suppress_errors():
            return cf_units.Unit(text)
    except ValueError:
        return None
