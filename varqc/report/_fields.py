"""Maps of the background, the increment and the analysis, with the observations on them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from varqc._errors import InputError
from varqc.cost import ObservationSets
from varqc.grids import Grid
from varqc.report._axes import LITERAL, REJECTED, legend, or_new, short
from varqc.report._graticule import frame
from varqc.report._layer import Layer, find_layer
from varqc.report._of_arrays import drawable
from varqc.report._products import worst_first
from varqc.report._sampling import spread

KINDS = ("background", "increment", "analysis")
MOST_POINTS = {"used": 3000, "passive": 1000, "rejected": 500}
_MOST_NAMES = 10
_CROWD = 100
_DOUBT = LinearSegmentedColormap.from_list("doubt", ["white", "#ffd23f", "#f3722c", REJECTED])
_FIELD = ListedColormap(colormaps["GnBu"](np.linspace(0.03, 0.78, 256)))
_INCREMENT = ListedColormap(colormaps["PRGn"](np.linspace(0.1, 0.9, 256)))


def plot_map(
    result: Any,
    variable: str | None = None,
    *,
    kind: str = "increment",
    level: float | None = None,
    ax: Axes | None = None,
    grid: Grid | None = None,
    observations: ObservationSets | None = None,
) -> Axes:
    """A field, with its observations coloured by PGE, or by weight where they have no PGE.

    Args:
        result: What ``varqc.analyse_dataset`` or ``varqc.analyse`` returned.
        variable: Its name in the feedback, such as ``"wind_u"``. Needed where there are several.
        kind: ``"background"``, ``"increment"`` or ``"analysis"``.
        level: In hPa. The grid's nearest level is shown, with the observations nearest to it.
            The default is the level with the most rejections.
        ax: The axes to draw on. The default is those of a new figure.
        grid, observations: For the result of ``varqc.analyse``, those that it was made with. The
            sets whose operator is an Interpolation are shown. ``variable`` is a key of the state.
    """
    if kind not in KINDS:
        raise InputError(f"kind is {kind!r}. Choose from {', '.join(KINDS)}.")
    run = drawable(result, grid, observations)
    return draw_map(find_layer(run, run.label(variable), level), kind, or_new(ax))


def draw_map(layer: Layer, kind: str, ax: Axes) -> Axes:
    _shade(ax, layer, kind)
    frame(ax, layer.plane)
    if len(layer.rows):
        _observations(ax, layer)
    title = f"{short(layer.name)} {kind}" + (
        "" if layer.level is None else f" at {layer.level:g} {layer.level_units}"
    )
    title += "".join(f", first {short(dim)} of {n}" for dim, n in layer.first_of.items())
    ax.set_title(title, **LITERAL)
    return ax


def _shade(ax: Axes, layer: Layer, kind: str) -> None:
    """The background and the analysis share a scale, and the increment's is centred on zero."""
    fields, signed = layer.fields, kind == "increment"
    pair = (fields[kind], -fields[kind]) if signed else (fields["background"], fields["analysis"])
    known = np.concatenate([values[np.isfinite(values)] for values in pair])
    if not known.size:
        return
    low, high = known.min(), known.max()
    if high - low <= 1e-12 * abs(high):
        low, high = low - 1, high + 1
    bounds = MaxNLocator(12 if signed else 18, steps=[1, 2, 5, 10], symmetric=signed).tick_values(
        low, high
    )
    if signed:  # Zero is the middle of a band, so that the far field is blank.
        step = bounds[1] - bounds[0]
        bounds = list(np.arange(bounds[0] - step / 4, bounds[-1] + step / 2, step / 2))
    colours = _INCREMENT if signed else _FIELD
    shades = ax.contourf(layer.plane.x, layer.plane.y, fields[kind], bounds, cmap=colours)
    ticks = MaxNLocator(7, steps=[1, 2, 5, 10])
    bar = ax.figure.colorbar(shades, cax=ax.inset_axes((1.03, 0.38, 0.035, 0.62)), ticks=ticks)
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    bar.set_label(short(layer.units), size="small", **LITERAL)
    bar.ax.tick_params(labelsize="small")


def _observations(ax: Axes, layer: Layer) -> None:
    rows = layer.rows
    x, y = layer.plane.project(rows["lon"].to_numpy(), rows["lat"].to_numpy())
    rows = rows.assign(x=x, y=y, doubt=rows["pge"].fillna(1 - rows["weight"]))
    active = rows["pge"][rows["status"] != "passive"]
    by_weight = bool(len(active) and active.isna().all())
    small = float(np.clip(6000 / len(rows), 5, 24))
    entries: dict[str, Artist] = {}
    for status, marker, size in (
        ("passive", "^", small),
        ("used", "o", small),
        ("rejected", "D", 36),
    ):
        own = rows[rows["status"] == status].sort_values("doubt", kind="stable")
        if not len(own):
            continue
        shown = own.iloc[spread(len(own), MOST_POINTS[status])]
        colours = "0.6" if status == "passive" else _DOUBT(shown["doubt"].to_numpy())
        size = size if len(shown) < _CROWD else min(size, 2 * small)
        style: dict[str, Any] = {
            "marker": marker,
            "zorder": 3 + 2 * (status == "rejected"),
            "label": status,
        }
        ax.scatter(shown["x"], shown["y"], size, facecolors=colours, ec="0.1", lw=0.4, **style)
        face = {"passive": "0.6", "used": "white", "rejected": REJECTED}[status]
        count = f"{len(shown):,} of {len(own):,}" if len(shown) < len(own) else f"{len(own):,}"
        entries[f"{count} {status}"] = Line2D([], [], ls="", mfc=face, mec="0.1", mew=0.5, **style)
    below = (0.5, -0.07 if layer.plane.unproject is None else 0)
    options = {"frameon": False, "handletextpad": 0.1, "columnspacing": 1}
    legend(ax, entries, loc="upper center", bbox_to_anchor=below, ncols=3, **options)
    scale = ScalarMappable(Normalize(0, 1), _DOUBT.reversed() if by_weight else _DOUBT)
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0, 0.035, 0.28)), ticks=[0, 0.5, 1])
    mixed = "PGE, or\n1 − weight" if active.isna().any() else "PGE"
    bar.set_label("weight" if by_weight else mixed, size="small")
    bar.ax.tick_params(labelsize="small")
    if rows["rejected"].sum() < _CROWD:
        _name_the_worst(ax, worst_first(rows))


def _name_the_worst(ax: Axes, rows: pd.DataFrame) -> None:
    """Each name takes a free corner of its marker, and is left out if there is none."""
    named = np.flatnonzero(rows["station"] != "")[:_MOST_NAMES]
    places = ax.transLimits.transform(rows[["x", "y"]].to_numpy(float))
    taken = [Bbox([place - 0.01, place + 0.01]) for place in places]
    backing = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.8}
    for row, place in zip(rows.iloc[named].itertuples(), places[named], strict=True):
        name = short(row.station, 14)
        for side in np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)]):
            far = place + side * (0.02 + 0.023 * len(name), 0.06)
            room = Bbox(np.sort([place + 0.015 * side, far], axis=0))
            if far.min() > 0 and far.max() < 1 and not room.count_overlaps(taken):
                taken.append(room)
                ax.annotate(
                    name,
                    (row.x, row.y),
                    tuple(side * (5, 3)),
                    textcoords="offset points",
                    ha="left" if side[0] > 0 else "right",
                    va="bottom" if side[1] > 0 else "top",
                    size="small",
                    color="black",
                    bbox=backing,
                    zorder=4,
                    **LITERAL,
                )
                break
