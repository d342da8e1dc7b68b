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
    "inch_Hg": "inhg",
    "mm_Hg": "mmhg",
    "K": "k degk kelvin degreesk degreek degreeskelvin degreekelvin kelvins",
    "degC": "c degc celsius degreesc degreec degreescelsius degreecelsius degcelsius centigrade",
    "degF": "f degf fahrenheit degreesf degreef degreesfahrenheit",
    "m": "m gpm meter meters metre metres geopotentialmeters geopotentialmetres",
    "m2 s-2": "m2/s2 m2s-2 m2s2",
    "dam": "dam gpdm gpdam",
    "km": "km",
    "mm": "mm",
    "ft": "ft feet",
    "m s-1": "ms m/s ms-1 mps m/sec meters/second meterspersecond metrespersecond",
    "km h-1": "kmh km/h kph",
    "knot": "kt kts kn knot knots",
    "mile h-1": "mph",
    "percent": "% pct percent",
    "g kg-1": "g/kg gkg gkg-1",
    "kg kg-1": "kg/kg kgkg kgkg-1 (0-1)",
    "radian": "radian radians",
    "degree": "deg degree degrees degn dege degreesnorth degreeseast degreenorth degreeeast",
}
_CANONICAL = {spelling: unit for unit, some in _SPELLINGS.items() for spelling in some.split()}


def is_known_spelling(text: str) -> bool:
    return _key(text) in _CANONICAL


def convertible(source: str, target: str) -> bool:
    units = _parse(source), _parse(target)
    return units[0] is not None and units[1] is not None and units[0].is_convertible(units[1])


def convert(values: Floats, source: str, target: str, *, of: str) -> Floats:
    """``values`` in the ``target`` units. Height and geopotential convert to each other."""
    if source == target:
        return values
    have, want = _parse(source), _parse(target)
    if have is not None and want is not None:
        if have.is_convertible(want):
            return np.asarray(have.convert(np.asarray(values, dtype=float), want))
        if convertible(source, "m") and convertible(target, "m2 s-2"):
            return convert(GRAVITY * convert(values, source, "m", of=of), "m2 s-2", target, of=of)
        if convertible(source, "m2 s-2") and convertible(target, "m"):
            return convert(convert(values, source, "m2 s-2", of=of) / GRAVITY, "m", target, of=of)
    raise InputError(
        f"The units {source!r} of {of} cannot be converted to {target!r}. Check that it is the "
        "right quantity, and that both units are spelled as in the CF conventions."
    )


def in_degrees(angle: Floats, units: str | None) -> Floats:
    """A latitude or longitude in degrees north or east, whatever its column's name states."""
    key = _key(units or "")
    if key in ("rad", "radian", "radians"):
        return np.degrees(angle)
    return -angle if re.fullmatch("(deg(rees?)?)?(w|west|s|south)", key) else angle


def _key(text: str) -> str:
    text = text.replace("⁻", "-")
    return re.sub(
        r"[\s_*^.]",
        "",
        re.sub("°", "deg", unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()),
    )


def _parse(text: str) -> cf_units.Unit | None:
    try:
        with cf_units.suppress_errors():
            return cf_units.Unit(_CANONICAL.get(_key(text), text))
    except ValueError:
        return None
