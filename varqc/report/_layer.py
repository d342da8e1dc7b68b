"""One horizontal layer of a variable, and the observations that belong to it."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from varqc._arrays import Floats, positive_scalar
from varqc._errors import InputError
from varqc.grids import VerticalCoordinate
from varqc.report._plane import Plane, find_plane
from varqc.report._products import Products


class Layer(NamedTuple):
    name: str
    units: str
    plane: Plane
    fields: dict[str, Floats]
    """The background, the increment and the analysis, on the plane."""
    rows: pd.DataFrame
    """Those that have a position, and are nearer to this level than to any other."""
    level: float | None
    level_units: str
    first_of: dict[Hashable, int]
    """The sizes of any further dimensions, of which this is the first entry."""


def find_layer(run: Products, label: str, level: float | None = None) -> Layer:
    name = run.origins[label][1]
    field, rows = run.analysis[name], run.of(label)
    plane = find_plane(run.analysis, field)
    rows = rows[np.isfinite(rows["lat"] + rows["lon"])]
    (dims, levels), vertical = run.levels(label), run.vertical(label)
    index = {dim: 0 for dim in field.dims if dim not in plane.dims}
    first_of = {d: field.sizes[d] for d in index if d not in dims and field.sizes[d] > 1}
    if levels is None and level is not None:
        raise InputError(f"{label} has no pressure levels. Leave level out.")
    if levels is not None:
        if levels.size > 1:
            rows = rows[vertical.is_valid(rows["pressure"].to_numpy())]
        owner = nearest_level(levels, rows["pressure"].to_numpy(), vertical)
        if level is None:
            rejected, count = (
                np.bincount(o, None, levels.size) for o in (owner[rows["rejected"]], owner)
            )
            usual = np.log(500) if vertical.logarithmic else 0.0
            chosen = np.lexsort((-np.abs(vertical.metric(levels) - usual), count, rejected))[-1]
        else:
            wanted = (
                level
                if level == 0 and not vertical.logarithmic
                else positive_scalar(level, "level")
            )
            chosen = nearest_level(levels, np.array([wanted]), vertical)[0]
        rows, level = rows[owner == chosen], float(levels[chosen])
        index |= dict.fromkeys(dims, chosen)
    analysis, increment = (
        plane.values(run.analysis[key].isel(index)) for key in (name, f"{name}_increment")
    )
    fields = {"background": analysis - increment, "increment": increment, "analysis": analysis}
    return Layer(name, run.units(label), plane, fields, rows, level, vertical.units, first_of)


def nearest_level(levels: Floats, wanted: Floats, vertical: VerticalCoordinate) -> np.ndarray:
    """For each wanted level, the index of the nearest of ``levels``."""
    order = np.argsort(levels)
    rising = vertical.metric(levels[order])
    return order[np.searchsorted((rising[1:] + rising[:-1]) / 2, vertical.metric(wanted))]
