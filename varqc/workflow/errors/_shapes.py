"""The shapes of error that a variable's departures support, and what they come to."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.covariance import Kernel, unresolved
from varqc.estimation import (
    Candidates,
    PlainFit,
    Pooled,
    common_length,
    fit_shapes,
    longest_length,
)
from varqc.grids import EARTH_RADIUS
from varqc.settings import OF_STATIONS, OF_THE_ROWS, Shape, of_the_rows
from varqc.workflow._ground import HEIGHT, Gridded, StationGround
from varqc.workflow._model import Data, Variable
from varqc.workflow.errors._candidates import (
    HEIGHT_SCALES,
    SHORTEST,
    candidates_for,
    may_have_a_bias,
    steepness_candidates,
)
from varqc.workflow.errors._coverage import width_of
from varqc.workflow.errors._gaps import spread
from varqc.workflow.errors._terms import term_of
from varqc.workflow.errors._views import direct_view

_REACH = 3.0
"""In widths of a small network: the length over which its mean departure is taken to hold."""


Refit = Callable[[list[Shape]], list[PlainFit]]
"""The plain fits once more, with these errors of the rows known."""


class Found(NamedTuple):
    shapes: list[Shape]
    height_representativeness: float | None
    sigma_o: list[Floats]
    """Of each datum of each plain fit, without the part that grows with height."""


def evident_bias(d: Floats) -> float:
    """The median of the departures, if it is large enough to mislead the plain fit; or else 0."""
    centre = float(np.median(d))
    return centre if abs(centre) > spread(d) > 0 else 0.0


def with_bias(fits: list[PlainFit], bias: float) -> Found:
    """The plain fits and the size of the bias that was taken off for them, as two shapes."""
    scale: Shape = {"kind": "scale", "sigma": _sigma_b(fits), "length": common_length(fits)}
    return Found([scale, {"kind": "bias", "sigma": bias}], None, [fit.sigma_o for fit in fits])


def _sigma_b(fits: list[PlainFit]) -> float:
    """That of all the components. On one pressure level each comes as an array."""
    return math.sqrt(np.mean([np.mean(fit.sigma_b) ** 2 for fit in fits]))


def within_reach(shapes: list[Shape], variable: Variable, kernel: Kernel) -> list[Shape]:
    """The shapes, with a bias made to fade if the network covers only a corner of the grid.

    Such a network cannot tell a bias everywhere from the one patch of error that it lies in.
    """
    if not variable.fields:
        return shapes
    rows, index = variable.rows, variable.active
    network = _REACH * width_of(rows.lat[index], rows.lon[index])
    if not 0 < network < width_of(*variable.grid._nodes()):
        return shapes
    local: Shape = {"kind": "scale", "length": min(network, longest_length(kernel))}
    return [shape | local if shape["kind"] == "bias" else shape for shape in shapes]


def supported_shapes(data: Data, fits: list[PlainFit], bias: float, refit: Refit) -> Found | None:
    """What the data show beyond their components' plain fits; or None.

    ``bias`` is the size of what was taken off for those.

    Errors that rows share mislead the plain fit, whose length may shrink to the size of a town. So
    where there are any, it is made again with them known, and so is the choice of shapes.

    A shift also fits the flanks of a low that is merely too deep, and then spoils its centre. So
    where there is one, the shapes are chosen again, with errors that follow only the steepness.
    If the shift spans cells, its slopes are averaged over it, or it would overshoot an edge.
    """
    shapes = candidates_for(data, fits)
    if (found := _fitted(data, fits, bias, shapes, [])) is None:
        return None
    if shared := of_the_rows(found.shapes):
        with contextlib.suppress(InputError):  # they may leave too little to determine σ_o
            fits = refit(shared)
            shapes = candidates_for(data, fits)
            found = _fitted(data, fits, bias, shapes, shared) or found
    if not _shift(found):
        return found
    shapes += steepness_candidates(data.variable, shapes[0]["length"])
    least = SHORTEST * fits[0].cell
    if _shift(found) <= least:
        found = _fitted(data, fits, bias, shapes, shared) or found
    if _shift(found) <= least:
        return found
    averaged: Shape = {"scale": float(f"{_shift(found):.2g}")}
    shapes = [one | averaged if one["kind"] == "displacement" else one for one in shapes]
    return _fitted(data, fits, bias, shapes, shared) or found


def _shift(found: Found) -> float:
    """In km: the size of all its displacements together."""
    return math.hypot(*(one["sigma"] for one in found.shapes if one["kind"] == "displacement"))


def _fitted(
    data: Data, fits: list[PlainFit], bias: float, shapes: list[Shape], known_to_plain: list[Shape]
) -> Found | None:
    """Those of the ``shapes`` that the data support, or None if the first suffices."""
    variable, plain, pooled = data.variable, fits[0], Pooled.of(fits)
    sample, rows = pooled.sample, data.rows[pooled.sample.row]
    view = direct_view(Data(variable, rows, pooled.component))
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
    sigma_b = _sigma_b(fits)
    start = [sigma_b**2]
    for shape in shapes[1:]:
        start.append(sum(k["sigma"] ** 2 for k in known_to_plain if k | {"sigma": 1.0} == shape))
    start += [np.mean(pooled.sigma_o[noise > 0] ** 2) for noise in noises]
    known = np.nan_to_num(sample.sigma_o) ** 2
    if plain.layout.besides is not None:
        known += plain.layout.besides[sample.row]
    points = sample.place / common_length(fits)
    if HEIGHT in variable.properties:
        points = np.column_stack([points, variable.property_at(HEIGHT, rows) / HEIGHT_SCALES[-1]])
        if variable.choices["height_representativeness"] is None and unknown.all():
            noises.append(variable.above_ground(rows) ** 2)
            start.append(0.0)
    # A shift is linear only while it is short. On an even slope, a long one mimics any other error.
    most = [s["length"] ** 2 if s["kind"] == "displacement" else math.inf for s in shapes]
    # Neighbours show little of the size of a bias, so it may be no more than the mean.
    is_everywhere = plain.widest == math.inf and may_have_a_bias(variable)
    most[1] = pooled.mean_squared() if is_everywhere else 0.0
    whole = _numbers(shapes, *OF_STATIONS)
    shifts, steep = (_numbers(shapes, kind) for kind in ("displacement", "steepness"))
    hedges = dict.fromkeys(shifts, steep[0]) if steep else {}
    candidates = Candidates(
        signals,
        np.reshape(noises, (-1, len(rows))),
        known,
        np.array(start),
        most,
        points,
        whole,
        hedges,
    )
    if (theta := fit_shapes(pooled, candidates)) is None:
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
    sigma_o, per_metre = [f.sigma_o.copy() for f in fits], theta[len(shapes) + len(groups) :].sum()
    for group, variance in zip(groups, theta[len(shapes) :], strict=False):
        for fit, errors in zip(fits, sigma_o, strict=True):
            own = (fit.everything.group == group) & np.isnan(fit.everything.sigma_o)
            errors[own] = math.sqrt(fit.ties.error_variance(variance) + lost)
    return Found(kept, math.sqrt(per_metre) or None, sigma_o)


def _numbers(shapes: list[Shape], *kinds: str) -> list[int]:
    return [number for number, shape in enumerate(shapes) if shape["kind"] in kinds]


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
