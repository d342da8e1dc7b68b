"""Positions and heights that seem to follow another convention than the background's."""

import copy

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.estimation import find_ties
from varqc.io import Rows
from varqc.workflow._ground import HEIGHT
from varqc.workflow._model import Variable
from varqc.workflow.read._mistaken_units import FAR_BETTER, background_at, typical_size

_FEWEST = 20
_PLAINLY = 3.0
"""A row plainly fits one place better than another if it gains so many typical misfits there."""
_AT_GREENWICH = 0.5
"""In degrees."""
_UPLAND = 100.0
"""In metres. Over lower ground, the ratio of a station's height to it is mostly chance."""
_IN_FEET = 2.2, 4.5
"""The range of that ratio for elevations in feet. Stations favour valleys, so it is under 3.3."""


def place_warnings(variable: Variable, index: Integers) -> list[str]:
    """Of these rows of one table. A plain mistake raises InputError."""
    return _positions(variable, index) + _minutes(variable.rows[index]) + _feet(variable, index)


def _positions(variable: Variable, index: Integers) -> list[str]:
    rows, axis, grid = variable.rows, variable.axis, copy.copy(variable.grid)
    source, lat, lon = rows.source[index[0]], rows.lat[index], (rows.lon[index] + 180) % 360 - 180
    grid.mask = None
    level = {} if axis is None else {axis.name: axis.values[0]}
    within, swapped, mirrored = (
        grid.contains(lat=north, lon=east, **level).mean()
        for north, east in ((lat, lon), (lon, lat), (lat, -lon))
    )
    if swapped > 0.5 and within < swapped / 4:
        raise InputError(
            f"{source}: latitude and longitude seem to be swapped. {within:.0%} of the rows lie on "
            f"the grid, and {swapped:.0%} would the other way round. Exchange the columns' names."
        )
    warnings = []
    unmasked = grid.contains(**variable.position(index))
    if within < 0.5:
        advice = "Check the positions, and that this is the right background."
        if mirrored > 0.5:
            advice = "They would lie on it if longitudes west of Greenwich were negative."
        warnings.append(f"Most rows of {source} ({1 - within:.0%}) are outside the grid. {advice}")
    elif unmasked.mean() < 0.5 and axis is not None and axis.size > 1:
        warnings.append(
            f"Most rows of {source} ({1 - unmasked.mean():.0%}) are outside the levels of "
            f"{variable.name}, {axis.values.max():g} to {axis.values.min():g} "
            f"{axis.coordinate.units}."
        )
    if (unmasked & ~variable.grid.contains(**variable.position(index))).any():
        warnings.append(
            f"Some rows of {source} lie where {variable.name} is masked or NaN in the background. "
            "Their status is outside."
        )
    may_be_swapped, may_be_mirrored = swapped > 0.9, min(within, mirrored) > 0.5
    if index.size < _FEWEST or variable.is_wind or not (may_be_swapped or may_be_mirrored):
        return warnings

    def misfit(north: Floats, east: Floats) -> Floats:
        return np.abs(rows.value[index, 0] - background_at(variable, index, north, east))

    given, far_better = misfit(lat, lon), f"{source} fits the background far better"
    if may_be_swapped and typical_size(misfit(lon, lat)) < FAR_BETTER * typical_size(given):
        warnings.append(
            f"{far_better} with latitude and longitude swapped. Check the columns' names."
        )
    if (
        may_be_mirrored
        and not find_ties(rows.value[index, 0], given).spike.any()  # dry gauges fit any dry place
        and _lacks_signs(lon, given, misfit(lat, -lon))
    ):
        warnings.append(
            f"{far_better} if many of its longitudes change sign. Those west of Greenwich must be "
            "negative, or over 180."
        )
    return warnings


def _lacks_signs(lon: Floats, given: Floats, mirrored: Floats) -> bool:
    """Whether the rows' misfits say that they lie on the other side of Greenwich.

    All must, unless the network ends just at that meridian, where it may have been folded.
    """
    if typical_size(mirrored) < FAR_BETTER * typical_size(given):
        return True
    margin = _PLAINLY * typical_size(np.fmin(given, mirrored))
    if not (margin > 0 and 0 <= lon.min() < _AT_GREENWICH):
        return False
    west, east = (given - mirrored > margin).sum(), (mirrored - given > margin).sum()
    return bool(west >= max(_FEWEST, east / 2))


def _minutes(rows: Rows) -> list[str]:
    """A warning of positions over many squares of a degree, none of which goes past .59."""
    fractions, squares = np.modf(np.abs(np.c_[rows.lat, (rows.lon + 180) % 360 - 180]).round(4))
    if fractions.max() >= 0.6:
        return []
    if min(len(np.unique(squares, axis=0)), len(np.unique(fractions.round(2)))) < _FEWEST:
        return []
    return [
        f"No position in {rows.source[0]} has a fraction of 0.6 or more, so they seem to be "
        "degrees and minutes. They were read as decimal degrees, up to 45 km out. Convert them."
    ]


def _feet(variable: Variable, index: Integers) -> list[str]:
    """A warning of elevations that are about 3.3 times the height of the model's ground."""
    if (terrain := variable.properties.get(HEIGHT)) is None:
        return []
    rows = variable.rows[variable.inside(index)]
    ground = terrain.at(rows.lat, rows.lon)
    ratio = (rows.elevation / ground.clip(_UPLAND))[(ground > _UPLAND) & (rows.elevation > 0)]
    if ratio.size < _FEWEST or not _IN_FEET[0] < np.median(ratio) < _IN_FEET[1]:
        return []
    return [
        f"The stations of {rows.source[0]} are typically {np.median(ratio):.1f} times as high as "
        "the model's ground. If their elevations are in feet, state that in the column's name, as "
        "in elevation_ft."
    ]
