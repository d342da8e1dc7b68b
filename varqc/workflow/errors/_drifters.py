"""Profiles that are wrong as a whole, as from a drifted sensor or a wrong station height.

A sensor that fails in flight likewise spoils every level from there on. Such levels vouch for each
other. The estimator would take them for background errors of a short length, and an analysis that
judges each level alone would draw to them where profiles are few.
"""

import itertools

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
_SHORTEST_END = 6
"""Fewer wrong levels at the end of a profile are left to the check of each level."""
_NEIGHBOURS, _LAYERS = 5, 10
_BUDDIES, _MOST_DATA = 12, 400
"""How many profiles predict a suspect, and how many of their values at most."""
_LIMIT, _WILD, _UNRULY = 4.0, 20.0, 2.0
"""In standard deviations: of a profile, of its buddies, and of the floats around it."""


def suspects(variable: Variable) -> Flags:
    """Which rows are in a profile, or at the top of one, whose typical departure stands out.

    It needs no statistics of error, so it can come before their estimate.
    """
    return _wholes_and_ends(variable).any(axis=0)  # type: ignore[return-value]


def _wholes_and_ends(variable: Variable) -> Flags:
    """The two kinds of suspect, in shape (2, rows)."""
    flags, used = np.zeros((2, len(variable.rows)), bool), variable.rows.having("used")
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
        scaled = centred / spread.where(spread > 0)
        typical = scaled.groupby(profile).median().fillna(0).values
        excess = np.abs(typical - np.median(typical[around], axis=1))
        limit = _LIMIT * MEDIAN_TO_SIGMA * np.median(excess[varied])
        flags[0, used] |= (deep & (excess > limit))[profile]
        if variable.on_pressure_levels:  # at the foot of a float's profile it may well be an eddy
            flags[1, used] |= _wrong_ends(scaled.to_numpy() / MEDIAN_TO_SIGMA, profile, rows.level)
    return flags


def _wrong_ends(z: Floats, profile: Integers, pressure: Floats) -> Flags:
    """For each profile, the highest rows, if nearly all of them are far to one side."""
    flags = np.zeros(len(z), bool)
    for far in (z > _LIMIT, z < -_LIMIT):
        for label in np.flatnonzero(np.bincount(profile, far) >= _SHORTEST_END):
            own = np.flatnonzero(profile == label)
            own = own[np.argsort(pressure[own], kind="stable")]
            lead = np.cumsum(np.where(far[own], 1, -_SHORTEST_END))
            flags[own[: lead.argmax() + 1]] |= lead.max() >= _SHORTEST_END
    return flags


def without_drifters(case: Case) -> Case:
    """The case with the suspects that fail a buddy check rejected, where the method is ``flat``."""
    if case.settings.command != "analyse" or case.settings.run["first_guess"] == "none":
        return case
    for name, variable in case.variables.items():
        if variable.supplied.penalty is not None:  # which is the whole model of gross errors
            continue
        if variable.on_pressure_levels and not case.adaptive:  # the paper's scheme is left as it is
            continue
        rows, kinds = variable.rows, _wholes_and_ends(variable)
        judged = [kind for kind, choices in variable.by_type.items() if choices["qc"] == "flat"]
        fallible = np.isin(rows.type, judged) & (variable.setting("prior") > 0)
        doubted = kinds[0] | kinds[1]
        if not (index := np.flatnonzero(doubted & fallible)).size:
            continue
        profile, failed = ascent_labels(rows[index]), list[Integers]()
        for own in (index[profile == label] for label in np.unique(profile)):
            parts = (own[kind[own]] for kind in kinds if kind[own].any())
            failed += itertools.islice((p for p in parts if _fails(case, variable, p, doubted)), 1)
        if failed:
            whole = np.concatenate(failed)
            rows = rows.rejecting(np.isin(np.arange(len(rows)), whole))
            also = f", and give {with_flag('adaptive')}" if case.adaptive else ""
            warning = (
                f"Profiles of {name}, or ends of them, that are far from their neighbours at most "
                f"levels were rejected whole: {len(failed)}, the first near {where(rows, whole)}. "
                f"To judge their levels one by one, set {with_flag('first_guess')} to none{also}."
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
