"""Profiles that are wrong as a whole, as from a drifted sensor or a wrong station height.

Their levels vouch for each other. The estimator would take them for background errors of a short
length, and an analysis that judges each level alone would draw to them where profiles are few.
"""

import numpy as np
import pandas as pd

from varqc._arrays import Flags, Floats, Integers
from varqc._constants import MEDIAN_TO_SIGMA
from varqc.estimation import find_ties
from varqc.grids import nearest, unit_vectors
from varqc.settings import with_flag
from varqc.workflow._identity import ascent_labels, where
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors._covariances import departure_covariance

_FEWEST_PROFILES, _FEWEST_LEVELS = 20, 3
_NEIGHBOURS, _LAYERS = 5, 10
_BUDDIES, _MOST_DATA = 12, 400
"""How many profiles predict a suspect, and how many of their values at most."""
_LIMIT, _WILD, _UNRULY = 4.0, 20.0, 2.0
"""In standard deviations: of a profile, of its buddies, and of the floats around it."""


def suspects(variable: Variable) -> Flags:
    """Which rows are in a profile whose typical departure is far from those of its neighbours.

    It needs no statistics of error, so it can come before their estimate.
    """
    flags, used = np.zeros(len(variable.rows), bool), variable.rows.having("used")
    if not variable.has_several_levels or not used.size:
        return flags
    rows = variable.rows[used]
    profile = ascent_labels(rows)
    _, first, counts = np.unique(profile, return_index=True, return_counts=True)
    if (deep := counts >= _FEWEST_LEVELS).sum() < _FEWEST_PROFILES:
        return flags
    places = unit_vectors(rows.lat[first], rows.lon[first])
    around = nearest(places).query(places, _NEIGHBOURS + 1)[1][:, 1:]
    layer = np.searchsorted(np.quantile(rows.level, np.arange(1, _LAYERS) / _LAYERS), rows.level)
    # Profiles that only repeat one value, as clear skies do, have no noise to measure others by.
    spike = find_ties(rows.value[:, 0], rows.departure[:, 0]).spike
    varied = deep & (np.bincount(profile, ~spike) > 0)
    for departure in map(pd.Series, rows.departure.T) if varied.any() else ():
        centred = departure - departure.groupby(layer).transform("median")
        spread = centred.abs().groupby(layer).transform("median")
        typical = (centred / spread.where(spread > 0)).groupby(profile).median().fillna(0).values
        excess = np.abs(typical - np.median(typical[around], axis=1))
        limit = _LIMIT * MEDIAN_TO_SIGMA * np.median(excess[varied])
        flags[used] |= (deep & (excess > limit))[profile]
    return flags


def without_drifters(case: Case) -> Case:
    """The case with the suspects that fail a buddy check rejected, where the method is ``flat``."""
    if case.settings.command != "analyse" or case.settings.run["first_guess"] == "none":
        return case
    for name, variable in case.variables.items():
        if variable.on_pressure_levels and not case.adaptive:  # the paper's scheme is left as it is
            continue
        rows, doubted = variable.rows, suspects(variable)
        judged = [kind for kind, choices in variable.by_type.items() if choices["qc"] == "flat"]
        fallible = np.isin(rows.type, judged) & (variable.setting("prior") > 0)
        if not (index := np.flatnonzero(doubted & fallible)).size:
            continue
        profile = ascent_labels(rows[index])
        each = (index[profile == label] for label in np.unique(profile))
        if failed := [own for own in each if _fails(case, variable, own, doubted)]:
            whole = np.concatenate(failed)
            rows = rows.rejecting(np.isin(np.arange(len(rows)), whole))
            also = f", and give {with_flag('adaptive')}" if case.adaptive else ""
            warning = (
                f"Profiles of {name} that are far from their neighbours at most levels were "
                f"rejected whole: {len(failed)}, the first near {where(rows, whole)}. To judge "
                f"their levels one by one, set {with_flag('first_guess')} to none{also}."
            )
            variables = case.variables | {name: variable.with_rows(rows)}
            case = case.replace(variables=variables, warnings=(*case.warnings, warning))
    return case


def _fails(case: Case, variable: Variable, own: Integers, doubted: Flags) -> bool:
    """Whether a profile is far from the buddies that are not ``doubted``.

    Soundings in a storm are all doubted, so a sounding must also be far from all its buddies, by a
    tolerance that widens as they leave the background. Two floats that agree are no such evidence,
    so a float's widens only if most of those around it stray, as they do in a current.
    """
    others = np.setdiff1d(variable.rows.having("used"), own)
    alone, _ = _offset(case, variable, own, others[~doubted[others]], _LIMIT)
    if alone <= _LIMIT:
        return False
    if not variable.on_pressure_levels:
        unrest = _unrest(variable, own, others)
        return unrest < _UNRULY or alone > _LIMIT * unrest
    offset, weather = _offset(case, variable, own, others, _WILD)
    return offset > _LIMIT * max(weather, 1)


def _unrest(variable: Variable, own: Integers, others: Integers) -> float:
    """The spread of the nearest profiles' typical departures, in standard deviations."""
    rows = variable.rows[_nearest_first(variable, own, others)]
    z = rows.departure / np.hypot(rows.columns["sigma_b"], rows.columns["sigma_o"])
    typical = pd.DataFrame(z).groupby(ascent_labels(rows), sort=False).median()
    return MEDIAN_TO_SIGMA * float(np.median(typical[:_NEIGHBOURS].abs()))


def _nearest_first(variable: Variable, own: Integers, among: Integers) -> Integers:
    """Enough of those rows for a profile's buddies."""
    rows = variable.rows
    closeness = unit_vectors(rows.lat[among], rows.lon[among]) @ unit_vectors(
        rows.lat[own[0]], rows.lon[own[0]]
    )
    return among[np.argsort(-closeness, kind="stable")[: _BUDDIES * own.size]]


def _offset(
    case: Case, variable: Variable, own: Integers, among: Integers, limit: float
) -> tuple[float, float]:
    """How far a profile typically is from what its buddies predict, and that from the background.

    Both are in standard deviations. Buddies with departures of over ``limit`` have no say.
    """
    rows, buddies = variable.rows, _nearest_first(variable, own, among)
    own, buddies = (index[:: 1 + index.size // _MOST_DATA] for index in (own, buddies))
    data = Data.at(variable, np.concatenate([own, buddies]))
    d, S = data.take(rows.departure), departure_covariance(case, [data]).dense()
    ours = np.isin(data.rows, own)
    theirs = ~ours & (d**2 < limit**2 * np.diag(S))
    gain = np.linalg.solve(S[np.ix_(theirs, theirs)], S[np.ix_(theirs, ours)])
    expected, explained = d[theirs] @ gain, (gain * S[np.ix_(theirs, ours)]).sum(axis=0)

    def typical(values: Floats, variance: Floats) -> float:
        z = values / np.sqrt(np.maximum(variance, np.finfo(float).tiny))
        return float(np.abs(np.median(z.reshape(own.size, -1), axis=0)).max())

    return typical(d[ours] - expected, np.diag(S)[ours] - explained), typical(expected, explained)
