"""One analysed variable and its observations, as plain arrays. It needs none of the extras."""

import dataclasses
from typing import Any

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.grids import Grid
from varqc.io._records import Field, Rows, Texts
from varqc.operators import Interpolation, Operator, Wind


@dataclasses.dataclass(frozen=True)
class Variable:
    name: str
    fields: tuple[Field, ...]
    """One, or the two components of a wind."""
    rows: Rows
    types: Texts
    """Each row's type of observation."""
    grid_relative: bool = False
    offset: Floats | None = None
    """What is added to the background at each row: the correction for station height."""
    gridded: bool = True
    """False for departures that came with no grid, whose field is zero everywhere."""

    @property
    def grid(self) -> Grid:
        return self.fields[0].grid

    @property
    def quantity(self) -> str | None:
        return self.fields[0].quantity

    @property
    def is_wind(self) -> bool:
        return len(self.fields) > 1

    @property
    def labels(self) -> list[str]:
        """What the outputs call each component."""
        return [f"{self.name}_u", f"{self.name}_v"] if self.is_wind else [self.name]

    def pressure(self, index: Integers) -> Floats | None:
        return None if self.grid.pressure is None else self.rows.pressure[index]

    def operator(self, position: dict[str, Any]) -> Operator:
        """H for increments, in a dict state that is keyed by the fields' names."""
        names = [field.name for field in self.fields]
        if self.is_wind:
            u, v = names
            return Wind(self.grid, u=u, v=v, grid_relative=self.grid_relative, **position)
        return Interpolation(self.grid, variable=names[0], **position)

    def at_rows(self, state: dict[str, Floats], index: Integers) -> Floats:
        """The same H in float64 on the host: (rows, components), and NaN but at ``index``."""
        stencil = self.grid._stencil(**self.rows.position(self.grid, index))
        parts = [stencil.apply(state[field.name].ravel()) for field in self.fields]
        if self.grid_relative:
            angle = self.grid.north_angle(lat=self.rows.lat[index], lon=self.rows.lon[index])
            turned = (parts[0] + 1j * parts[1]) * np.exp(-1j * angle)
            parts = [turned.real, turned.imag]
        result = np.full(self.rows.components.shape, np.nan)
        result[index] = np.stack(parts, axis=-1)
        return result
