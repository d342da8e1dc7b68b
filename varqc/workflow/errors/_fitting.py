"""Putting a variable's departures to the estimator, and what they show of its errors."""

import contextlib
import dataclasses
import functools

import numpy as np

from varqc import radiosonde
from varqc._arrays import Floats, Integers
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
from varqc.settings import OF_POTENTIALS, OF_STATIONS, PLAIN_SHAPES, Shape
from varqc.workflow._identity import ascent_labels
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors._candidates import may_have_a_bias, shared_candidates
from varqc.workflow.errors._covariances import signals
from varqc.workflow.errors._metres import LevelScale
from varqc.workflow.errors._observation import (
    assumes_correlation,
    error_correlation,
    has_table,
    height_errors,
    known_errors,
)
from varqc.workflow.errors._sampling import in_sample, one_for_each_level
from varqc.workflow.errors._scales import two_scales
from varqc.workflow.errors._shapes import (
    Found,
    evident_bias,
    supported_shapes,
)
from varqc.workflow.errors._terms import correlation_shape, shared_terms, term_of
from varqc.workflow.errors._totals import lengths_of
from varqc.workflow.errors._views import direct_view

_LARGEST_CORRELATION = 2e7
"""Numbers in the profiles' correlation matrices, beyond which the estimate does without them."""
_LENGTHS = ("length", "vertical_length")
_COARSE, _FAR_LONGER = 0.75, 1.5
"""Profiles are finely sampled if thinning leaves under this share, and it must gain this factor."""
_FAR_FROM_TABLE, _GAIN_OVER_TABLE = 1.25, 10.0
"""A table gives way if it costs this much log-likelihood, and any σ_o is wrong by this factor."""


class Fitted:
    """The plain fit of each of a variable's components, and any richer model that it leads to.

    Attributes:
        variable: As it was fitted.
        sample: Which of the variable's rows have a say.
        index: The rows that take part, as the fits have them, with −1 for padding.
        bias: The root mean square of what was taken off each component for the plain fits.
    """

    def __init__(self, case: Case, variable: Variable) -> None:
        self._case, self.variable, self.sample = case, variable, in_sample(variable)
        self._is_tied = variable.name in case.balanced
        self.index, self._correlation = _arranged(variable)
        self._data = self._component(0)
        self._seeks_shapes = variable.seeks_shapes and not self._is_tied
        d = np.where(self.sample[:, None], variable.rows.departure, np.nan)
        seeks_bias = self._seeks_shapes and self.sample.any() and may_have_a_bias(variable)
        biases = [evident_bias(own) if seeks_bias else 0.0 for own in d[self.sample].T]
        self._d, self.bias = d - biases, float(np.sqrt(np.mean(np.square(biases))))
        self.plain = [self._fit(variable, part) for part in range(len(variable.labels))]
        if variable.fields and variable.has_several_levels:
            self._see_past_fine_structure()

    def _see_past_fine_structure(self) -> None:
        """Fit one row of each profile for each of the grid's levels, if that lengthens the errors.

        A finely sampled profile may have structure that the grid cannot hold. Its rows then
        predict each other, and the lengths shrink to suit them. Otherwise all are worth fitting.
        """
        fewer = one_for_each_level(self.variable, self.sample)
        if fewer.sum() > _COARSE * self.sample.sum():
            return
        d = np.where(fewer[:, None], self._d, np.nan)
        with contextlib.suppress(InputError):  # those rows may be too few
            fits = [self._fit(self.variable, part, d) for part in range(len(self.plain))]
            doubt = np.mean([sum(fit.uncertainty.get(key, 0) for key in _LENGTHS) for fit in fits])
            if _reach(fits) > _FAR_LONGER * np.exp(doubt) * _reach(self.plain):
                self.sample, self._d, self.plain = fewer, d, fits

    @functools.cached_property
    def richer(self) -> Found | None:
        """Any shapes that the departures support, with any smoother correlation."""
        if self.variable.seeks_scales and not self._is_tied:
            return two_scales(self.variable, self._likeliest)
        if not (self._richer_with_its_own and self.smoother):
            return self._richer_with_its_own
        name, fits = self.smoother
        return self._shapes(self.variable.with_defaults({"correlation": name}), fits)

    @functools.cached_property
    def smoother(self) -> tuple[str, list[PlainFit]] | None:
        """Any smoother correlation that they support, if it is sought, and the fits with it.

        Weather that needs several shapes can look smooth, so only a single correlation is changed.
        But a wind's potentials are smoother than that, and may be chosen for no other reason.
        """
        found = self._richer_with_its_own
        kinds = {shape["kind"] for shape in found.shapes} if found else set()
        only_potentials = kinds & {*OF_POTENTIALS} and kinds <= {*OF_POTENTIALS, *PLAIN_SHAPES}
        is_open = self.variable.seeks_correlation and (only_potentials or not kinds)
        return smoother(self.plain) if is_open else None

    @property
    def _likeliest(self) -> list[PlainFit]:
        """The plain fits, with any smoother correlation."""
        return self.smoother[1] if self.smoother else self.plain

    @functools.cached_property
    def _richer_with_its_own(self) -> Found | None:
        return self._shapes(self.variable, self.plain) if self._seeks_shapes else None

    def _shapes(self, variable: Variable, fits: list[PlainFit]) -> Found | None:
        def refit(shared: list[Shape]) -> list[PlainFit]:
            return [self._fit(variable.with_defaults({"shapes": shared}), 0)]

        return supported_shapes(self._data._replace(variable=variable), fits, self.bias, refit)

    def stretch(self) -> dict[str, float] | None:
        """Any that the departures support, as a setting, if it is sought."""
        if not self.variable.seeks_stretch or self._is_tied:
            return None
        terms = [
            term_of(self.variable, shape)
            for shape in (self.richer.shapes if self.richer else ())
            if shape["kind"] not in (*PLAIN_SHAPES, *OF_POTENTIALS)
        ]
        views = [direct_view(self._component(part)) for part in range(len(self.plain))]
        known = [[term.signal(self.variable, view) for term in terms] for view in views]
        # Under too rough a correlation, the chance shape of a smooth field would seem decisive.
        found = supported_stretch(self._likeliest, known)
        return None if found is None else dataclasses.asdict(found)

    def contradicts_table(self) -> bool:
        """Whether the departures plainly contradict the table that this fit was made without."""
        variable, index, fits = self.variable, self.index, self.plain
        table = np.where((index >= 0) & self.sample[index], _from_table(variable)[index], np.nan)
        variance = np.mean([fit.shaped(fit.sigma_o) ** 2 for fit in fits], axis=0)
        logs, kinds = np.log(np.sqrt(variance) / table), variable.rows.type[index]
        by_type = [logs[(kinds == kind) & ~np.isnan(logs)] for kind in variable.types()]
        far = any(own.size and np.mean(own**2) > np.log(_FAR_FROM_TABLE) ** 2 for own in by_type)
        return far and sum(fit.gain_over(table) for fit in fits) > _GAIN_OVER_TABLE

    def has_independent_levels(self) -> bool:
        """Whether the departures plainly contradict a correlation that was only assumed."""
        if self._correlation is None or not assumes_correlation(self.variable):
            return False
        return sum(fit.gain_over_independence() for fit in self.plain) < -_GAIN_OVER_TABLE

    def station_errors(self) -> list[Shape]:
        """Any that whole stations have, where a size or a length rules out other shapes.

        Those settings say nothing of the stations, so the search is made without them. A local
        error is not taken over, since it suits only the field's shapes that it was fitted with.
        """
        variable, opened = self.variable, self.variable.opened()
        if (
            variable.choices["shapes"] is not None
            or variable.seeks_shapes
            or not opened.seeks_shapes
        ):
            return []
        if any(one["kind"] in OF_STATIONS for one in shared_candidates(self._data, self.plain[0])):
            with contextlib.suppress(InputError):  # the settings may be needed for any estimate
                if richer := Fitted(self._case, opened).richer:
                    return [one for one in richer.shapes if one["kind"] in OF_STATIONS]
        return []

    def _component(self, number: int) -> Data:
        """That of each row of ``index``, in a flat list."""
        return Data(self.variable, self.index.ravel(), np.full(self.index.size, number))

    def _fit(self, variable: Variable, component: int, d: Floats | None = None) -> PlainFit:
        data = Data(variable, self.index, np.full(self.index.shape, component))
        return _fit(self._case, data, self._d if d is None else d, self._correlation)


def _reach(fits: list[PlainFit]) -> float:
    """The product of the two lengths, as a mean over the components."""
    return float(np.mean([fit.length * (fit.vertical_length or 1) for fit in fits]))


def predictive_densities(case: Case, variable: Variable) -> Floats:
    """The log density of each row's value under the plain fit; NaN if it was not fitted."""
    fitted, densities = Fitted(case, variable), np.full(len(variable.rows), np.nan)
    (plain,) = fitted.plain
    densities[fitted.index.ravel()[plain.sample.row]] = plain.log_densities
    return densities


def without_table(case: Case, variable: Variable) -> Fitted | None:
    """The fit with σ_o left open where a table would give it, if there is such a fit."""
    doubting = dataclasses.replace(variable, trusts_table=False)
    if not has_table(variable) or np.isnan(_from_table(doubting)).all():
        return None
    try:
        return Fitted(case, doubting)
    except InputError:  # with the table, there may be enough to determine the rest
        return None


def _from_table(doubting: Variable) -> Floats:
    """The σ_o that the table would give each row; NaN where something else gives it."""
    trusting = dataclasses.replace(doubting, trusts_table=True)
    return np.where(np.isnan(known_errors(doubting)), known_errors(trusting), np.nan)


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


def _fit(case: Case, data: Data, d: Floats, correlation: Floats | None) -> PlainFit:
    """The estimate from one component of a variable's departures ``d``, which are NaN if unused."""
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
    sources = [name for name in case.variables if name != variable.name or variable.shapes]
    length, vertical_length = lengths_of(variable)
    if variable.shapes:  # they are the whole of the background error
        arrays["sigma_b"] = np.zeros(index.shape)
    elif variable.spread is not None:
        arrays["sigma_b"] = variable.at_rows(variable.spread, index)
    known, further = signals(case, [flat], sources), height_errors(variable)
    if not variable.shapes:  # with those, the variable is among the sources
        known += [term.signal(variable, direct_view(flat)) for term in shared_terms(variable)]
    fit = functools.partial(
        fit_plain,
        data.take(d),
        arrays,
        observed=data.take(variable.rows.value),
        known=known,
        besides=None if further is None else further[flat.rows] ** 2,
        kernel=find_kernel(*correlation_shape(choices)),
        stretch=variable.stretch,
        vertical_length=scale.length(vertical_length) if variable.axis else None,
        types=variable.rows.type[index].astype(str),
        report_correlation=correlation,
        resolution=variable.resolution,
    )
    found = fit(length=length)
    longest = longest_length(found.kernel)
    if length is None and found.length > min(longest, found.widest):
        found = fit(length=min(longest, found.patch))
    vague = undetermined(found.uncertainty)
    # A value that the data cannot determine does no harm if it is too small beside the rest.
    if vague == ["sigma_o"] and np.median(found.sigma_o) < np.mean(found.sigma_b):
        return found
    is_open = variable.seeks_shapes or (
        variable.seeks_scales and variable.name not in case.balanced
    )
    refuse_any([name for name in vague if name == "sigma_o" or not (known or is_open)])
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
