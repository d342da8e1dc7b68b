"""Observations, whatever they were read from: a file's cells, and one variable's rows."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from varqc._arrays import Flags, Floats, Integers
from varqc._threads import in_parallel
from varqc.io._times import NO_TIME, Times

STATUSES = (
    "used",
    "rejected",
    "passive",
    "missing",
    "outside",
    "other_time",
    "duplicate",
    "invalid",
)

REPORT_WINDOW = 3.0
"""Hours. WMO reports and IODA give the minute of each measurement, which is seldom on the hour."""

_MANY_ROWS = 100_000

Texts = NDArray[np.object_]


@dataclasses.dataclass(frozen=True)
class Table:
    """The cells of one file or DataFrame, as they came."""

    source: str
    cells: pd.DataFrame
    lines: Integers
    """Each row's line or record in the file, from 1, or its position in the DataFrame, from 0."""
    faults: dict[int, str] = dataclasses.field(default_factory=dict)
    """Why a row could not be split into cells, by its position."""
    warnings: list[str] = dataclasses.field(default_factory=list)
    window: float = 0.0
    """The hours either side of the analysis time to take reports from, if the user gives none."""
    meanings: dict[str, str] = dataclasses.field(default_factory=dict)
    """The column that holds each quantity, where the format says."""
    aloft: Flags | None = None
    """Which rows are from the free air and not from the surface, where the format says."""
    path: Path | None = None


@dataclasses.dataclass(frozen=True)
class Rows:
    """The observations of one variable. Each stage of a run updates ``status`` or adds ``columns``.

    Every array has an entry for each row on its first axis.
    """

    value: Floats
    """In the field's units, of shape (rows, components). A wind's are eastward and northward."""
    lat: Floats
    lon: Floats
    level: Floats
    """In the units of the variable's vertical coordinate; NaN where it has none."""
    elevation: Floats
    """The station's, in metres; NaN where unknown."""
    time: Times
    """NaT where unknown."""
    station: Texts
    """Empty where unknown."""
    type: Texts
    """Its type of observation in the settings; empty for none."""
    status: Texts
    """One of ``STATUSES``. It is ``"used"`` until something speaks against the row."""
    fault: Texts
    """Why the row is invalid; empty if it is not."""
    source: Texts
    line: Integers
    number: Integers
    """Its position among the rows of all the tables."""
    columns: dict[str, Floats] = dataclasses.field(default_factory=dict)
    """What has been found out, such as ``background`` and ``pge``, each in the shape of value."""

    @classmethod
    def missing(cls, table: Table, components: int) -> Self:
        """The rows of a table, with nothing read from them."""
        size = len(table.cells)
        lat, lon, level, elevation = np.full((4, size), np.nan)
        words = dict.fromkeys(("station", "type", "fault"), "")
        words |= {"status": "missing", "source": table.source}
        return cls(
            np.full((size, components), np.nan),
            lat,
            lon,
            level,
            elevation,
            np.full(size, NO_TIME),
            line=table.lines,
            number=np.arange(size),
            columns={},
            **{name: np.array([word], object).repeat(size) for name, word in words.items()},
        )

    @classmethod
    def none(cls, components: int = 1) -> Self:
        return cls.missing(Table("", pd.DataFrame(), np.zeros(0, int)), components)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of each part in turn. A column is NaN for the parts that lack it."""
        names = dict.fromkeys(name for part in parts for name in part.columns)
        if len(filled := [part for part in parts if len(part)]) == 1:  # which needs no copy
            return filled[0].replace(columns={k: filled[0].column(k) for k in names})
        return cls(
            **{k: np.concatenate([getattr(part, k) for part in parts]) for k in _ARRAYS},
            columns={k: np.concatenate([part.column(k) for part in parts]) for k in names},
        )

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Integers | Flags) -> Self:
        arrays = [*(getattr(self, name) for name in _ARRAYS), *self.columns.values()]
        each = in_parallel if np.size(index) > _MANY_ROWS else map
        taken: list[Any] = list(each(lambda array: array[index], arrays))
        return type(self)(
            **dict(zip(_ARRAYS, taken, strict=False)),
            columns=dict(zip(self.columns, taken[len(_ARRAYS) :], strict=True)),
        )

    def replace(self, **arrays: Any) -> Self:
        return dataclasses.replace(self, **arrays)

    def with_columns(self, **columns: Floats) -> Self:
        return self.replace(columns=self.columns | columns)

    def rejecting(self, flags: Flags) -> Self:
        """These rows, with ``rejected`` for those that are flagged and in use."""
        return self.with_status("rejected", flags & (self.status == "used"))

    def with_status(self, status: str, flags: Flags) -> Self:
        """These rows, with this status for those that are flagged."""
        return self.replace(status=np.where(flags, np.array(status, object), self.status))

    def column(self, name: str) -> Floats:
        """The column of this name, or NaN if there is none."""
        return self.columns[name] if name in self.columns else np.full(self.value.shape, np.nan)

    def having(self, *statuses: str) -> Integers:
        """The positions of the rows that have one of these statuses."""
        return np.flatnonzero(self._has(*statuses))

    def _has(self, *statuses: str) -> Flags:
        # pandas looks each text up once, where NumPy would compare it with every status.
        return pd.Index(self.status, object, copy=False).isin(statuses)

    @property
    def usable(self) -> Flags:
        """Which rows could be read, have a value, and belong to the time of their case."""
        return ~self._has("missing", "other_time") & (self.fault == "")

    @property
    def first_guess(self) -> Floats:
        """H(x_b) plus any bias that the row is known to have, of shape (rows, components)."""
        return self.columns["background"] + np.nan_to_num(self.columns.get("bias", 0))

    def with_more_bias(self, bias: Floats) -> Self:
        """These rows with so much added to the column ``bias``, except where it is NaN."""
        before = self.column("bias")
        return self.with_columns(
            bias=np.where(np.isnan(bias), before, np.nan_to_num(before) + bias)
        )

    @property
    def departure(self) -> Floats:
        """y less the ``first_guess``."""
        return self.value - self.first_guess

    @property
    def hours(self) -> Floats:
        """The time in hours since 1970."""
        return (self.time - np.datetime64(0, "s")) / np.timedelta64(1, "h")


_ARRAYS = [field.name for field in dataclasses.fields(Rows) if field.name != "columns"]
