"""Warnings of a run whose result is at odds with its own model of errors."""

import numpy as np

from varqc.estimation import undetermined
from varqc.grids import EARTH_RADIUS
from varqc.settings import CHECKS, with_flag
from varqc.workflow._identity import where
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors import LEAST_SHARE

_FEWEST = 10
_MOST_REJECTED = 0.25
"""The share that calls for a warning where the probability of gross error is fitted, or is none."""
_LEAST_EXCESS, _TIMES_THE_PRIOR = 0.1, 3
_OUT_OF_PROPORTION = 5.0
_NEVER_CALM = 8.0
"""In m/s: a fresh breeze."""


def with_misgivings(case: Case) -> Case:
    """The judged case, with a warning for each variable whose result is not to be trusted."""
    variables = case.variables.values()
    doubts = [
        doubt for one in variables for doubt in _doubts(case, one) + _polar_winds(one) + _calms(one)
    ]
    return case.replace(warnings=(*case.warnings, *_borrowed(case), *doubts))


def _borrowed(case: Case) -> list[str]:
    return [
        f"The departures of {name} are too few or too alike to give error statistics, so those "
        f"estimated for {found['borrowed_from']} were used."
        for name, found in case.record["estimated"].items()
        if "borrowed_from" in found and case.variables[name].taking_part.size
    ]


def _doubts(case: Case, variable: Variable) -> list[str]:
    if (everything := variable.active.size) < _FEWEST:
        return []
    rows, index = variable.rows, variable.telling
    doubts, rejected = [], int((rows.status[index] == "rejected").sum())
    limit, expectation = _expected(case, variable, float(np.mean(variable.setting("prior")[index])))
    # The summary speaks of a majority.
    if max(_FEWEST, limit * index.size) < rejected <= everything / 2:
        which = "" if index.size == everything else " that do not merely agree with the background"
        doubts.append(
            f"{rejected:,} of the {index.size:,} observations of {variable.name}{which} were "
            f"rejected ({rejected / index.size:.0%}), {expectation}. Either the data are that bad, "
            "or the errors are larger or more skewed than the run assumed. Look at the rejected "
            "rows before you trust the result."
        )
    if (found := case.record["estimated"].get(variable.name)) is not None:
        size = np.hypot(rows.columns["sigma_b"][index], rows.columns["sigma_o"][index])
        ratio = float(np.quantile(np.abs(rows.departure[index]) / size, 0.75))
        least = 0 if "borrowed_from" in found else 1 / _OUT_OF_PROPORTION  # as in a dry hour
        if not least <= ratio <= _OUT_OF_PROPORTION:
            doubts.append(
                f"The errors estimated for {variable.name} are out of proportion to its "
                f"departures: three quarters of those lie within {ratio:.2g} standard deviations, "
                f"where 1.2 is usual. Give {with_flag('sigma_b')} and {with_flag('sigma_o')}, or a "
                f"{with_flag('transform')} if the quantity is skewed."
            )
    return doubts + _undetermined(case, variable) + _overstated(variable)


def _overstated(variable: Variable) -> list[str]:
    """A warning of a stated representativeness that leaves next to nothing for an estimated σ_o."""
    index = variable.active[np.isnan(variable.stated("sigma_o")[variable.active])]
    sigma_o, stated = (variable.setting(key)[index] for key in ("sigma_o", "representativeness"))
    if not (count := int((sigma_o <= LEAST_SHARE * stated).sum())):
        return []
    return [
        f"For {count:,} rows of {variable.name}, {with_flag('representativeness')} is larger than "
        "the whole observation error that the departures show. It was used as given, so the "
        "estimated σ_o is only a token. Give a smaller one, or none."
    ]


def _polar_winds(variable: Variable) -> list[str]:
    """A warning of winds so near a pole that east and north turn within a correlation length."""
    rows, length = variable.rows, variable.choices["length"]
    if not variable.is_wind or variable.grid_relative or not length:
        return []
    to_pole = EARTH_RADIUS * np.radians(90 - np.abs(rows.lat[variable.active]))
    if not (count := int((to_pole < length).sum())):
        return []
    return [
        f"{count:,} of the observations of {variable.name} are within {length:.0f} km of a pole. "
        "East and north turn quickly there, so the analysis is poor and good winds may be "
        "rejected. For those latitudes, use a polar projection with winds along its axes."
    ]


def _calms(variable: Variable) -> list[str]:
    """A warning of calms that were kept under a strong wind. Many dead anemometers look alike."""
    if not variable.is_wind:
        return []
    rows, index = variable.rows, variable.rows.having("used")
    speed = np.linalg.norm(rows.columns["background"][index], axis=1) / variable.per_si_unit
    if not (index := index[(speed > _NEVER_CALM) & ~rows.value[index].any(axis=1)]).size:
        return []
    return [
        f"{index.size:,} of the observations of {variable.name} that were kept are calm, where the "
        f"background is over {_NEVER_CALM:g} m/s, near {where(rows, index)}. If those anemometers "
        "are dead or sheltered, remove them or make them a passive type."
    ]


def _undetermined(case: Case, variable: Variable) -> list[str]:
    """A warning of what the data hardly show: σ_o, or a single correlation with no balance."""
    found = case.record["estimated"].get(variable.name, {})
    vague = undetermined(found.get("uncertainty", {}))
    if "sigma_o" in vague:
        return [
            f"The departures of {variable.name} do not determine {with_flag('sigma_o')} to within "
            "a factor of three, because the data are very accurate or too far apart. The run used "
            "a rough estimate, smaller than σ_b. Give it if you know it."
        ]
    if not vague or variable.shapes or variable.name in case.balanced:
        return []
    return [
        f"The departures of {variable.name} show so little correlation between neighbours that "
        f"they do not determine {' and '.join(map(with_flag, vague))} to within a factor of three. "
        "Give what you know of them."
    ]


def _expected(case: Case, variable: Variable, prior: float) -> tuple[float, str]:
    """The share of rejections beyond which to warn, and the reason in words."""
    every = [variable.by_type[kind] for kind in variable.types()]
    if case.settings.command == "check":
        method = case.settings.run["method"]
        has_prior = "prior" in CHECKS[method] and method != "leave-one-out"
    else:
        has_prior = not case.adaptive and all(one["qc"] == "flat" for one in every)
    if has_prior or all(one.states("prior") for one in every):
        limit = max(prior + _LEAST_EXCESS, _TIMES_THE_PRIOR * prior)
        return limit, f"where the prior probability of gross error is {prior:.2g}"
    return _MOST_REJECTED, "which is more than is usual"
