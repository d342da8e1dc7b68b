"""What a user can set, how it is written, and which value holds where.

A setting is one entry in ``_keys``, which makes it a TOML key, a flag and a keyword.
"""

from varqc.settings._file import Names, Selector
from varqc.settings._keys import (
    CHECKS,
    COMMAND_KEYS,
    GROUPS,
    KEYS,
    MARINE_CHECKS,
    PLAIN_VARQC,
    RUN,
    SIZES,
    TYPE,
    VARIABLE,
    Key,
    flag,
    with_flag,
)
from varqc.settings._kinds import POWERS, ByLevel, suggestion
from varqc.settings._record import AS_ASKED
from varqc.settings._schedules import SCHEDULES
from varqc.settings._settings import UNTYPED, Choices, Settings, schedule_of
from varqc.settings._shapes import (
    OF_POTENTIALS,
    OF_STATIONS,
    OF_THE_ROWS,
    PLAIN_SHAPES,
    Shape,
    of_the_field,
    of_the_rows,
    shapes_as_text,
)
from varqc.settings._stretch import stretch_as_text

__all__ = [
    "AS_ASKED",
    "CHECKS",
    "COMMAND_KEYS",
    "GROUPS",
    "KEYS",
    "MARINE_CHECKS",
    "OF_POTENTIALS",
    "OF_STATIONS",
    "OF_THE_ROWS",
    "PLAIN_SHAPES",
    "PLAIN_VARQC",
    "POWERS",
    "RUN",
    "SCHEDULES",
    "SIZES",
    "TYPE",
    "UNTYPED",
    "VARIABLE",
    "ByLevel",
    "Choices",
    "Key",
    "Names",
    "Selector",
    "Settings",
    "Shape",
    "flag",
    "of_the_field",
    "of_the_rows",
    "schedule_of",
    "shapes_as_text",
    "stretch_as_text",
    "suggestion",
    "with_flag",
]
