"""report.html: one file, with no script and no request to anywhere else."""

import base64
import functools
import io
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from varqc._errors import InputError
from varqc.report import _tables
from varqc.report._axes import SIZE
from varqc.report._cost import plot_cost
from varqc.report._departures import plot_departures
from varqc.report._fields import MOST_POINTS, draw_map
from varqc.report._layer import find_layer
from varqc.report._products import Products
from varqc.report._profiles import plot_profiles
from varqc.report._tables import note, text

# Fixed margins, since an automatic layout would double the time.
_PLOT, _WITH_KEY, _MAP = (0.12, 0.12, 0.85, 0.8), (0.11, 0.12, 0.69, 0.8), (0.08, 0.12, 0.75, 0.8)
_SHOWN = ("settings", "solver", "history", "counts", "departures", "invalid", "warnings")
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: white;
  max-width: 1240px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; margin-bottom: .2em }
h2 { font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid #ccc }
nav a { margin-right: 1em; color: #1f6fb2; display: inline-block }
.note { color: #555; max-width: 60em }
.warning { background: #fff4d6; border-left: 4px solid #e69f00; padding: .5em .8em }
.figures { display: grid; gap: .5em; margin-top: 1em; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(min(440px, 100%), 1fr)) }
img { width: 100%; max-width: 704px }
.table { overflow: auto }
.long { max-height: 42em; border: 1px solid #ccc }
table { border-collapse: collapse; font-size: .92em }
th, td { padding: .2em .7em; text-align: left; border-bottom: 1px solid #e4e4e4 }
th { position: sticky; top: 0; background: #f0f0f0; white-space: nowrap }
td { white-space: pre-wrap; max-width: 50em; vertical-align: top }
h1, p, td { overflow-wrap: break-word }
.n { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
@media print { .table { max-height: none; overflow: visible } nav { display: none } }
</style>"""


def html(
    analysis: xr.Dataset,
    feedback: pd.DataFrame,
    summary: dict[str, Any],
    rows: pd.DataFrame | None = None,
) -> str:
    """The text of report.html, to be saved as UTF-8.

    Args:
        analysis, feedback, summary: The three products of a run.
        rows: One row for each of feedback's, in its order, with the columns ``lat`` and ``lon``
            in degrees, ``pressure`` in hPa (NaN where there is none), and ``station`` and ``type``
            as text ("" where there is none), and perhaps ``sigma_b``, the whole background error
            at the row. Pass it: without it, types are unknown, and places
            are read only from plain numbers under the usual column names. The public plots look
            for the same table in the result's attribute ``_rows``.
    """
    run = Products(analysis, feedback, summary, rows)
    title = f"Analysis of {', '.join(run.settings['variables'])}"
    title += f" at {run.settings['time']} UTC".replace("T", " ", 1) if run.settings["time"] else ""
    tally = ", ".join(f"{n:,} {status}" for status, n in summary["counts"].items() if n)
    sections = list(_sections(run))
    links = "".join(f'<a href="#s{i}">{text(name)}</a>' for i, (name, _) in enumerate(sections))
    parts = [
        f"{_HEAD}\n<title>{text(title)}</title></head><body>\n<h1>{text(title)}</h1>",
        note(f"{tally or 'No observations'}. Made by varqc {summary['varqc_version']}."),
        f"<nav>{links}</nav>",
        *(f'<p class="warning">{text(message)}</p>' for message in summary["warnings"]),
        *(f'<h2 id="s{i}">{text(name)}</h2>\n{body}' for i, (name, body) in enumerate(sections)),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _sections(run: Products) -> Iterator[tuple[str, str]]:
    summary = run.summary
    winds = note("A wind counts twice, as u and as v.") * (
        len(run.origins) > len(run.settings["variables"])
    )
    yield "Counts", _tables.counts(run) + winds
    key = "O is observed, B the background, A the analysis, and PGE the probability of gross error."
    yield "Rejections", note(key) + _tables.rejections(run)
    for label in run.origins:
        units = run.units(label)
        yield f"{label}, {units}" if units else label, _variable(run, label)
    cost = _picture(functools.partial(plot_cost, run), _PLOT)
    jump = note("J jumps where a stage starts, because the penalty changes.")
    yield "Minimisation", f'<div class="figures">{cost}<div>{_tables.solver(run)}{jump}</div></div>'
    if summary["invalid"]:
        faults = [[one["source"], one["line"], one["reason"]] for one in summary["invalid"]]
        yield "Invalid rows", _tables.capped(["file", "line", "reason"], faults, 100)
    for name, content in summary.items():
        listed = [] if name in _SHOWN or name.startswith("varqc_") else _tables.entries(content)
        if lines := list(listed):
            yield name.replace("_", " ").capitalize(), _tables.capped(["entry", "value"], lines)
    yield "Settings", _tables.capped(["setting", "value"], list(_tables.entries(run.settings)))


def _variable(run: Products, label: str) -> str:
    rows, pictures, notes = run.of(label), [], []
    try:
        layer = find_layer(run, label)
    except InputError as error:
        notes.append(str(error))
    else:
        for kind in ("background", "analysis", "increment"):
            pictures.append(_picture(functools.partial(draw_map, layer, kind), _MAP))
        if layer.level is not None and len(layer.rows) < len(rows):
            most = "rejections" if rows["rejected"].any() else "observations"
            level = f"{layer.level:g} {layer.level_units}"
            notes.append(f"The maps are of {level}, the level with the most {most}.")
        for dim, size in layer.first_of.items():
            notes.append(f"The maps show the first {dim} of {size:,}.")
        nodes = math.prod(run.analysis.sizes[dim] for dim in layer.plane.dims)
        if nodes > layer.plane.nodes.size:
            notes.append(f"The maps are thinned from the grid's {nodes:,} points.")
        if any((layer.rows["status"] == status).sum() > n for status, n in MOST_POINTS.items()):
            notes.append("The maps show a sample of the observations; the histogram has them all.")
    if unplaced := int((rows["lat"] + rows["lon"]).isna().sum()):
        notes.append(f"The maps leave out {unplaced:,} observations whose places were not given.")
    if label != run.origins[label][0] and run.setting(label, "", "frame") == "grid":
        notes.append("The maps' winds lie along the grid. Departures are eastward and northward.")
    if len(rows):
        pictures.append(_picture(functools.partial(plot_departures, run, label), _PLOT))
    if rows["pressure"].nunique() > 1:
        pictures.append(_picture(functools.partial(plot_profiles, run, label), _WITH_KEY))
    figures = f'<div class="figures">{"".join(pictures)}{_tables.scores(run, label)}</div>'
    return _tables.statistics(run, label) + note(" ".join(notes)) * bool(notes) + figures


def _picture(draw: Callable[..., Axes], box: tuple[float, float, float, float]) -> str:
    """As a PNG with a palette, which is a third of the size."""
    figure = Figure(figsize=SIZE, dpi=110)
    figure.set_layout_engine("none")
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        title = draw(ax=figure.add_axes(box)).get_title()
        canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
    image = image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    # The paper's white comes out averaged with its neighbours, and would show against the page.
    image.putpalette([255 if value > 250 else value for value in image.getpalette() or []])
    image.save(file, "png")
    encoded = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{text(title)}" src="data:image/png;base64,{encoded}">'
