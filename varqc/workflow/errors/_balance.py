"""Putting heights and winds to the estimator together, where a balance ties them."""

import numpy as np

from varqc import checks
from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.estimation import Balance, Tied, fit_balance
from varqc.grids import EARTH_RADIUS
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors._covariances import departure_covariance, signals
from varqc.workflow.errors._observation import with_sigma_o
from varqc.workflow.errors._sampling import in_sample, one_for_each_level, spread_over
from varqc.workflow.errors._views import direct_view

_MOST_ROWS, _WINDS_PER_HEIGHT, _WINDS_AT_LEAST = 3000, 2, 300


def seeks_balance(case: Case, variable: Variable) -> bool:
    """Whether this is the height of a balance, and the wind can help with what is left open."""
    if variable.name not in case.balanced[:1] or variable.supplied.covariance is not None:
        return False
    wind = case.variables[case.balanced[1]]
    is_open = wind.choices["sigma_b"] is None and not wind.shapes
    return is_open and (_has_open_sizes(variable) or has_open_coupling(variable))


def _has_open_sizes(variable: Variable) -> bool:
    return variable.estimates_sizes and not variable.shapes


def has_open_coupling(height: Variable) -> bool:
    """A balance that the user asks for is the whole of it, unless a coupling says otherwise."""
    return not (height.choices.states("coupling") or height.choices.states("balance"))


def likeliest_balance(case: Case, given: Variable, height: Variable, wind: Variable) -> Balance:
    """That of a height and a wind which have the estimates that each gave by itself.

    ``given`` is the height as it was before those.
    """
    height, wind = with_sigma_o(height), with_sigma_o(wind)
    heights = _rows(height, _MOST_ROWS)
    if not heights.size:
        raise InputError(f"No row of {height.name} is in use, so its balance cannot be fitted.")
    winds = _rows(wind, max(_WINDS_PER_HEIGHT * heights.size, _WINDS_AT_LEAST))
    parts = [Data.at(height, heights), Data.at(wind, winds)]
    tied = case.replace(variables={height.name: height, wind.name: wind}, coupling=1.0)
    apart = departure_covariance(tied.replace(balanced=()), parts)
    d = np.concatenate([data.take(data.variable.rows.departure) for data in parts])
    rejected = checks.leave_one_out(d, apart, scale_prior=0).rejected
    data = Tied(
        np.where(rejected, np.nan, d),
        np.arange(d.size) >= heights.size,
        np.vstack([_points(height, data) for data in parts]),
        signals(tied, parts, [height.name]),
        signals(tied, parts, [wind.name]),
        lambda rows: apart._between(rows, rows) - apart._signal(rows, rows),
    )
    return fit_balance(
        data,
        height.choices["correlation"],
        coupling=None if has_open_coupling(given) else given.choices["coupling"],
        sizes=_has_open_sizes(given),
        smoothness=given.seeks_correlation,
    )


def _rows(variable: Variable, most: int) -> Integers:
    """At most so many of the rows that have a say, and none finer than the grid's levels."""
    sample = in_sample(variable)
    if variable.has_several_levels:
        sample = one_for_each_level(variable, sample)
    return spread_over(np.flatnonzero(sample), most)


def _points(height: Variable, data: Data) -> Floats:
    """Where the data are, in the scales of the height's error."""
    view, choices = direct_view(data), height.choices
    length = choices["length"] or max(shape.get("length", 0) for shape in height.shapes)
    level = np.log(view.level[0]) / (choices["vertical_length"] or 1.0)
    return np.column_stack([view.place[0] * EARTH_RADIUS / length, level])
