"""What a field or a column is, under the names that CF, GRIB, BUFR and IODA give it."""

import re

_OTHER_NAMES = {
    "air_temperature": "t ta air tmp temp temperature t2m 2t t2 tas air_temperature_at_2m",
    "dew_point_temperature": "td dpt d2m 2d td2m dewpoint dew_point_temperature_at_2m",
    "virtual_temperature": "tv vtmp virtual_temperature_at_2m",
    # Height and geopotential are one, since their units tell them apart.
    "geopotential_height": "z gh zg hgt geopotential",
    "relative_humidity": "r rh rhum hur hurs r2 2r rh2m relative_humidity_at_2m",
    "specific_humidity": "q hus shum spfh huss q2 sh2 2sh specific_humidity_at_2m",
    "air_pressure_at_mean_sea_level": "msl mslp slp psl pmsl prmsl mslet sea_level_pressure "
    "air_pressure_at_sea_level pressure_reduced_to_mean_sea_level",
    "surface_air_pressure": "sp ps psfc station_pressure surface_pressure",
    "sea_surface_temperature": "sst tos",
    "wind_speed": "ws wspd si10 10si sfcwind",
}


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


_MEANINGS = {_key(n): _key(first) for first, some in _OTHER_NAMES.items() for n in some.split()}


def meaning(name: str) -> str:
    """The same for all the names of one quantity, such as t, air_temperature and airTemperature."""
    return _MEANINGS.get(_key(name), _key(name))
