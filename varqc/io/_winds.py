"""The columns in which a table gives the wind, and the words that stand in them."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from varqc.io._columns import Column, find_column, split_units
from varqc.io._numbers import texts
from varqc.io._units import convertible
from varqc.io._vocabulary import (
    DIRECTION,
    EASTWARD,
    NORTHWARD,
    SPEED,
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


def find_wind(
    names: Sequence[str], wanted: WindNames, source: str
) -> tuple[list[Column], bool] | None:
    """The two columns, and whether they are direction and speed and not u and v."""
    spellings: list[Sequence[Sequence[str]]] = [(DIRECTION, SPEED), (EASTWARD, NORTHWARD)]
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
        if second.name.strip().casefold() == "sknt":
            second = second._replace(units="knot")
        return [first, second], wanted.polar or _is_direction(first)
    return None


def in_figures(direction: pd.Series, speed: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Compass points as degrees, a calm as zeros, and a variable direction as missing."""
    heading, size = texts(direction).astype(str), texts(speed).astype(str)
    calm = (heading.str.casefold() == "calm") | (size.str.casefold() == "calm")
    heading = heading.map(lambda cell: _WORDS.get(cell.casefold(), cell.removesuffix("°")))
    return heading.mask(calm, "0"), size.mask(calm, "0")


def _is_direction(column: Column) -> bool:
    stem = split_units(column.name)[0]
    return stem in DIRECTION or "dir" in stem or convertible(column.units or "m", "degree")
