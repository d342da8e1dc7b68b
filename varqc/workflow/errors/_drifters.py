"""Profiles in metres that are wrong as a whole, as a float's are when its sensor has drifted.

Their levels vouch for each other. The estimator would take them for background errors of a short
length, and an analysis that judges each level alone would draw to them where floats are few.
"""

import numpy as np
import pandas as pd

from varqc._arrays import Flags, Integers
from varqc.grids import nearest, unit_vectors
from varqc.settings import with_flag
from varqc.workflow._identity import ascent_labels
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors._covariances import departure_covariance

_FEWEST_PROFILES, _FEWEST_LEVELS = 20, 3
_NEIGHBOURS, _LAYERS = 5, 10
_BUDDIES, _MOST_DATA = 12, 400
"""How many profiles predict a suspect, and how many of their values at most."""
_LIMIT = 4.0
"""In standard deviations."""


def suspects(variable: Variable) -> Flags:
    """Which rows are in a profile whose typical departure is far from those of its neighbours.

    It needs no statistics of error, so it can come before their estimate.
    """
    flags, used = np.zeros(len(variable.rows), bool), variable.rows.having("used")
    if variable.on_pressure_levels or not variable.has_several_levels or not used.size:
        return flags
    rows = variable.rows[used]
    profile = ascent_labels(rows)
    _, first, counts = np.unique(profile, return_index=True, return_counts=True)
    if (deep := counts >= _FEWEST_LEVELS).sum() < _FEWEST_PROFILES:
        return flags
    places = unit_vectors(rows.lat[first], rows.lon[first])
    around = nearest(places).query(places, _NEIGHBOURS + 1)[1][:, 1:]
    layer = np.searchsorted(np.quantile(rows.level, np.arange(1, _LAYERS) / _LAYERS), rows.level)
    for departure in map(pd.Series, rows.departure.T):
        centred = departure - departure.groupby(layer).transform("median")
        spread = centred.abs().groupby(layer).transform("median")
        typical = (centred / spread.where(spread > 0)).groupby(profile).median().fillna(0).values
        excess = np.abs(typical - np.median(typical[around], axis=1))
        flags[used] |= (deep & (excess > _LIMIT * 1.4826 * np.median(excess[deep])))[profile]
    return flags


def without_drifters(case: Case) -> Case:
    """The case with the suspects that fail a buddy check rejected, where the method is ``flat``."""
    if case.settings.command != "analyse" or case.settings.run["first_guess"] == "none":
        return case
    for name, variable in case.variables.items():
        rows, doubted = variable.rows, suspects(variable)
        trusted = np.flatnonzero((rows.status == "used") & ~doubted)
        judged = [kind for kind, choices in variable.by_type.items() if choices["qc"] == "flat"]
        if not (index := np.flatnonzero(doubted & np.isin(rows.type, judged))).size:
            continue
        profile = ascent_labels(rows[index])
        each = (index[profile == label] for label in np.unique(profile))
        if failed := [own for own in each if _offset(case, variable, own, trusted) > _LIMIT]:
            rows = rows.rejecting(np.isin(np.arange(len(rows)), np.concatenate(failed)))
            warning = (
                f"{len(failed)} profiles of {name} are far from their neighbours at most levels, "
                "and were rejected whole. To judge their levels one by one, set "
                f"{with_flag('first_guess')} to none."
            )
            variables = case.variables | {name: variable.with_rows(rows)}
            case = case.replace(variables=variables, warnings=(*case.warnings, warning))
    return case


def _offset(case: Case, variable: Variable, own: Integers, trusted: Integers) -> float:
    """How far a profile typically is from what its buddies predict, in standard deviations."""
    rows = variable.rows
    closeness = unit_vectors(rows.lat[trusted], rows.lon[trusted]) @ unit_vectors(
        rows.lat[own[0]], rows.lon[own[0]]
    )
    buddies = trusted[np.argsort(-closeness, kind="stable")[: _BUDDIES * own.size]]
    own, buddies = (index[:: 1 + index.size // _MOST_DATA] for index in (own, buddies))
    data = Data.at(variable, np.concatenate([own, buddies]))
    d, S = data.take(rows.departure), departure_covariance(case, [data]).dense()
    ours = np.isin(data.rows, own)
    theirs = ~ours & (d**2 < _LIMIT**2 * np.diag(S))
    gain = np.linalg.solve(S[np.ix_(theirs, theirs)], S[np.ix_(theirs, ours)])
    variance = np.diag(S)[ours] - (gain * S[np.ix_(theirs, ours)]).sum(axis=0)
    residual = (d[ours] - d[theirs] @ gain) / np.sqrt(variance)
    return float(np.abs(np.median(residual.reshape(own.size, -1), axis=0)).max())
