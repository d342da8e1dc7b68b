"""The methods of ``varqc check``: from their names and settings to the calls of ``checks``."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from varqc import checks
from varqc._arrays import Flags, Floats

if TYPE_CHECKING:
    from varqc.workflow._evidence import Evidence


class Decision(NamedTuple):
    rejected: Flags
    columns: dict[str, Floats]
    """``pge`` if the method has one, and whatever it adds to feedback.csv."""


class Method(NamedTuple):
    decide: Callable[["Evidence"], Decision]
    defaults: dict[str, Any]
    """Settings that hold where the user gives none."""
    spatial: bool = True
    """Whether it needs S, whose statistics may then be estimated."""


def _decision(verdict: checks.Verdict, **columns: Floats) -> Decision:
    pge = {} if verdict.pge is None else {"pge": verdict.pge}
    return Decision(verdict.rejected, pge | columns)


def _gross_errors(e: "Evidence", reach: float = 0.0) -> dict[str, Any]:
    density = 0.5 / (e.each("half_width") * e.spread + reach)
    return {"prior": e.each("prior"), "density": density}


def _by_probability(check: Callable[..., checks.Verdict]) -> Method:
    def decide(e: "Evidence") -> Decision:
        return _decision(
            check(e.d, e.S, reject_above=e.choices["reject_above"], **_gross_errors(e))
        )

    return Method(decide, {})


def _simultaneous(e: "Evidence") -> Decision:
    return _decision(checks.simultaneous(e.d, e.S, **_gross_errors(e)))


def _shared_cause(e: "Evidence") -> Decision:
    shared: dict[str, Any] = {"report": e.data.reports(), "shared_prior": e.each("shared_prior")}
    level = e.choices["reject_above"]
    return _decision(
        checks.shared_cause(e.d, e.S, reject_above=level, **shared, **_gross_errors(e))
    )


def _optimal_interpolation(e: "Evidence") -> Decision:
    return _decision(checks.optimal_interpolation(e.d, e.S, tolerance=e.choices["tolerance"]))


def _buddy(e: "Evidence", smoothing: float = math.inf) -> Decision:
    verdict = checks.adaptive_buddy(e.d, e.S, tolerance=e.choices["tolerance"], smoothing=smoothing)
    expected = e.background + verdict.estimate
    return _decision(verdict, expected=expected, expected_sigma=verdict.factor * verdict.sigma)


def _adaptive_buddy(e: "Evidence") -> Decision:
    return _buddy(e, e.choices["smoothing"])


def _quadratic_form(e: "Evidence") -> Decision:
    report = e.data.reports()
    verdict = checks.quadratic_form(e.d, e.S, report=report, significance=e.choices["significance"])
    return _decision(verdict, p_value=verdict.p_value)


def _corrections(e: "Evidence") -> Decision:
    sizes = np.array(e.choices.required("offsets", "the sizes of error to try, such as 10,100"))
    chance, suspect = e.each("offset_prior").copy(), checks.adaptive_buddy(e.d, e.S).suspect
    # A station in a storm that the background missed can look like a wrong digit.
    for cluster in checks.rejected_clusters(e.d, e.S, rejected=suspect, report=e.data.reports()):
        chance[cluster] = 0
    verdict = checks.corrections(
        e.d,
        e.S,
        offsets=np.concatenate([-sizes, sizes]),
        offset_prior=chance[:, None],
        reject_above=e.choices["reject_above"],
        **_gross_errors(e, sizes.max()),
    )
    proposed = np.where(verdict.correction == 0, np.nan, verdict.correction)
    return _decision(
        verdict,
        correction=proposed,
        corrected=(e.background + e.d + proposed).round(9),
        correction_probability=np.where(np.isnan(proposed), np.nan, verdict.probability),
    )


def _rounded(e: "Evidence") -> dict[str, Any]:
    limit = e.each("range_limit")
    return {"prior": e.each("prior"), "quantum": e.each("quantum"), "low": -limit, "high": limit}


def _marine(e: "Evidence") -> Decision:
    pge = checks.marine_pge(e.d, 0.0, e.spread, **_rounded(e))
    return Decision(pge > e.choices["reject_above"], {"pge": pge})


def _marine_buddy(e: "Evidence") -> Decision:
    deviations = {
        "sigma_cell": "of a 1° cell's mean from that of the cells around it",
        "sigma_point": "of a point from its cell's mean",
        "sigma_buddy": "of one neighbouring cell from the mean of them all",
    }
    rows, index = e.data.departures.variable.rows, e.data.rows
    verdict = checks.marine_buddy(
        e.d,
        lat=rows.lat[index],
        lon=rows.lon[index],
        time=np.datetime64(0, "s") + np.rint(3600 * e.hours[index]).astype("timedelta64[s]"),
        sigma_o=e.sigma_o[index],
        reject_above=e.choices["reject_above"],
        **{k: e.choices.required(k, f"the usual deviation {v}") for k, v in deviations.items()},
        **_rounded(e),
    )
    return _decision(verdict, expected=e.background + verdict.mean, expected_sigma=verdict.sigma)


_MARINE = {"prior": 0.05, "reject_above": 0.3}

CHECKS = {
    "adaptive-buddy": Method(_adaptive_buddy, {}),
    "buddy": Method(_buddy, {}),
    "background": _by_probability(checks.background),
    "individual": _by_probability(checks.individual),
    "simultaneous": Method(_simultaneous, {}),
    "pairwise": _by_probability(checks.pairwise),
    "optimal-interpolation": Method(_optimal_interpolation, {"tolerance": 4.0}),
    "shared-cause": Method(_shared_cause, {"shared_prior": 0.01}),
    "quadratic-form": Method(_quadratic_form, {}),
    "corrections": Method(_corrections, {}),
    "marine": Method(_marine, _MARINE, spatial=False),
    "marine-buddy": Method(_marine_buddy, _MARINE, spatial=False),
}
