"""The quantities that have physical bounds, and the transforms that suit them."""

import re
from typing import NamedTuple

import numpy as np

from varqc.io._background import Field
from varqc.io._units import convert, convertible
from varqc.io._vocabulary import plain


class Nature(NamedTuple):
    """What is known of a quantity that is never negative."""

    standard_names: str
    """A pattern for the whole of them."""
    names: str
    """Usual names, which count only for a field with no standard name."""
    transform: str = "none"
    is_fraction: bool = False


_RAIN = Nature(
    r"(\w+_)?(precipitation|rainfall|snowfall)_(amount|flux|rate)",
    "tp pr prate apcp precip precipitation prcp rain rainfall rainrate rainfallamount rr tprate",
    "sqrt",
)
_CONCENTRATION = Nature(
    r"(mass|mole|number)_(concentration|fraction)_of_\w+",
    "pm25 pm2p5 pm10 no2 so2 o3 chl chla chlora",
    "log",
)
_HUMIDITY = Nature("relative_humidity", "r2 2r rh rh2m rhum hur hurs relh", is_fraction=True)
_NATURES = (
    _RAIN,
    _CONCENTRATION,
    _HUMIDITY,
    Nature(
        r"(lwe_thickness_of_)?surface_snow_(thickness|amount)",
        "sd sde snd snw snod snowh snowdepth swe weasd",
        "sqrt",
    ),
    Nature(
        r"\w+_area_fraction(_in_atmosphere_layer)?",
        "siconc sic icec aice seaice iceconc tcc clt snowc",
        is_fraction=True,
    ),
    Nature(
        r"specific_humidity|humidity_mixing_ratio|wind_speed(_of_gust)?|sea_ice_thickness|"
        r"visibility_in_air|sea_surface_wave_significant_height|"
        r"volume_fraction_of_condensed_water_in_soil|mass_content_of_water_in_soil(_layer)?",
        "q2 2sh hus huss spfh shum si10 10si wspd sfcwind sithick swh vis visibility "
        "swvl1 swvl2 swvl3 swvl4 soilw mrso mrsos soilmoisture",
    ),
)
_BY_UNITS = {
    "mmh": _RAIN,
    "mmh1": _RAIN,
    "mmhr": _RAIN,
    "ugm3": _CONCENTRATION,
    "ppb": _CONCENTRATION,
}
_SLACK = 0.01
"""The share of its largest value by which packing or a model may take a field below zero."""
_OVERSHOOT = 0.1
"""The share by which a model's fraction may pass the whole, as its humidity does in fog."""


def physical_settings(field: Field) -> dict[str, float | str]:
    """The bounds that a field is known to have and the transform that suits it, as settings.

    A bound that the field itself breaks is none, since the field is then not what it seems.
    """
    if (nature := _nature(field)) is None:
        return {}
    values = field.values[np.isfinite(field.values)]
    least, most = values.min(initial=0), values.max(initial=0)
    if least < -_SLACK * most:
        return {}
    found: dict[str, float | str] = {"lower": 0.0}
    if nature.transform != "none":
        found["transform"] = nature.transform
    saturates = nature is not _HUMIDITY or field.grid.vertical is None  # aloft it passes 100%
    if nature.is_fraction and saturates and convertible(field.units or "", "percent"):
        whole = float(convert(np.array(100.0), "percent", field.units or "", of=field.name))
        if most <= (1 + _OVERSHOOT) * whole:
            found["upper"] = float(f"{whole:.6g}")
    return found


def is_over_a_period(field: Field) -> bool:
    """Whether it is a sum, a mean or an extreme, whose time stands for a whole period."""
    attributes = field.array.attrs
    stated = re.search(r"time:\s*(?!point)\w", str(attributes.get("cell_methods", "")))
    in_grib = attributes.get("GRIB_stepType", "instant") != "instant"
    return bool(stated) or in_grib or _nature(field) is _RAIN


def _nature(field: Field) -> Nature | None:
    if stated := field.standard_name:
        if re.search("anomaly|tendency|difference|change", stated):
            return None
        return next((one for one in _NATURES if re.fullmatch(one.standard_names, stated)), None)
    named = (one for one in _NATURES if plain(field.known_as) in one.names.split())
    return next(
        named, _BY_UNITS.get(plain(re.sub("[µμ]", "u", field.units or "").replace("³", "3")))
    )
