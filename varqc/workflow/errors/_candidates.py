"""The shapes of error that a variable might have."""

import math
from typing import cast

import numpy as np

from varqc._arrays import Floats
from varqc.covariance import find_kernel, potential_of
from varqc.estimation import (
    FEWEST_DATA,
    MORE_THAN_CHANCE,
    PlainFit,
    common_length,
    longest_length,
)
from varqc.grids import EARTH_RADIUS, nearest, unit_vectors
from varqc.settings import OF_POTENTIALS, Shape
from varqc.workflow._ground import HEIGHT
from varqc.workflow._model import Data, Variable
from varqc.workflow.errors._coverage import is_covered, is_sampled, is_seen
from varqc.workflow.errors._kinds import Patterned
from varqc.workflow.errors._offsets import Shared
from varqc.workflow.errors._terms import correlation_shape, term_of

_RUNG = 100.0
"""SOAR lengths are this many km times a power of √2, so that hours often share the size of B."""
_STEP, _MOST_STEPS = 2**1.5, 6
"""The ratio between the lengths on offer. Each one that is kept costs a square root."""
SHORTEST = 0.5
"""In cells of the grid. What is shorter counts as an error of representativeness."""
_LOCAL_SCALES = (1 / 4, 1 / 16, 1 / 64)
"""In cells likewise: the scales on offer for such an error that neighbours share."""
_POTENTIAL_FACTORS = (1.0, 2**0.5, 2.0, 4.0)
"""On the plain length, for a streamfunction's. Across its own direction a wind soon reverses."""
_STEEPNESS_SCALES = (0.5, 1.0)
_LARGEST_STATION = 0.25
_WIDE_RANGE = 4.0
"""The ratio of a field's greatest value to its least, beyond which errors may follow its size."""
_MOST_UNSEEN = 0.2
"""The share of a field that may lie beyond its usual range at the stations."""
_REACH = 4.0
"""In lengths: how far from a station a shape can change the field."""
_LEAST_FACTOR = 0.1
"""The share of the background by which it must be wrong as a rule, to be taken for scaled."""
HEIGHT_SCALES = (250.0, 700.0)
_LAND_SCALE = 0.5
"""As a share of the range of the land's fraction, which may be in percent."""


def candidates_for(data: Data, fits: list[PlainFit]) -> list[Shape]:
    """Each with a σ of 1. The first is that of the plain fits, and the second a bias."""
    variable, plain, base = data.variable, fits[0], common_length(fits)
    longest = longest_length(plain.kernel)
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
        is_shown = abs(step) == 1 or closest < length < radius
        if is_shown and SHORTEST * plain.cell <= length <= plain.widest:
            shapes.append(shape("scale", _STEP**step))
    shapes += shared_candidates(data, plain)
    if variable.fields:
        shapes += [shape("displacement", 1), shape("displacement", _STEP)]
    if variable.is_wind:
        shapes += _of_potentials(variable, base, plain.cell)
        if is_sampled(variable):
            shapes += [shape(kind, f) for kind in ("amplitude", "turning") for f in (None, _STEP)]
    elif variable.fields and _may_be_in_proportion(variable):
        shapes += [shape("amplitude", 1), shape("amplitude", _STEP)]
        shapes += [shape("contrast")] if _may_be_scaled(variable) else []
    for name in variable.properties:
        if name == HEIGHT:
            shapes += [shape("lapse-rate"), shape("lapse-rate", _STEP)]
            shapes += [shape("height", 1, scale=scale) for scale in HEIGHT_SCALES]
        else:
            if span := np.nanmax(values := variable.properties[name].values) - np.nanmin(values):
                shapes.append(shape("property", 1, scale=_LAND_SCALE * float(span), field=name))
    return [one for number, one in enumerate(shapes) if one not in shapes[:number]]


def steepness_candidates(variable: Variable, length: float) -> list[Shape]:
    """The errors of this length that may follow the size of the slopes, each with a σ of 1."""
    scales = [float(f"{share * length:.2g}") for share in _STEEPNESS_SCALES]
    shapes = [{"kind": "steepness", "sigma": 1.0, "length": length, "scale": own} for own in scales]
    return [one for one in shapes if _has_its_slopes_seen(variable, one)]


def _of_potentials(variable: Variable, base: float, cell: float) -> list[Shape]:
    """The rotational and divergent errors that a wind with this plain length might have."""
    name, smoothness, _ = potential_of(*correlation_shape(variable.choices))
    longest = longest_length(find_kernel(name, smoothness))
    lengths = [min(factor * base, longest) for factor in _POTENTIAL_FACTORS]
    return [
        {"kind": kind, "sigma": 1.0, "length": length}
        for length in lengths
        for kind in OF_POTENTIALS
        if length >= cell
    ]


def _has_its_slopes_seen(variable: Variable, shape: Shape) -> bool:
    """False if the shape would reach a feature that is far sharper than the stations see."""
    patterns = cast(Patterned, term_of(variable, shape)).patterns(variable)
    return is_seen(variable, patterns, _REACH * shape["length"])


def may_have_a_bias(variable: Variable) -> bool:
    """A wind's mean error owes so much to the ground that it holds only among the stations."""
    return not variable.is_wind or is_covered(variable)


def _may_be_in_proportion(variable: Variable) -> bool:
    """Whether the field has a true zero and comes near it, so that errors may follow its size.

    Such errors magnify increments wherever it is large, so the stations must sample it unless it
    is as patchy as rain.
    """
    field = variable.fields[0]
    least, most = np.nanmin(field.values), np.nanmax(field.values)
    has_zero = field.is_an_amount and variable.choices["transform"] not in ("log", 0)
    return bool(least == 0 or (has_zero and _WIDE_RANGE * least < most and is_sampled(variable)))


def _may_be_scaled(variable: Variable) -> bool:
    """Whether an amount seems wrong by a factor, and the stations sample it well enough to say.

    The departures also fall as the background rises wherever its detail is mere noise. That slope
    would flatten a real contrast elsewhere, as between land and sea. It leaves the mean alone.
    """
    rows, index = variable.rows, variable.active
    values, seen = variable.fields[0].values, rows.columns["background"][index]
    low, high = np.quantile(seen, [0.025, 0.975])
    unseen = ((values < low) | (values > high)).sum() / np.isfinite(values).sum()
    is_off = abs(np.median(rows.departure[index])) > _LEAST_FACTOR * np.median(seen)
    return bool(low < high and unseen < _MOST_UNSEEN and is_off) and is_sampled(variable)


def _places_and_gaps(data: Data, plain: PlainFit) -> tuple[Floats, Floats]:
    """In km: where the fitted data are, and how far each is from its nearest."""
    rows, index = data.variable.rows, data.rows[plain.sample.row]
    places = EARTH_RADIUS * unit_vectors(rows.lat[index], rows.lon[index])
    return places, nearest(places).query(places, [2])[0]


def shared_candidates(data: Data, plain: PlainFit) -> list[Shape]:
    """The errors that many of the rows could share, each with a σ of 1."""
    if len(data.variable.fields) != 1 or data.variable.supplied.covariance is not None:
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
