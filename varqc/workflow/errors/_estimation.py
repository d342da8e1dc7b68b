"""Estimating the sizes and scales of error that the settings leave out."""

import dataclasses
import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from varqc import radiosonde
from varqc._arrays import Flags, Floats, Integers
from varqc._errors import InputError
from varqc.covariance import find_kernel
from varqc.estimation import (
    PlainFit,
    fit_plain,
    longest_length,
    refuse_any,
    smoother,
    supported_stretch,
    undetermined,
)
from varqc.penalties import METHODS, GaussianFlat
from varqc.settings import UNTYPED, with_flag
from varqc.workflow._identity import ascent_labels
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors._covariances import direct_view, signals
from varqc.workflow.errors._drifters import suspects
from varqc.workflow.errors._metres import LevelScale
from varqc.workflow.errors._observation import error_correlation, height_errors, known_errors
from varqc.workflow.errors._offsets import Shared
from varqc.workflow.errors._shapes import (
    Found,
    evident_bias,
    supported_shapes,
    totals,
    with_bias,
    within_reach,
)
from varqc.workflow.errors._terms import correlation_shape, term_of

_LARGEST_CORRELATION = 2e7
"""Numbers in the profiles' correlation matrices, beyond which the estimate does without them."""


def estimates(case: Case, variable: Variable) -> dict[str, Any]:
    """Settings for what the variable's leave out, with those of each type under ``types``.

    They are rounded, so that a run which is given them repeats this one. Under balance they are
    those of the unbalanced part.
    """
    choices = variable.choices
    names = [] if choices["shapes"] else ["sigma_b", "length"]
    if variable.spread is not None:
        names.remove("sigma_b")
    if variable.has_several_levels and not choices["shapes"]:
        names.append("vertical_length")
    unknown, sigma_o = [name for name in names if choices[name] is None], known_errors(variable)
    kinds = {kind: rows[np.isnan(sigma_o[rows])] for kind, rows in variable.types().items()}
    kinds = {kind: rows for kind, rows in kinds.items() if rows.size}
    if not (unknown or kinds):
        return {}

    sample, (index, correlation) = _in_sample(variable), _arranged(variable)
    seeks_shapes = variable.seeks_shapes and variable.name not in case.balanced
    d = np.where(sample[:, None], variable.rows.departure, np.nan)
    bias = evident_bias(d[sample]) if seeks_shapes else 0.0
    try:
        fits = [
            _fit(
                case, Data(variable, index, np.full(index.shape, component)), d - bias, correlation
            )
            for component in range(len(variable.labels))
        ]
    except InputError as error:
        missing = [*unknown, "sigma_o"] if kinds else unknown
        raise InputError(_with_remedy(str(error), variable, missing, index.size)) from None
    if "vertical_length" in unknown and fits[0].vertical_length is None:
        meaning = "the observations are all at one level, so it cannot be estimated"
        choices.required("vertical_length", f"{meaning}; try {choices.coordinate.typical_length:g}")

    found: dict[str, Any] = {}
    data = Data.at(variable, index.ravel())
    refit = functools.partial(_fit, case, Data(variable, index, 0 * index), d - bias, correlation)
    richer = supported_shapes(data, fits[0], bias, refit) if seeks_shapes else None
    if stretched := _stretched(case, data, fits, richer):
        return stretched
    # Weather that needs several shapes can look smooth, so only a single correlation is changed.
    if not richer and variable.seeks_correlation and (smooth := smoother(fits)):
        found["correlation"], fits = smooth
    if not richer and bias:
        richer = with_bias(fits[0], bias)

    lengths, groups = zip(*map(LevelScale.of(variable).in_metres, fits), strict=True)
    levels = groups[0] if variable.has_several_levels else None
    if richer:
        kept = within_reach(richer.shapes, variable, fits[0].kernel)
        shapes = {"shapes": [_rounded(shape) for shape in kept]}
        found |= _rounded(totals(variable.with_defaults(shapes), variable.taking_part)) | shapes
        if richer.height_representativeness:
            found |= _rounded({"height_representativeness": richer.height_representativeness})
        errors = fits[0].shaped(richer.sigma_o)
    else:
        if "sigma_b" in unknown:
            found["sigma_b"] = _setting(_pooled(fit.sigma_b for fit in fits), levels)
        if "length" in unknown:
            found["length"] = _setting(_length_of_sum(fits), None)
        if "vertical_length" in unknown:
            found["vertical_length"] = _setting(_pooled(lengths), None)
        errors = _pooled(fit.shaped(fit.sigma_o) for fit in fits)
    total = np.full(sigma_o.shape, np.nan)
    total[index[index >= 0]] = errors[index >= 0]
    for kind, rows in kinds.items():
        chosen = rows[sample[rows]] if sample[rows].any() else rows
        value = {"sigma_o": _instrument(variable, chosen, total[chosen], levels)}
        found |= value if kind == UNTYPED else {"types": found.get("types", {}) | {kind: value}}
    # A component whose length is held at its limit has no uncertainty for it.
    keys = dict.fromkeys(key for f in fits for key in f.uncertainty)
    uncertainty = {k: _pooled(f.uncertainty[k] for f in fits if k in f.uncertainty) for k in keys}
    return found | {"uncertainty": {k: round(float(v), 3) for k, v in uncertainty.items()}}


def _stretched(
    case: Case, data: Data, fits: list[PlainFit], richer: Found | None
) -> dict[str, Any] | None:
    """The estimates once more, with the stretch that the isotropic ones call for, if any."""
    variable, shapes = data.variable, richer.shapes if richer else []
    if not variable.seeks_stretch or variable.name in case.balanced:
        return None
    known = [
        term_of(variable, shape).signal(variable, direct_view(data))
        for shape in shapes
        if shape["kind"] not in ("scale", "bias")
    ]
    if (stretch := supported_stretch(fits, known)) is None:
        return None
    setting = {"stretch": dataclasses.asdict(stretch)}
    try:
        return estimates(case, variable.with_defaults(setting)) | setting
    except InputError:  # a longer scale may leave too few independent patches
        return None


def _with_remedy(message: str, variable: Variable, missing: list[str], rows: int) -> str:
    """The estimator's complaint about so many ``rows``, in terms of the settings."""
    cause, _, remedy = message.rpartition(". ")
    remedy = re.sub(r"\b(sigma_[bo]|(vertical_)?length)\b", lambda m: with_flag(m[0]), remedy)
    if "(--" not in remedy:
        remedy = f"Give {', '.join(map(with_flag, missing))}."
    if "(--vertical-length)" in remedy:
        coordinate = variable.choices.coordinate
        units, typical = coordinate.metric_units, coordinate.typical_length
        remedy += f" The vertical length is in {units}, such as {typical:g}."
    late = sum(n for (_, status), n in variable.left_out.items() if status == "other_time")
    if "too few" in cause and late > rows:
        remedy += f" Or widen {with_flag('window')}: {late:,} rows are at other times."
    return f"{variable.name}: {cause or message}. {remedy}"


def _rounded(values: dict[str, Any]) -> dict[str, Any]:
    return {key: v if isinstance(v, str) else _setting(v, None) for key, v in values.items()}


def _in_sample(variable: Variable) -> Flags:
    """Which rows have a say: those used and, of several times, near the busiest hour."""
    used, hours = variable.rows.status == "used", variable.rows.hours
    used &= ~suspects(variable)
    if variable.fields or not used.any():
        return used
    whole, counts = np.unique(np.rint(hours[used]), return_counts=True)
    reach = max(variable.choices["time_scale"] / 2, 0.5)
    return used & (np.abs(hours - whole[counts.argmax()]) <= reach)


def _arranged(variable: Variable) -> tuple[Integers, Floats | None]:
    """The rows that take part: by report, with their correlation, if their errors have one."""
    taken, rows = variable.taking_part, variable.rows
    if (correlation := error_correlation([Data.at(variable, taken)])) is None:
        return taken, None
    index = radiosonde.profiles(ascent_labels(rows[taken]), rows.level[taken])
    if index.size * index.shape[1] > _LARGEST_CORRELATION:
        return taken, None
    real = (index >= 0)[:, :, None] & (index >= 0)[:, None]
    between = real * correlation(index[..., None], index[:, None])
    diagonal = np.eye(index.shape[1], dtype=bool)
    return np.where(index >= 0, taken[index], -1), np.where(diagonal, 1.0, between)


def _fit(
    case: Case, data: Data, d: Floats, correlation: Floats | None, shared: Sequence[Shared] = ()
) -> PlainFit:
    """The estimate from one component of a variable's departures ``d``, which are NaN if unused.

    ``shared`` has errors that its rows are known to share, besides any in the settings.
    """
    variable, index = data.variable, data.rows
    choices, (prior, half_width) = variable.choices, _gross_errors(case, variable)
    flat = Data(variable, index.ravel(), data.components.ravel())
    scale = LevelScale.of(variable)
    arrays = {
        "lat": variable.rows.lat[index],
        "lon": variable.rows.lon[index],
        "pressure": scale.pressure(variable.level(index)),
        "sigma_b": None if choices["sigma_b"] is None else variable.setting("sigma_b")[index],
        "sigma_o": known_errors(variable)[index],
        "prior": prior[index],
        "half_width": half_width[index],
    }
    sources = [name for name in case.variables if name != variable.name or choices["shapes"]]
    length = choices["length"]
    if choices["shapes"]:  # they are the whole of the background error
        arrays["sigma_b"] = np.zeros(index.shape)
        length = totals(variable, variable.taking_part)["length"]
    elif variable.spread is not None:
        arrays["sigma_b"] = variable.at_rows(variable.spread, index)
    known, further = signals(case, [flat], sources), height_errors(variable)
    known += [term.signal(variable, direct_view(flat)) for term in shared]
    fit = functools.partial(
        fit_plain,
        data.take(d),
        arrays,
        observed=data.take(variable.rows.value),
        known=known,
        besides=None if further is None else further[flat.rows] ** 2,
        kernel=find_kernel(*correlation_shape(choices)),
        stretch=variable.stretch,
        vertical_length=scale.length(choices["vertical_length"]) if variable.axis else None,
        types=variable.rows.type[index].astype(str),
        report_correlation=correlation,
        resolution=variable.resolution,
    )
    found = fit(length=length)
    if length is None and found.length > (longest := longest_length(found.kernel)):
        found = fit(length=longest)
    vague = undetermined(found.uncertainty)
    # A value that the data cannot determine does no harm if it is too small beside the rest.
    if vague == ["sigma_o"] and np.median(found.sigma_o) < np.mean(found.sigma_b):
        return found
    refuse_any(
        [name for name in vague if name == "sigma_o" or not (known or variable.seeks_shapes)]
    )
    return found


def _gross_errors(case: Case, variable: Variable) -> Floats:
    """A and l of each row, in shape (2, rows); NaN where the estimate must find its own.

    Only an analysis passes on its A and l, since a check reads them differently or not at all.
    """
    flat = np.full((2, len(variable.rows)), np.nan)
    for kind, rows in variable.types().items():
        choices = variable.by_type[kind]
        if case.settings.command == "analyse" and METHODS[choices["qc"]][0] is GaussianFlat:
            for column, name in zip(flat, ("prior", "half_width"), strict=True):
                column[rows] = choices.at(name, variable.level(rows))
    return np.where(flat[0] > 0, flat, np.nan)


def _instrument(
    variable: Variable, rows: Integers, total: Floats, levels: Floats | None
) -> float | dict[str, float]:
    """σ_o without the representativeness that was given, which the departures include."""
    sigma = np.sqrt(np.maximum(total**2 - variable.setting("representativeness")[rows] ** 2, 0))
    sigma = np.maximum(sigma, total / 10)
    if levels is None or variable.axis is None:
        return _setting(np.median(sigma), None)
    metric = variable.axis.coordinate.metric
    level = np.abs(metric(variable.rows.level[rows, None]) - metric(levels)).argmin(axis=1)
    present = np.unique(level)
    return _setting(np.array([np.median(sigma[level == i]) for i in present]), levels[present])


def _pooled(values: Iterable[float | Floats]) -> Floats:
    return np.sqrt(np.mean(np.array(list(values)) ** 2, axis=0))


def _length_of_sum(fits: list[PlainFit]) -> Floats:
    """The length that gives the components' gradients their total variance, which is σ²/L².

    A mean of the lengths would follow the smoother component, and lose the other's detail.
    """
    variances = [np.mean(np.square(fit.sigma_b)) + np.finfo(float).tiny for fit in fits]
    return np.average([fit.length**-2.0 for fit in fits], weights=variances) ** -0.5


def _setting(value: Floats, levels: Floats | None) -> Any:
    """The value as a settings file would give it: one number, or a table by level."""
    rounded = [float(f"{one:.3g}") for one in np.ravel(value)]
    if levels is None or len(rounded) == 1:
        return rounded[0]
    return {f"{level:g}": one for level, one in zip(levels, rounded, strict=True)}
