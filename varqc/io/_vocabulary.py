"""What quantities, coordinates and columns are called in CF, GRIB, BUFR, IODA and people's tables.

Names are compared by ``plain``. The spellings of units are in ``_units``.
"""

import re


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def plain(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


# The columns of a table, each with its likeliest name first.
LATITUDE = _words("lat latitude")
LONGITUDE = _words("lon longitude long lng")
LEVELS = {
    "pressure": _words(
        "pressure airpressure pressurelevel plev pres press level lev isobaricinhpa p"
    ),
    "depth": _words("depth depthbelowwatersurface depthbelowsea deph"),
    "height": _words("height heightaboveground heightagl agl"),
}
"""By the name of the vertical coordinate."""
ALTITUDE = _words("altitude alt heightabovesea geopotentialheight geopotential")
SEA_PRESSURE = _words("pres presadjusted seawaterpressure seapressure pressure")
LEVEL_NUMBER = _words("level lev modellevel")
ELEVATION = _words("elevation stationelevation stationheight elev altitude alt")
STATION = _words(
    "stationid stationidentification station stid stn id callsign icao wmo wmoid stationnumber "
    "stationname platformnumber shipid buoyid floatid aircraftid tailnumber icao24 "
    "flight flightid flightnumber"
)
NETWORK = _words(
    "network networkid net provider source operator type obstype observationtype reporttype report "
    "stationtype platform platformtype sensor sensortype instrument"
)
TIME = _words(
    "datetime validtime obstime observationtime timeobs timestamp time valid datetimeobs "
    "reporttime dattim"
)
DATE = _words("date obsdate validdate yyyymmdd yyyymmddhh yyyymmddhhmm")
CALENDAR = (_words("year yyyy yr yy"), _words("month mon mo"), _words("day dy dd da"))
DAY_OF_YEAR = _words("dayofyear doy jday julianday")
HOUR, MINUTE, ZONE = _words("hour hr hh hhmm"), _words("minute"), _words("timezone tz utcoffset")
DIRECTION = _words("winddirection winddir windfromdirection wdir direction drct dd")
TOWARDS = _words("windtodirection winddirectionto")
SPEED = _words("windspeed wspd speed sknt sped smph ff")
EASTWARD = _words("u uwind windu uwnd eastwardwind windeastward windeastwardat10m")
NORTHWARD = _words("v vwind windv vwnd northwardwind windnorthward windnorthwardat10m")

IMPLIED_UNITS = {
    **dict.fromkeys(_words("tmpf dwpf"), "degF"),
    **dict.fromkeys(_words("tmpc dwpc"), "degC"),
    **dict.fromkeys(_words("tmpk dwpk"), "K"),
    **{"sknt": "knot", "smph": "mph", "relh": "%", "alti": "inHg", "p01i": "inch", "p01m": "mm"},
}
"""The units that these names have in GEMPAK and at the Iowa Environmental Mesonet."""
IOWA_UNITS = {"sped": "mph", "gust": "knot", "mslp": "hPa", "feel": "degF"}
"""Those that hold only at the Mesonet, whose tables have the columns ``station`` and ``valid``."""

COLUMN_OF_STANDARD_NAME = {
    "time": "time",
    "air_pressure": "pressure",
    "depth": "depth",
    "surface_altitude": "elevation",
    "eastward_wind": "eastward_wind",
    "northward_wind": "northward_wind",
    "wind_from_direction": "wind_direction",
    "wind_speed": "wind_speed",
}

# The standard names of a wind's components, each u followed by its v.
GRID_WINDS = _words("x_wind y_wind grid_eastward_wind grid_northward_wind")
WINDS = ("eastward_wind", "northward_wind", *GRID_WINDS)

QUANTITIES = {
    "height": ("m", _words("geopotential_height geopotential"), _words("gh z zg hgt height")),
    "temperature": ("K", _words("air_temperature"), _words("t ta air temp temperature")),
    "wind": ("m s-1", WINDS, ()),
}
"""Those that have radiosonde tables and take part in balance: the SI unit, the standard names, and
the names that suffice for a field with no standard name."""

_SYNONYMS = {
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
    "surface_altitude": "orog orography terrain topo topography hsurf surface_geopotential",
    "land_area_fraction": "lsm sftlf landmask landfrac fr_land land_binary_mask land_sea_mask",
    "sea_surface_temperature": "sst tos analysed_sst",
    "wind_speed": "ws wspd si10 10si sfcwind",
}
_MEANINGS = {plain(n): plain(first) for first, some in _SYNONYMS.items() for n in some.split()}


def meaning(name: str) -> str:
    """The same word for all the names of one quantity, such as t and airTemperature."""
    return _MEANINGS.get(plain(name), plain(name))
