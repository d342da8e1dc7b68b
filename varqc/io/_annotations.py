"""What a table says of its own values: the size of their errors, and its provider's flags."""

from collections.abc import Sequence

import numpy as np

from varqc.io._columns import Column, find_column
from varqc.io._numbers import MISSING, decimal_mark, numbers, texts
from varqc.io._records import Rows, Table
from varqc.io._units import step_between

_NO_FLAG = MISSING - {"m", "mm", "?"}
"""What stands for an empty cell. Those three are providers' flags as well."""


def annotation(table: Table, name: str, observed: Column) -> Column | None:
    """The column of this name or, as in IODA, the observed variable's in the group of this name."""
    variable = observed.name.partition(" [")[0]
    return find_column(list(table.cells.columns), [f"{name}/{variable}", name], table.source)


def with_errors(
    rows: Rows,
    table: Table,
    column: Column,
    observed: Column,
    units: str | None,
    decimal: str | None,
) -> Rows:
    """The rows with the column ``sigma_o`` in the field's ``units``, which is NaN if missing.

    A column that states no units has those of the observed values.
    """
    cells = table.cells.iloc[:, column.position]
    mark = {"point": ".", "comma": ","}.get(decimal or "") or decimal_mark(
        [], [cells], table.source
    )
    sigma, unreadable = numbers(cells, mark)
    if (stated := column.units or observed.units) and units:
        sigma = sigma * step_between(stated, units, of=f"{column.name} in {table.source}")
    bad = unreadable | (sigma <= 0)
    sigma = np.broadcast_to(np.where(bad, np.nan, sigma)[:, None], rows.value.shape)
    return _blamed(rows, bad, table, column, "a positive error").with_columns(sigma_o=sigma)


def without_flagged(rows: Rows, table: Table, column: Column, accepted: Sequence[str]) -> Rows:
    """The rows, with ``invalid`` for those that have a flag and not one of the ``accepted``."""
    cells, good = texts(table.cells.iloc[:, column.position]), set(map(_flag, accepted))
    refused = [c for c in cells.unique() if _flag(c) not in good and c.casefold() not in _NO_FLAG]
    return _blamed(rows, cells.isin(refused).to_numpy(), table, column, "an accepted flag")


def _flag(cell: str) -> str | float:
    """The same for 1, 01 and 1.0, and for any letter case."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return cell.casefold()


def _blamed(rows: Rows, bad: np.ndarray, table: Table, column: Column, expected: str) -> Rows:
    bad, fault = bad & (rows.status == "used"), rows.fault.copy()
    cells = texts(table.cells.iloc[:, column.position][bad])
    fault[bad] = [f"{column.name} is {cell!r}, which is not {expected}" for cell in cells]
    return rows.with_status("invalid", bad).replace(fault=fault)
