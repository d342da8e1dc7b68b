"""A map's frame: its limits, its shape, its coastlines, and its latitudes and longitudes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from varqc._arrays import Floats
from varqc.report._coastlines import outlines
from varqc.report._plane import Plane, Transform

_STEPS = [1, 2, 3, 5, 6, 9, 10]
_WIDTHS = {"coast": 0.6, "borders": 0.3}


def frame(ax: Axes, plane: Plane) -> None:
    ax.set(xlim=plane.x[[0, -1]], ylim=plane.y[[0, -1]], facecolor="0.85")
    if plane.unproject is None:
        for axis, words in ((ax.xaxis, _longitude), (ax.yaxis, _latitude)):
            axis.set_major_locator(MaxNLocator(6, steps=_STEPS))
            axis.set_major_formatter(words)
        ax.tick_params(labelsize="small")
    else:
        ax.set(xticks=[], yticks=[])
        _graticule(ax, plane, plane.unproject)
    for name, points in outlines(plane).items():
        lines = LineCollection([points], colors="0.25", linewidths=_WIDTHS[name], label=name)
        ax.add_collection(lines, autolim=False)
    # A thin strip is stretched, so that there is something to see.
    ax.set_box_aspect(float(np.clip(plane.aspect * np.ptp(plane.y) / np.ptp(plane.x), 0.45, 1.6)))


def _graticule(ax: Axes, plane: Plane, unproject: Transform) -> None:
    across = (np.linspace(axis[0], axis[-1], 41) for axis in (plane.x, plane.y))
    lon, lat = unproject(*np.meshgrid(*across))
    known = np.isfinite(lon + lat)
    lon, lat = lon[known], lat[known]
    lon = min(lon, lon % 360, key=np.ptp)
    parallels, meridians = (
        np.array(MaxNLocator(6, steps=_STEPS).tick_values(a.min(), a.max())) for a in (lat, lon)
    )
    east = np.linspace(meridians[0], meridians[-1], 400)
    north = np.linspace(max(parallels[0], -89), min(parallels[-1], 89), 400)
    curves = {_latitude(a): (east, np.full(400, a)) for a in parallels[np.abs(parallels) < 90]}
    curves |= {_longitude(a): (np.full(400, a), north) for a in meridians}
    corner, size = np.array([plane.x[0], plane.y[0]]), np.array([np.ptp(plane.x), np.ptp(plane.y)])
    lines, taken = [], [np.array([9.0, 9.0])]
    for words, curve in curves.items():
        line = np.column_stack(plane.project(*curve))
        line[~np.isfinite(line)] = np.nan
        line[1:][np.abs(np.diff(line[:, 0])) > size[0] / 2] = np.nan
        lines.append(line)
        place = _label_place((line - corner) / size, np.array(taken))
        if place is not None:
            taken.append(place)
            x, y = corner + place * size
            ax.text(x, y, words, size="x-small", c="0.15", ha="center", va="center", clip_on=True)
    ax.add_collection(LineCollection(lines, colors="0.3", linewidths=0.4, alpha=0.5), autolim=False)


def _label_place(line: Floats, taken: Floats) -> Floats | None:
    """The free point of a line that is nearest the frame, all in fractions of the frame."""
    margin = (np.minimum(line, 1 - line) - [0.05, 0.025]).min(axis=1)
    gap = (np.abs(line[:, None] - taken) / [0.1, 0.05]).max(axis=2).min(axis=1)
    free = (margin > 0) & (gap > 1)
    return line[free][np.argmin(margin[free] + 0.02 * line[free].sum(1))] if free.any() else None


def _longitude(angle: float, _position: float = 0) -> str:
    east = round((angle + 180) % 360 - 180, 6)
    return f"{abs(east):g}°{'' if east in (0, -180) else 'EW'[int(east < 0)]}"


def _latitude(angle: float, _position: float = 0) -> str:
    north = round(angle, 6)
    return f"{abs(north):g}°{'NS'[int(north < 0)] if north else ''}"
