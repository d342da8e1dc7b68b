"""Profiles of departures, with their rejected levels."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from varqc._errors import InputError
from varqc.cost import ObservationSets
from varqc.grids import Grid
from varqc.report._axes import LITERAL, REJECTED, legend, or_new, say_empty, short
from varqc.report._of_arrays import drawable
from varqc.report._products import worst_first
from varqc.report._sampling import spread

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#5d4037")
_MOST_POINTS = 3000
_LINEAR = 5


def plot_profiles(
    result: Any,
    variable: str | None = None,
    *,
    stations: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    grid: Grid | None = None,
    observations: ObservationSets | None = None,
) -> Axes:
    """O − B in units of σ_o against level, with a cross on each rejected level.

    The scale is linear within ±5 and logarithmic beyond, so that gross errors fit.

    Args:
        result: What ``varqc.analyse_dataset`` or ``varqc.analyse`` returned.
        variable: Its name in the feedback. Needed where there are several.
        stations: Those whose profiles are joined by lines and named. The default is the six with
            the worst rejections.
        ax: The axes to draw on. The default is those of a new figure.
        grid, observations: For the result of ``varqc.analyse``, those that it was made with. The
            sets whose operator is an Interpolation are shown. ``variable`` is a key of the state.
    """
    run = drawable(result, grid, observations)
    label = run.label(variable)
    compared = run.of(label)
    vertical = run.vertical(label)
    rows = compared[vertical.is_valid(compared["pressure"].to_numpy())]
    if len(compared) and not len(rows):
        raise InputError(f"{label} has no pressure levels, and so no profiles. Use plot_map.")
    seeds = worst_first(rows) if stations is None else _of_stations(rows, stations)
    ax = or_new(ax)
    ax.set_title(f"{short(label)} profiles", **LITERAL)
    if not len(rows):
        return say_empty(ax, "No observations")
    entries: dict[str, Artist] = {}
    for number, (name, own) in enumerate(_profiles(rows, seeds)):
        if stations is None and number == len(_COLOURS):
            break
        colour = _COLOURS[number % len(_COLOURS)]
        (entries[name],) = ax.plot(own["before"], own["pressure"], ".-", color=colour, zorder=3)
    for name, chosen, style in (
        ("rejected", rows["rejected"], {"marker": "x", "color": REJECTED, "mew": 1.5, "zorder": 4}),
        ("other data", ~rows["rejected"], {"marker": ".", "color": "0.62", "markersize": 3}),
    ):
        own = rows[chosen].sort_values("before")
        shown = own.iloc[spread(len(own), _MOST_POINTS // (6 if name == "rejected" else 1))]
        if len(shown):
            name += f"\n({len(shown):,} of\n{len(own):,})" if len(shown) < len(own) else ""
            (entries[name],) = ax.plot(shown["before"], shown["pressure"], ls="", **style)  # type: ignore[arg-type]
    _departure_scale(ax, rows)
    if vertical.logarithmic:
        _pressure_scale(ax, rows)
    else:
        ax.set_ylabel(f"{vertical.name}, {vertical.units}")
        ax.yaxis.set_inverted(not vertical.increases_upward)
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1.2)
    return ax


def _of_stations(rows: pd.DataFrame, stations: str | Sequence[str]) -> pd.DataFrame:
    wanted = [stations] if isinstance(stations, str) else list(stations)
    known = rows["station"].unique().tolist()
    for name in wanted:
        if name not in known:
            some = ", ".join(repr(station) for station in known[:5])
            raise InputError(f"The station {name!r} has no profile. Give text, such as {some}.")
    return rows[rows["station"].isin(wanted)]


def _profiles(rows: pd.DataFrame, seeds: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The profile of each seed, once: by station, or by place where the name identifies nothing."""
    while len(seeds):
        seed = seeds.iloc[0]
        name, own = short(seed["station"], 12), rows[rows["station"] == seed["station"]]
        if not name or own["pressure"].duplicated().any():
            if np.isfinite(seed["lat"] + seed["lon"]):
                own = own[(own["lat"] == seed["lat"]) & (own["lon"] == seed["lon"])]
            name = f"{name}\n{seed['lat']:.2f}, {seed['lon']:.2f}".strip()
        seeds = seeds[~seeds.index.isin(own.index)]
        yield name, own.sort_values("pressure")


def _departure_scale(ax: Axes, rows: pd.DataFrame) -> None:
    limit = 1.3 * max(rows["before"].abs().max(), _LINEAR)
    ax.set_xscale("symlog", linthresh=_LINEAR, linscale=max(1, np.log10(limit) / 2))
    decades = int(np.log10(limit))
    beyond = [20] if decades < 2 else 10.0 ** np.arange(decades, 1, -max(1, decades // 3))
    ticks = [tick for tick in (2, _LINEAR, *beyond) if tick <= limit]
    ticks = sorted([0, *ticks, *(-tick for tick in ticks)])
    ax.set_xticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    ax.axvspan(-_LINEAR, _LINEAR, color="0.93", zorder=0)
    ax.axvline(0, color="0.5", linewidth=0.6)
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlim=(-limit, limit), xlabel=f"(O − B) / σₒ, logarithmic beyond ±{_LINEAR}")


def _pressure_scale(ax: Axes, rows: pd.DataFrame) -> None:
    top, bottom = rows["pressure"].min() / 1.08, rows["pressure"].max() * 1.08
    usual = np.array([1000, 850, 700, 500, 400, 300, 200, 150, 100, 70, 50, 30, 20, 10, 5, 2, 1])
    levels = usual[(usual >= top) & (usual <= bottom)]
    if bottom / top > 30:
        levels = levels[~np.isin(levels, (850, 700, 400, 150, 70))]
    if levels.size < 2:
        levels = np.unique(rows["pressure"].agg(["min", "max"]))
    ax.set_yscale("log")
    ax.set_yticks(levels, [f"{level:g}" for level in levels])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set(ylim=(bottom, top), ylabel="pressure, hPa")
