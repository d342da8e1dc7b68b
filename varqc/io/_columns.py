"""Finding a table's columns by name, and the units that the names state."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from varqc._errors import InputError
from varqc.io._units import is_known_spelling
from varqc.io._vocabulary import IMPLIED_UNITS, IOWA_UNITS, LATITUDE, LONGITUDE, plain

_FALLS = re.compile(r"(?i)rain|pre?ci?p|snow|depth|swe")


class Column(NamedTuple):
    position: int
    name: str
    units: str | None


def split_units(name: str) -> tuple[str, str | None]:
    """``"mslp_hPa"`` and ``"MSLP [hPa]"`` both give ``("mslp", "hPa")``."""
    if bracketed := re.fullmatch(r"(.+?)\s*[\[(]\s*(.+?)\s*[\])]", name.strip()):
        return _plain(bracketed[1]), bracketed[2]
    # A total's period may come after its units, as in rain_mm_24h.
    period = re.search(r"(?i)[\s_]\d+\s?(h|hr|min|d)$", name.strip())
    head, tail = (name.strip()[: period.start()], period[0]) if period else (name.strip(), "")
    for gap in re.finditer(r"(?<=\w)[\s_,/-]+", head):
        stem, ending = head[: gap.start()], head[gap.end() :]
        # The "in" of sw_in or temp_in is no inch.
        if is_known_spelling(ending) and (ending.casefold() != "in" or _FALLS.search(stem)):
            return _plain(stem + tail), ending
    return _plain(name), None


def columns_named(names: Sequence[str], wanted: str, *, every: bool = False) -> list[Column]:
    """The columns with this name. Those with units as well count if there is none, or ``every``."""
    implied = _implied_units(names)
    columns = [
        Column(i, name, split_units(name)[1] or implied.get(name.strip().casefold()))
        for i, name in enumerate(names)
    ]
    exact = [column for column in columns if column.name.strip() == wanted]
    alike = [column for column in columns if _plain(column.name) == _plain(wanted)]
    with_units = [column for column in columns if split_units(column.name)[0] == _plain(wanted)]
    return [*alike, *with_units] if every else exact or alike or with_units


def find_column(names: Sequence[str], spellings: Iterable[str], source: str) -> Column | None:
    """The column with the first of ``spellings`` that the table uses."""
    for spelling in spellings:
        found = columns_named(names, spelling)
        if len(found) > 1:
            raise InputError(
                f"{source} has {len(found)} columns that could be {spelling!r}: "
                f"{', '.join(repr(column.name) for column in found)}. Rename all but one."
            )
        if found:
            return found[0]
    return None


def is_header(cells: Sequence[str]) -> bool:
    stems = {split_units(cell)[0] for cell in cells}
    return not stems.isdisjoint(LATITUDE) and not stems.isdisjoint(LONGITUDE)


def is_row_of_units(header: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether the row has no number, and has degrees or nothing under the latitude."""
    units = [_bare(cell) for cell in cells]
    under = [u for name, u in zip(header, units, strict=True) if split_units(name)[0] in LATITUDE]
    return (
        not any(re.match(r"[+-]?[.,]?\d", cell) and cell != "1" for cell in units)
        and all(cell in ("", "-", "°") or is_known_spelling(cell) for cell in under)
        and any(len(cell) > 1 and is_known_spelling(cell) for cell in units)
    )


def with_units(name: str, units: str) -> str:
    stated = _bare(units) not in ("", "-") and split_units(name)[1] is None
    return f"{name} [{_bare(units)}]" if stated else name


def _implied_units(names: Sequence[str]) -> dict[str, str]:
    """GEMPAK has SPED in m/s. The Mesonet, which calls its times valid, has it in mph."""
    words = {word for name in names for word in re.findall("[a-z]+", name.casefold())}
    return IMPLIED_UNITS | (IOWA_UNITS if {"station", "valid"} <= words else {})


def _bare(units: str) -> str:
    return units.strip(" #[]()")


def _plain(name: str) -> str:
    return plain(name).removesuffix("utc")
