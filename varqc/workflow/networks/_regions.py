"""Networks that nothing names, but that lie in a region of their own."""

import functools

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc._sorting import lexsort
from varqc.covariance import KERNELS
from varqc.estimation import fit_plain
from varqc.settings import Selector
from varqc.workflow._identity import station_labels
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors import shared_reach
from varqc.workflow.networks._boxes import unusual_box
from varqc.workflow.networks._network import Network, Spread

_LEAST_RATIO = 1.5
"""It is higher than for a named network, since a box is chosen for its ratio and fits roughly."""


def suits_regions(case: Case, variable: Variable) -> bool:
    """Whether larger residuals in one region would show larger errors of observation.

    Only the leave-one-out check allows for a storm. The residuals of rain, or of a transformed
    quantity, follow its value, so a box would reject good low values that lie beyond its sides.
    Those of coarsely rounded values are small wherever the field happens to lie near a round one.
    """
    if not case.leaves_one_out or variable.has_several_levels or variable.untransformed:
        return False
    return not (variable.ties.coarse or variable.ties.spike.any())


def regional(variable: Variable, index: Integers, z: Floats) -> list[Network]:
    """Any region of these rows that is noisier or quieter than the rest, by residuals ``z``."""
    rows = variable.rows[index]
    # A station's rows may share an error, so only one of them counts as evidence.
    (station,) = station_labels([rows], shared_reach(variable))
    order = lexsort([z[:, 0], rows.lon, rows.lat])
    one = order[np.unique(station[order], return_index=True)[1]]
    if (box := unusual_box(rows.lat[one], rows.lon[one], np.abs(z[one]).mean(axis=1))) is None:
        return []
    inside = box.contains(rows.lat, rows.lon)
    own, other = (Spread.of(z[one[part[one]]]) for part in (inside, ~inside))
    if (margin := own.margin_over(other, _LEAST_RATIO)) <= 0:
        return []
    noisier = inside == (own.size > other.size)
    most = _noise_over_slope(variable, index[noisier])[1]
    if not most - _noise_over_slope(variable, index[~noisier])[0] > np.log(_LEAST_RATIO):
        return []
    (south, north), (west, east) = box
    which = f"from lat {south:g} to {north:g} and lon {west:g} to {east:g}"
    condition = f"lat = [{south:g}, {north:g}] and lon = [{west:g}, {east:g}]"
    evidence = own.evidence(which, other, "the rest")
    return [Network("region", Selector(lat=box.lat, lon=box.lon), condition, evidence, margin)]


def _noise_over_slope(variable: Variable, index: Integers) -> Floats:
    """ln(σ_o L / σ_b) from these rows alone, less and plus its standard error; or else NaN.

    Rough country has larger errors of both kinds, which leaves this ratio as it is elsewhere. A
    larger σ_o alone would there smooth away true detail. What is too fine for the grid is noise.
    """
    rows, found = variable.rows, []
    places = {"lat": rows.lat[index], "lon": rows.lon[index]}
    fitted = functools.partial(
        fit_plain, kernel=KERNELS["soar"], stretch=variable.stretch, resolution=variable.resolution
    )
    for d, observed in zip(rows.departure[index].T, rows.value[index].T, strict=True):
        try:
            fit = fitted(d - np.median(d), places, observed=observed)
        except InputError:
            return np.full(2, np.nan)
        ratio = np.log(fit.sigma_o[0] * max(fit.length, fit.cell) / fit.sigma_b)
        found.append(ratio + np.array([-1, 1]) * fit.slope_uncertainty)
    return np.mean(found, axis=0)
