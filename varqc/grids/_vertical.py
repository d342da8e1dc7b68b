"""Vertical coordinates, and the axis of levels that a grid has in one of them."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Flags, Floats, is_positive, require
from varqc._errors import InputError
from varqc.grids._stencil import Bracket, bracket, checked_axis


@dataclasses.dataclass(frozen=True)
class VerticalCoordinate:
    """A way to say how high or deep a point is. It serves a grid's levels and observations alike.

    To add a kind, add it to ``VERTICAL_COORDINATES``. Every grid and every operator that takes a
    position then accepts its name as a keyword.

    Attributes:
        name: The keyword by which its values are given, such as ``"pressure"``.
        units: Those of its values.
        increases_upward: Whether a greater value is higher up.
        logarithmic: Whether its metric is the logarithm of a value, and not the value itself.
        metric_units: What a vertical length is measured in, as in "0.5 in ln p".
        typical_length: A vertical length to suggest to a user who has given none.
        is_valid: Which of some values are possible.
        rule: What ``is_valid`` asks, in words that follow "must be".
    """

    name: str
    units: str
    increases_upward: bool
    logarithmic: bool
    metric_units: str
    typical_length: float
    is_valid: Callable[[Floats], Flags] = np.isfinite
    rule: str = "finite"

    def metric(self, values: Floats) -> Floats:
        """The coordinate in which fields are interpolated and errors are correlated.

        It has the shape of ``values``, and is NaN where they have no place on the axis.
        """
        return np.log(np.where(values > 0, values, np.nan)) if self.logarithmic else values


PRESSURE = VerticalCoordinate(
    "pressure",
    units="hPa",
    increases_upward=False,
    logarithmic=True,
    metric_units="ln p",
    typical_length=0.5,
    is_valid=is_positive,
    rule="positive",
)
DEPTH = VerticalCoordinate(
    "depth",
    units="m",
    increases_upward=False,
    logarithmic=False,
    metric_units="metres",
    typical_length=100.0,
    is_valid=lambda depth: np.isfinite(depth) & (depth >= 0),
    rule="zero or more, in metres down from the surface",
)
HEIGHT = VerticalCoordinate(
    "height",
    units="m",
    increases_upward=True,
    logarithmic=False,
    metric_units="metres",
    typical_length=1000.0,
)
VERTICAL_COORDINATES = {coordinate.name: coordinate for coordinate in (PRESSURE, DEPTH, HEIGHT)}


class VerticalAxis:
    """The levels of a grid: valid values of one coordinate, which rise or fall strictly.

    A grid keeps its own as ``grid.vertical``, which is None if it has no levels. To build a grid
    or an operator on an axis of any kind, pass ``**{axis.name: values}``.

    Attributes:
        coordinate: The kind of level, with its units, its direction and its metric.
        name: The coordinate's name.
        values: The levels in the coordinate's units and the field's order, of shape (levels,).
        metric: The same levels in the coordinate's metric, such as ln p.
        size: The number of levels.
    """

    def __init__(self, coordinate: VerticalCoordinate, values: ArrayLike) -> None:
        self.coordinate, self.name = coordinate, coordinate.name
        self.values = checked_axis(values, self.name, at_least=1)
        require(self.values, coordinate.is_valid, self.name, coordinate.rule)
        self.metric, self.size = coordinate.metric(self.values), self.values.size

    def __repr__(self) -> str:
        return f"VerticalAxis({self.name}={self.values.tolist()} {self.coordinate.units})"

    def locate(self, points: Floats) -> Bracket:
        """The levels on either side of each point, weighted linearly in the metric."""
        return bracket(self.metric, self.coordinate.metric(points))


def named_vertical(
    keywords: Mapping[str, ArrayLike | None],
) -> tuple[VerticalCoordinate, ArrayLike] | None:
    """The one coordinate that some keyword arguments give, and its values; or None for none."""
    if unknown := [name for name in keywords if name not in VERTICAL_COORDINATES]:
        raise TypeError(
            f"Unexpected keyword argument {unknown[0]!r}. Levels are given by one of "
            f"{', '.join(VERTICAL_COORDINATES)}."
        )
    given = {name: values for name, values in keywords.items() if values is not None}
    if not given:
        return None
    if len(given) > 1:
        raise InputError(f"Levels are given by {' and '.join(given)}. Give only one of them.")
    name, values = given.popitem()
    return VERTICAL_COORDINATES[name], values
