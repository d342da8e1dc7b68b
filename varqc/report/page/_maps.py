"""What the page's map needs of each variable: its plane, its levels and its fields."""

import itertools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.report._coastlines import outlines
from varqc.report._plane import Plane, find_plane, plane_around
from varqc.report._products import Products
from varqc.report._sampling import spread
from varqc.report.page._frames import Frame
from varqc.report.page._packing import listed, quantised

MOST_VALUES = 1_500_000
"""Of all the fields together."""
MOST_LEVELS, _MOST_FRAMES = 40, 48
_WIDEST, _NARROWEST = 450, 60


class Map(NamedTuple):
    plane: Plane
    levels: Floats | None
    """Those that can be chosen. A row belongs to the nearest."""
    content: dict[str, Any]
    notes: list[str]


def most_frames(run: Products) -> int:
    """How many times and members there is room for."""
    return int(np.clip(MOST_VALUES // (_layers(run) * _NARROWEST**2), 1, _MOST_FRAMES))


def map_of(run: Products, label: str, frames: list[Frame]) -> Map:
    if run.analysis is None:
        return _without_fields(run.of(label), [])
    name = run.origins[label][1]
    field = run.analysis[name]
    side = min(math.isqrt(MOST_VALUES // (_layers(run) * len(frames))), _WIDEST)
    try:
        plane = find_plane(run.analysis, field, max(side, 2))
    except InputError as error:
        return _without_fields(run.of(label), [str(error)])

    vertical_dims, levels = run.levels(label)
    chosen = np.zeros(1, int) if levels is None else spread(levels.size, MOST_LEVELS)
    others = [dim for dim in field.dims if dim not in (*plane.dims, *vertical_dims)]
    layers = []
    for frame, level in itertools.product(frames, chosen):
        index = frame.selection(field, others) | dict.fromkeys(vertical_dims, level)
        layers.append(_layer(run, name, plane, index))

    notes = []
    if (nodes := math.prod(field.sizes[dim] for dim in plane.dims)) > plane.nodes.size:
        notes.append(f"The map is thinned from the grid's {nodes:,} points.")
    if levels is not None and levels.size > chosen.size:
        notes.append(f"It offers {chosen.size} of the {levels.size} levels.")
    if label != run.origins[label][0] and run.setting(label, "", "frame") == "grid":
        notes.append("The field's winds lie along the grid. Stations' are eastward and northward.")
    return Map(plane, None if levels is None else levels[chosen], {"layers": layers}, notes)


def geometry(plane: Plane) -> dict[str, Any]:
    """The axes and the outlines of a plane."""
    lines = {
        name: {"x": quantised(points[:, 0]), "y": quantised(points[:, 1])}
        for name, points in outlines(plane).items()
    }
    return {
        "x": listed(plane.x),
        "y": listed(plane.y),
        "degrees": plane.unproject is None,
        "aspect": plane.aspect,
        "outlines": lines,
    }


def _layers(run: Products) -> int:
    """How many horizontal fields one frame has."""
    if run.analysis is None:
        return 1
    count = 0
    for label, (_, name) in run.origins.items():
        levels, kinds = run.levels(label)[1], 3 if f"{name}_error" in run.analysis else 2
        count += kinds * (1 if levels is None else min(levels.size, MOST_LEVELS))
    return count


def _layer(run: Products, name: str, plane: Plane, index: dict[Hashable, int]) -> dict[str, Any]:
    """The page adds the increment to the background, which gives it the analysis."""
    analysis, increment = (
        plane.values(run.analysis[key].isel(index)) for key in (name, f"{name}_increment")
    )
    fields = {"background": analysis - increment, "increment": increment}
    if f"{name}_error" in run.analysis:
        fields["error"] = plane.values(run.analysis[f"{name}_error"].isel(index))
    return {kind: quantised(values) for kind, values in fields.items()}


def _without_fields(rows: pd.DataFrame, notes: list[str]) -> Map:
    """The stations alone, on their most frequent levels."""
    levels = rows["pressure"].value_counts().index[:MOST_LEVELS].to_numpy(float)
    plane = plane_around(rows["lon"].to_numpy(), rows["lat"].to_numpy())
    return Map(plane, np.sort(levels) if levels.size else None, {"layers": []}, notes)
