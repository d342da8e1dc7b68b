"""The station of each row, spelled alike whichever way its table was saved."""

import re

import numpy as np
import pandas as pd

from varqc.io import _columns
from varqc.io._numbers import MISSING, texts
from varqc.io._records import Table, Texts

_UNKNOWN = MISSING | {"-999", "-9999", "-99999", "99999"}


def stations(table: Table) -> Texts:
    """For each row, the first of its identifiers that is filled in."""
    station = np.full(len(table.cells), "", dtype=object)
    for spelling in _columns.STATION:
        for column in _columns.matching(list(table.cells.columns), spelling):
            codes, cells = pd.factorize(texts(table.cells.iloc[:, column.position]))
            labels = np.array([_label(cell) for cell in cells], object)
            station = np.where(station == "", labels[codes], station)
    return station


def _label(cell: str) -> str:
    """The same for 03005, '03005, ="03005" and 3005.0."""
    label = re.sub(r"""^'|^="(.*)"$|[.,]0$""", r"\1", cell).lstrip("0")
    return "" if label.casefold() in _UNKNOWN else label
