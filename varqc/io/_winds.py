"""The columns in which a table gives the wind, and the words that stand in them."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from varqc.io._clock import calendar_columns
from varqc.io._columns import Column, find_column, split_units
from varqc.io._numbers import texts
from varqc.io._records import Table
from varqc.io._units import convertible
from varqc.io._vocabulary import (
    DIRECTION,
    EASTWARD,
    NORTHWARD,
    SPEED,
    TOWARDS,
)

_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_WORDS = {point: f"{225 * n}e-1" for n, point in enumerate(_COMPASS.split())}
_WORDS |= dict.fromkeys(("vrb", "var", "variable", "990", "999", "990.0", "999.0"), "")


class WindNames(NamedTuple):
    """What the user called the two columns; nothing, to look for the usual names."""

    names: tuple[str, ...] = ()
    polar: bool = False
    """Whether they are known to be direction and speed."""
    fields: tuple[str, ...] = ()
    """Two more names that the components may have."""


def find_wind(table: Table, wanted: WindNames) -> tuple[list[Column], bool] | None:
    """The two columns, and whether they are direction and speed and not u and v."""
    names, source = list(table.cells.columns), table.source
    for column in filter(None, calendar_columns(table)):  # DD may be the day
        names[column.position] = ""
    towards = [table.meanings[name] for name in TOWARDS if name in table.meanings]
    spellings: list[Sequence[Sequence[str]]] = [(DIRECTION, SPEED), (EASTWARD, NORTHWARD)]
    spellings.append(([*TOWARDS, *towards], SPEED))
    if wanted.fields:
        spellings.insert(0, [(name,) for name in wanted.fields])
    if wanted.names:
        spellings = [[(name,) for name in wanted.names]]
    for pair in spellings:
        first, second = (find_column(names, some, source) for some in pair)
        if first is None or second is None:
            continue
        if _is_direction(second) and not wanted.polar:
            first, second = second, first
        return [first, second], wanted.polar or _is_direction(first)
    return None


def points_downwind(table: Table, direction: Column) -> bool:
    """Whether the column says where the wind or the current goes to, and not whence it comes."""
    stated = [kind for kind, name in table.meanings.items() if name == direction.name]
    stem = stated[0] if stated else split_units(direction.name)[0]
    return stem.endswith(("todirection", "directionto"))


def in_figures(direction: pd.Series, speed: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Compass points as degrees, a calm as zeros, and a variable direction as missing."""
    heading, size = texts(direction).astype(str), texts(speed).astype(str)
    calm = (heading.str.casefold() == "calm") | (size.str.casefold() == "calm")
    heading = heading.map(lambda cell: _WORDS.get(cell.casefold(), cell.removesuffix("°")))
    return heading.mask(calm, "0"), size.mask(calm, "0")


def _is_direction(column: Column) -> bool:
    stem = split_units(column.name)[0]
    return stem in DIRECTION or "dir" in stem or convertible(column.units or "m", "degree")
