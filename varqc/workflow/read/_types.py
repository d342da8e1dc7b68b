"""Sorting the rows of tables into the types of observation that the settings name."""

import fnmatch
import re
from collections.abc import Mapping, Sequence

import numpy as np

from varqc._arrays import Flags
from varqc._errors import InputError
from varqc.grids import Box
from varqc.io import Rows, Table, columns_named, find_column, texts
from varqc.settings import Selector, suggestion


def is_source(source: str, patterns: Sequence[str]) -> bool:
    """Whether a pattern matches the end of a table's path. With no patterns, every table does."""
    path, *wanted = (text.replace("\\", "/").casefold() for text in (source, *patterns))
    return not wanted or any(_matches(f"/{path}", pattern) for pattern in wanted)


def require_hectopascals(selectors: Mapping[str, Selector]) -> None:
    """Raise if a type's range of levels cannot be one of pressure."""
    for name, selector in selectors.items():
        for level in selector.pressure:
            if not 0 <= level <= 1200:
                raise InputError(
                    f"types.{name}.pressure is {level:g}, but must be from 0 to 1200 hPa."
                )


def with_types(rows: Rows, tables: Sequence[Table], selectors: Mapping[str, Selector]) -> Rows:
    """The rows of all the tables, each with the first type that it meets."""
    headers = [column for table in tables for column in table.cells.columns]
    types = rows.type.copy()
    for name, selector in reversed(list(selectors.items())):
        for column in selector.where:
            if not columns_named(headers, column):
                raise InputError(
                    f"The type {name} selects by {column!r}, but no table has that column. "
                    f"{suggestion(column, dict.fromkeys(headers))}"
                )
        met = np.concatenate([np.zeros(0, bool), *(_members(selector, one) for one in tables)])
        if selector.pressure:
            low, high = selector.pressure
            met &= (rows.level >= low * (1 - 1e-6)) & (rows.level <= high * (1 + 1e-6))
        types[met & Box(selector.lat, selector.lon).contains(rows.lat, rows.lon)] = name
    return rows.replace(type=types)


def _matches(path: str, pattern: str) -> bool:
    pattern = pattern.removeprefix("./").lstrip("/")
    tail = "/".join(path.split("/")[-pattern.count("/") - 1 :])
    return tail == pattern or fnmatch.fnmatchcase(tail, pattern)


def _members(selector: Selector, table: Table) -> Flags:
    """Which rows of the table have the type's source and values."""
    chosen = np.full(len(table.cells), is_source(table.source, selector.source))
    for name, wanted in selector.where.items():
        column = find_column(list(table.cells.columns), [name], table.source)
        if column is None:
            return np.zeros_like(chosen)
        cells = texts(table.cells.iloc[:, column.position])
        exact = {_plain(text) for text in wanted}
        patterns = [text.casefold() for text in wanted if "*" in text or "?" in text]
        met = [cell for cell in cells.unique() if _plain(cell) in exact]
        for pattern in patterns:
            met += [c for c in cells.unique() if fnmatch.filter({c.casefold(), _plain(c)}, pattern)]
        chosen &= cells.isin(met).to_numpy()
    return chosen


def _plain(text: str) -> str:
    """The same for 03005, 3005 and 3005.0, and for any letter case."""
    whole = re.fullmatch(r"0*(\d+)(?:[.,]0*)?", text)
    return whole[1] if whole else text.casefold()
