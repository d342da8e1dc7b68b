"""Depths and heights in the form that the estimator takes, which is that of pressures."""

from typing import NamedTuple, Self

import numpy as np

from varqc._arrays import Floats
from varqc.estimation import PlainFit
from varqc.workflow._model import Variable


class LevelScale(NamedTuple):
    """A level z in metres stands as the pressure exp(z / ``unit``), so that ln p is linear in z."""

    unit: float | None
    """In metres; None where the levels are pressures already."""

    @classmethod
    def of(cls, variable: Variable) -> Self:
        """The unit gives the data about the spread that soundings have in ln p."""
        if variable.axis is None or variable.axis.coordinate.logarithmic:
            return cls(None)
        levels = variable.rows.level[variable.taking_part]
        return cls(float(max(levels.std(), np.abs(levels).max() / 100, 1e-3)) if levels.size else 1)

    def pressure(self, level: Floats | None) -> Floats | None:
        return level if level is None or self.unit is None else np.exp(level / self.unit)

    def length(self, metres: float | None) -> float | None:
        return metres if metres is None or self.unit is None else metres / self.unit

    def log_pressure(self, level: Floats) -> Floats:
        return np.log(level) if self.unit is None else level / self.unit

    def in_metres(self, length: float) -> float:
        """A fitted vertical length, in the variable's own coordinate."""
        return length * (self.unit or 1)

    def levels(self, fit: PlainFit) -> Floats:
        """Likewise the levels of a fit that has some."""
        levels = fit.layout.levels
        assert levels is not None
        return levels if self.unit is None else (self.unit * np.log(levels)).round(6) + 0.0
