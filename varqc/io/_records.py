"""A background and its observations as plain arrays, whatever they were read from."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from varqc._arrays import Floats, Integers
from varqc.grids import Grid

if TYPE_CHECKING:
    import pandas as pd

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

Texts = NDArray[Any]


@dataclasses.dataclass(frozen=True)
class Table:
    source: str
    cells: "pd.DataFrame"
    lines: Integers
    """Each row's line or record in the file, from 1, or its position in the DataFrame, from 0."""
    faults: dict[int, str] = dataclasses.field(default_factory=dict)
    """Why a row could not be split into cells, by its position."""
    warnings: list[str] = dataclasses.field(default_factory=list)
    window: float = 0.0
    """The hours either side of the analysis time to take reports from, if the user gives none."""
    meanings: dict[str, str] = dataclasses.field(default_factory=dict)
    """The column that holds each quantity, where the format says."""
    aloft: bool | None = None
    """Whether these are soundings or surface reports, where the format says."""
    path: Path | None = None


@dataclasses.dataclass(frozen=True)
class Field:
    name: str
    values: Floats
    """In the grid's shape."""
    grid: Grid
    quantity: str | None = None
    """``"height"``, ``"temperature"`` or ``"wind"``, where it is known to be one of them."""
    per_si_unit: float = 1.0
    """A difference of one metre, kelvin or metre a second, in the field's units."""
    units: str | None = None


@dataclasses.dataclass(frozen=True)
class Rows:
    """Observations of one variable, with an entry in each array for every input row."""

    lat: Floats
    lon: Floats
    pressure: Floats
    """In hPa; NaN where the field has no levels."""
    value: Floats
    """In the field's units. For a wind, eastward and northward, of shape (rows, 2)."""
    elevation: Floats
    """The station's, in metres; NaN where it is not needed."""
    station: Texts
    """Empty where unknown."""
    status: Texts
    """``"used"`` until something speaks against the row."""
    source: Texts
    line: NDArray[Any]
    """Where in its source the row is."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    @property
    def components(self) -> Floats:
        """``value``, of shape (rows, components)."""
        return self.value if self.value.ndim > 1 else self.value[:, None]

    def position(self, grid: Grid, index: Any = ...) -> dict[str, Any]:
        names = ("lat", "lon") if grid.pressure is None else ("pressure", "lat", "lon")
        return {name: getattr(self, name)[index] for name in names}
