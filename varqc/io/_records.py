"""A background and its observations as plain arrays, whatever they were read from."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from varqc._arrays import Floats
from varqc.grids import Grid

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

Texts = NDArray[Any]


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
