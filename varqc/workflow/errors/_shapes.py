"""The shapes of error that a variable might have, and those that its departures support."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.covariance import Kernel, unresolved
from varqc.estimation import (
    FEWEST_DATA,
    MORE_THAN_CHANCE,
    Candidates,
    PlainFit,
    fit_shapes,
    longest_length,
)
from varqc.grids import EARTH_RADIUS, nearest, unit_vectors
from varqc.settings import OF_STATIONS, OF_THE_ROWS, Shape, of_the_rows
from varqc.workflow._ground import HEIGHT, Gridded, StationGround
from varqc.workflow._model import Data, Variable
from varqc.workflow.errors._covariances import direct_view
from varqc.workflow.errors._gaps import spread
from varqc.workflow.errors._offsets import Shared
from varqc.workflow.errors._terms import term_of

_RUNG = 100.0
"""SOAR lengths are this many km times a power of √2, so that hours often share the size of B."""
_STEP, _MOST_STEPS = 2**1.5, 6
"""The ratio between the lengths on offer. Each one that is kept costs a square root."""
_SHORTEST = 0.5
"""In cells of the grid. What is shorter counts as an error of representativeness."""
_LOCAL_SCALES = (1 / 4, 1 / 16, 1 / 64)
"""In cells likewise: the scales on offer for such an error that neighbours share."""
_LARGEST_STATION = 0.25
_REACH = 3.0
"""In widths of a small network: the length over which its mean departure is taken to hold."""
_HEIGHT_SCALES = (250.0, 700.0)
_LAND_SCALE = 0.5
"""As a share of the range of the land's fraction, which may be in percent."""


Refit = Callable[[list[Shape]], PlainFit]
"""The plain fit once more, with these errors of the rows known."""


class Found(NamedTuple):
    shapes: list[Shape]
    height_representativeness: float | None
    sigma_o: Floats
    """Of each datum of the plain fit, without the part that grows with height."""


def evident_bias(d: Floats) -> float:
    """The median of the departures, if it is large enough to mislead the plain fit; or else 0."""
    if not d.size:
        return 0.0
    centre = float(np.median(d))
    return centre if abs(centre) > spread(d) > 0 else 0.0


def with_bias(plain: PlainFit, bias: float) -> Found:
    """The plain fit and the bias that was taken off for it, as two shapes."""
    scale: Shape = {"kind": "scale", "sigma": float(np.mean(plain.sigma_b)), "length": plain.length}
    return Found([scale, {"kind": "bias", "sigma": abs(bias)}], None, plain.sigma_o)


def within_reach(shapes: list[Shape], variable: Variable, kernel: Kernel) -> list[Shape]:
    """The shapes, with a bias made to fade if the network covers only a corner of the grid.

    Such a network cannot tell a bias everywhere from the one patch of error that it lies in.
    """
    if not variable.fields:
        return shapes
    rows, index = variable.rows, variable.active
    network = _REACH * _width(rows.lat[index], rows.lon[index])
    if not 0 < network < _width(*variable.grid._nodes()):
        return shapes
    local: Shape = {"kind": "scale", "length": min(network, longest_length(kernel))}
    return [shape | local if shape["kind"] == "bias" else shape for shape in shapes]


def _width(lat: Floats, lon: Floats) -> float:
    """In km: twice the distance from the middle of some places to the farthest."""
    points = unit_vectors(lat.ravel(), lon.ravel())
    offsets = points - np.nanmean(points, axis=0)
    return 2 * EARTH_RADIUS * float(np.nanmax(np.linalg.norm(offsets, axis=1)))


def supported_shapes(data: Data, plain: PlainFit, bias: float, refit: Refit) -> Found | None:
    """What the data show beyond their plain fit, for which ``bias`` was taken off; or None.

    Errors that rows share mislead the plain fit, whose length may shrink to the size of a town. So
    where there are any, it is made again with them known, and so is the choice of shapes.

    A shift that is longer than a feature is wide would overshoot along the feature's own slope.
    So where the shift spans cells, the shapes are fitted again with the slopes averaged over it.
    """
    shapes = _candidates(data, plain)
    if (found := _fitted(data, plain, bias, shapes, [])) is None:
        return None
    if shared := of_the_rows(found.shapes):
        with contextlib.suppress(InputError):  # they may leave too little to determine σ_o
            plain = refit(shared)
            shapes = _candidates(data, plain)
            found = _fitted(data, plain, bias, shapes, shared) or found
    shift = math.hypot(*(one["sigma"] for one in found.shapes if one["kind"] == "displacement"))
    if shift <= _SHORTEST * plain.cell:
        return found
    averaged: Shape = {"scale": float(f"{shift:.2g}")}
    shapes = [one | averaged if one["kind"] == "displacement" else one for one in shapes]
    return _fitted(data, plain, bias, shapes, shared) or found


def _fitted(
    data: Data, plain: PlainFit, bias: float, shapes: list[Shape], known_to_plain: list[Shape]
) -> Found | None:
    """Those of the ``shapes`` that the data support, or None if the first suffices."""
    variable, sample = data.variable, plain.sample
    rows = data.rows[sample.row]
    view = direct_view(Data.at(variable, rows))
    sites = sample.place[None] / EARTH_RADIUS
    at_sites = view._replace(
        place=variable.stretch._applied(sites, -1) if variable.stretch else sites
    )
    signals = [
        term_of(variable, shape).signal(
            variable, view if shape["kind"] in OF_THE_ROWS else at_sites
        )
        for shape in shapes
    ]

    unknown = np.isnan(sample.sigma_o)
    groups = np.unique(sample.group[unknown])
    noises = [1.0 * (unknown & (sample.group == group)) for group in groups]
    sigma_b = float(np.mean(plain.sigma_b))  # on one pressure level it comes as an array
    start = [sigma_b**2]
    for shape in shapes[1:]:
        start.append(sum(k["sigma"] ** 2 for k in known_to_plain if k | {"sigma": 1.0} == shape))
    start += [plain.sample_sigma_o[noise > 0][0] ** 2 for noise in noises]
    known = np.nan_to_num(sample.sigma_o) ** 2
    if plain.layout.besides is not None:
        known += plain.layout.besides[sample.row]
    points = sample.place / plain.length
    if HEIGHT in variable.properties:
        points = np.column_stack([points, variable.property_at(HEIGHT, rows) / _HEIGHT_SCALES[-1]])
        if variable.choices["height_representativeness"] is None and unknown.all():
            noises.append(variable.above_ground(rows) ** 2)
            start.append(0.0)
    # A shift is linear only while it is short. On an even slope, a long one mimics any other error.
    most = [s["length"] ** 2 if s["kind"] == "displacement" else math.inf for s in shapes]
    whole = [k for k, shape in enumerate(shapes) if shape["kind"] in OF_STATIONS]
    candidates = Candidates(
        signals, np.reshape(noises, (-1, len(rows))), known, np.array(start), most, points, whole
    )
    if (theta := fit_shapes(plain, candidates)) is None:
        return None
    theta[1] += bias**2

    kept = [
        shape | {"sigma": math.sqrt(variance)}
        for shape, variance in zip(shapes, theta, strict=False)
        if variance > 0
    ]
    if not any("length" in shape for shape in kept):
        kept.append(shapes[0] | {"sigma": sigma_b / 100})
    lost = sum(
        variance
        * signal.variance().mean()
        * unresolved(plain.kernel, plain.cell / signal.shape.length)
        for shape, signal, variance in zip(shapes, signals, theta, strict=False)
        if variance > 0 and shape["kind"] not in OF_THE_ROWS
    )
    sigma_o, per_metre = plain.sigma_o.copy(), theta[len(shapes) + len(groups) :].sum()
    for group, variance in zip(groups, theta[len(shapes) :], strict=False):
        own = (plain.everything.group == group) & np.isnan(plain.everything.sigma_o)
        sigma_o[own] = math.sqrt(plain.ties.error_variance(variance) + lost)
    return Found(kept, math.sqrt(per_metre) or None, sigma_o)


def _candidates(data: Data, plain: PlainFit) -> list[Shape]:
    """Each with a σ of 1. The first is the plain fit's, and the second a bias."""
    variable, base, longest = data.variable, plain.length, longest_length(plain.kernel)
    # A smoother correlation is so sensitive to its length that shapes would be added to undo this.
    if variable.choices["correlation"] == "soar":
        base = _RUNG * 2 ** (round(2 * math.log2(base / _RUNG)) / 2)

    def shape(kind: str, factor: float | None = None, **more: float | str) -> Shape:
        span = {} if factor is None else {"length": min(factor * base, longest)}
        return {"kind": kind, "sigma": 1.0} | span | more

    places, gaps = _places_and_gaps(data, plain)
    closest = float(np.quantile(gaps, 0.1))
    radius = np.linalg.norm(places - places.mean(axis=0), axis=1).max()
    shapes = [shape("scale", 1), shape("bias")]
    for step in range(-_MOST_STEPS, _MOST_STEPS + 1):
        length = base * _STEP**step
        if length >= _SHORTEST * plain.cell and (abs(step) == 1 or closest < length < radius):
            shapes.append(shape("scale", _STEP**step))
    shapes += shared_candidates(data, plain)
    if variable.fields:
        shapes += [shape("displacement", 1), shape("displacement", _STEP)]
        if np.nanmin(variable.fields[0].values) == 0:
            shapes += [shape("amplitude", 1), shape("amplitude", _STEP)]
    for name in variable.properties:
        if name == HEIGHT:
            shapes += [shape("lapse-rate"), shape("lapse-rate", _STEP)]
            shapes += [shape("height", 1, scale=scale) for scale in _HEIGHT_SCALES]
        else:
            if span := np.nanmax(values := variable.properties[name].values) - np.nanmin(values):
                shapes.append(shape("property", 1, scale=_LAND_SCALE * float(span), field=name))
    return [one for number, one in enumerate(shapes) if one not in shapes[:number]]


def _places_and_gaps(data: Data, plain: PlainFit) -> tuple[Floats, Floats]:
    """In km: where the fitted data are, and how far each is from its nearest."""
    sample = Data.at(data.variable, data.rows[plain.sample.row])
    places = EARTH_RADIUS * direct_view(sample).place[0]
    return places, nearest(places).query(places, [2])[0]


def shared_candidates(data: Data, plain: PlainFit) -> list[Shape]:
    """The errors that many of the rows could share, each with a σ of 1."""
    if not data.variable.fields or data.variable.supplied.covariance is not None:
        return []
    least = np.quantile(_places_and_gaps(data, plain)[1], MORE_THAN_CHANCE)
    scales = [share * plain.cell for share in _LOCAL_SCALES if share * plain.cell > least]
    terms = [Shared("local", 1.0, float(f"{scale:.2g}")) for scale in scales]
    station = Shared("station", 1.0, float(f"{plain.reach:.2g}"))
    sizes = station.group_sizes(data.variable)
    repeated, largest = sizes[sizes > 1].sum() / sizes.sum(), sizes.max() / sizes.sum()
    # Only other stations can tell one name for much of the network from a bias of the background.
    told_apart = largest <= _LARGEST_STATION or np.count_nonzero(sizes) > FEWEST_DATA
    if repeated > MORE_THAN_CHANCE and told_apart:
        terms.append(station)
        if np.count_nonzero(sizes == 1) >= FEWEST_DATA:
            terms.append(station._replace(kind="platform"))
    return [term._asdict() for term in terms]


def height_note(variable: Variable) -> str | None:
    """What ground a field stands on, where the settings do not say and it matters."""
    ground, shapes = variable.properties.get(HEIGHT), variable.shapes
    by_height = any(shape["kind"] in ("height", "lapse-rate") for shape in shapes)
    if isinstance(ground, StationGround) and by_height and variable.fields:
        return "with no terrain, the field holds at the height of the stations around each node"
    matters = by_height or variable.terrain is not None
    if isinstance(ground, Gridded) and variable.choices["terrain"] == "auto" and matters:
        return f"the terrain is the background's {ground.name}"
    return None


def totals(variable: Variable, index: Integers) -> dict[str, float]:
    """σ_b of all the shapes together, and their effective length, as these rows see them.

    The length is the geometric mean of theirs, weighted by variance.
    """
    index, shapes = index[:: 1 + len(index) // 10_000], variable.shapes
    view = direct_view(Data.at(variable, index))
    variance = np.array(
        [term_of(variable, shape).signal(variable, view).variance().mean() for shape in shapes]
    )
    lengths = np.array([shape.get("length", np.nan) for shape in shapes])
    local = np.isfinite(lengths)
    length = np.exp(np.average(np.log(lengths[local]), weights=variance[local] + 1e-300))
    return {"sigma_b": math.sqrt(variance.sum()), "length": float(length)}
