"""Maps of analysis error, side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from varqc._arrays import Flags, Floats
from varqc.grids import LatLonGrid


class Panel(NamedTuple):
    title: str
    error: Floats
    rejected: Flags


def error_maps(
    grid: LatLonGrid, panels: Sequence[Panel], points: Floats, corrupted: Flags, label: str
) -> Figure:
    """One map for each panel, on one colour scale. ``points`` holds longitudes and latitudes."""
    figure = Figure(figsize=(4.6 * len(panels) + 1, 4.7), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    limit = max(np.percentile(np.abs(panel.error), 99.5) for panel in panels)
    for ax, (title, error, rejected) in zip(axes, panels, strict=True):
        shades = ax.pcolormesh(
            grid.lon, grid.lat, error, cmap="RdBu_r", vmin=-limit, vmax=limit, shading="gouraud"
        )
        ax.plot(*points[:, ~corrupted], ".", color="0.35", markersize=3, label="good")
        ax.plot(*points[:, corrupted], "kx", markersize=6, label="corrupted")
        ax.plot(*points[:, rejected], "ko", markersize=12, fillstyle="none", label="rejected")
        ax.set_title(f"{title}: rms {np.sqrt(np.mean(error**2)):.1f}")
        ax.set(xlabel="longitude, °E", xlim=grid.lon[[0, -1]], ylim=grid.lat[[0, -1]])
    axes[0].set_ylabel("latitude, °N")
    figure.colorbar(shades, ax=axes, label=label, extend="both")
    handles, labels = axes[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure
