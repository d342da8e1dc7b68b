"""Quality control without an analysis: from a method and its settings to a call of ``checks``."""

import functools
import math
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import numpy as np

from varqc import checks
from varqc._arrays import Flags, Floats
from varqc.departures import DepartureCovariance
from varqc.io import convert, convertible
from varqc.settings import MARINE_CHECKS
from varqc.workflow._identity import report_labels
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow._sets import gross_errors
from varqc.workflow.errors import departure_covariance

_SUSPECT = 2.0
"""Standard deviations of the departure, as in Dee et al."""

Decision = tuple[Flags, dict[str, Floats | None]]
"""Which data are rejected, and the columns that the method gives them."""


class Innovations:
    """One variable's data in a flat list, as the checks take them.

    Attributes:
        d, background, spread: y − H(x_b), H(x_b) and √Sᵢᵢ. H includes the station's known bias.
    """

    def __init__(self, case: Case, variable: Variable) -> None:
        rows, self._case, self.choices = variable.rows, case, variable.choices
        self.data = data = Data.at(variable, rows.having("used"))
        self.d, self.background = data.take(rows.departure), data.take(rows.first_guess)
        self.spread = data.take(np.hypot(rows.columns["sigma_b"], rows.columns["sigma_o"]))

    @functools.cached_property
    def S(self) -> DepartureCovariance:
        return departure_covariance(self._case, [self.data])

    def each(self, name: str) -> Floats:
        """A setting for each datum, by its station's history or else by its type and level."""
        learnt = self.data.take(self.data.variable.rows.column(name))
        return np.where(np.isnan(learnt), self.data.variable.setting(name)[self.data.rows], learnt)

    def gross_errors(self, reach: float = 0.0) -> dict[str, Any]:
        """The prior and the flat density of gross errors, whose range is widened by ``reach``."""
        density = 0.5 / (self.each("half_width") * self.spread + reach)
        return {"prior": self.each("prior"), "density": density}


def check(case: Case) -> Case:
    """The case with each row's verdict, and with the ``rates`` in its record."""
    method, variables, rates = case.settings.run["method"], {}, {}
    for name, variable in case.variables.items():
        if method == "corrections" and variable.units and convertible(variable.units, "hPa"):
            wrong_digits = convert(np.array([10.0, 100]), "hPa", variable.units, of=name)
            variable = variable.with_defaults({"offsets": wrong_digits.tolist()})
        given, rows = Innovations(case, variable), variable.rows
        if given.d.size:
            rejected, found = _METHODS[method](given)
            rows = rows.rejecting(np.isin(np.arange(len(rows)), given.data.rows[rejected]))
            for key, values in (found | {"weight": rows.status[given.data.rows] == "used"}).items():
                if values is not None:
                    given.data.put(column := rows.column(key), values)
                    rows = rows.with_columns(**{key: column})
        variables[name] = variable.with_rows(rows)
        suspect = None if method in MARINE_CHECKS else np.abs(given.d) > _SUSPECT * given.spread
        rates[name] = _rates(given.data._replace(variable=variables[name]), suspect)
    return case.replace(variables=variables, record=case.record | {"rates": rates})


def _rates(data: Data, suspect: Flags | None) -> dict[str, dict[str, float | None]]:
    """The shares suspect and rejected for each type or, among rows of no type, for each file."""
    rows = data.variable.rows[data.rows]
    files = {source: PurePath(source).name for source in set(data.variable.rows.source)}
    if len(set(files.values())) < len(files):
        files = {source: source for source in files}
    pairs = zip(rows.type, rows.source, strict=True)
    kinds = np.array([kind or files[source] for kind, source in pairs], object)
    return {
        kind: {
            "data": int((own := kinds == kind).sum()),
            "suspect": None if suspect is None else float(suspect[own].mean()),
            "rejected": float((rows.status[own] == "rejected").mean()),
        }
        for kind in sorted(set(kinds))
    }


def _decision(verdict: checks.Verdict, **columns: Floats) -> Decision:
    return verdict.rejected, {"pge": verdict.pge, **columns}


def _by_probability(
    call: Callable[..., checks.Verdict], given: Innovations, **more: Any
) -> Decision:
    level = given.choices["reject_above"]
    return _decision(call(given.d, given.S, reject_above=level, **given.gross_errors(), **more))


def _simultaneous(given: Innovations) -> Decision:
    return _decision(checks.simultaneous(given.d, given.S, **given.gross_errors()))


def _leave_one_out(given: Innovations) -> Decision:
    verdict = checks.leave_one_out(
        given.d,
        given.S,
        report=report_labels(given.data),
        together=given.data.rows,
        scale_prior=given.choices["scale_prior"],
        reject_above=given.choices["reject_above"],
        **gross_errors(given.data),
    )
    expected = given.background + verdict.expected
    return _decision(verdict, expected=expected, expected_sigma=verdict.expected_sigma)


def _shared_cause(given: Innovations) -> Decision:
    report, prior = report_labels(given.data), given.each("shared_prior")
    return _by_probability(checks.shared_cause, given, report=report, shared_prior=prior)


def _optimal_interpolation(given: Innovations) -> Decision:
    tolerance = given.choices["tolerance"]
    return _decision(checks.optimal_interpolation(given.d, given.S, tolerance=tolerance))


def _buddy(given: Innovations, smoothing: float = math.inf) -> Decision:
    tolerance = given.choices["tolerance"]
    verdict = checks.adaptive_buddy(given.d, given.S, tolerance=tolerance, smoothing=smoothing)
    expected = given.background + verdict.estimate
    return _decision(verdict, expected=expected, expected_sigma=verdict.factor * verdict.sigma)


def _quadratic_form(given: Innovations) -> Decision:
    report, significance = report_labels(given.data), given.choices["significance"]
    verdict = checks.quadratic_form(given.d, given.S, report=report, significance=significance)
    return _decision(verdict, p_value=verdict.p_value)


def _corrections(given: Innovations) -> Decision:
    sizes = np.array(given.choices.required("offsets", "the sizes of error to try, such as 10,100"))
    d, S, chance = given.d, given.S, given.each("offset_prior")
    # A station in a storm that the background missed can look like a wrong digit.
    suspect, report = checks.adaptive_buddy(d, S).suspect, report_labels(given.data)
    for cluster in checks.rejected_clusters(d, S, rejected=suspect, report=report):
        chance[cluster] = 0
    verdict = checks.corrections(
        d,
        S,
        offsets=np.concatenate([-sizes, sizes]),
        offset_prior=chance[:, None],
        reject_above=given.choices["reject_above"],
        **given.gross_errors(sizes.max()),
    )
    proposed = np.where(verdict.correction == 0, np.nan, verdict.correction)
    return _decision(
        verdict,
        correction=proposed,
        corrected=(given.background + d + proposed).round(9),
        correction_probability=np.where(np.isnan(proposed), np.nan, verdict.probability),
    )


def _rounded(given: Innovations) -> dict[str, Any]:
    """The marine checks' model of gross errors among rounded values."""
    limit, quantum = given.each("range_limit"), given.each("quantum")
    return {"prior": given.each("prior"), "quantum": quantum, "low": -limit, "high": limit}


def _marine(given: Innovations) -> Decision:
    pge = checks.marine_pge(given.d, 0.0, given.spread, **_rounded(given))
    return pge > given.choices["reject_above"], {"pge": pge}


def _marine_buddy(given: Innovations) -> Decision:
    deviations = {
        "sigma_cell": "of a 1° cell's mean from that of the cells around it",
        "sigma_point": "of a point from its cell's mean",
        "sigma_buddy": "of one neighbouring cell from the mean of them all",
    }
    rows = given.data.variable.rows[given.data.rows]
    verdict = checks.marine_buddy(
        given.d,
        lat=rows.lat,
        lon=rows.lon,
        time=rows.time,
        sigma_o=rows.columns["sigma_o"][:, 0],
        reject_above=given.choices["reject_above"],
        **{k: given.choices.required(k, f"the usual deviation {v}") for k, v in deviations.items()},
        **_rounded(given),
    )
    expected = given.background + verdict.mean
    return _decision(verdict, expected=expected, expected_sigma=verdict.sigma)


_METHODS: dict[str, Callable[[Innovations], Decision]] = {
    "adaptive-buddy": lambda given: _buddy(given, given.choices["smoothing"]),
    "buddy": _buddy,
    "background": functools.partial(_by_probability, checks.background),
    "individual": functools.partial(_by_probability, checks.individual),
    "leave-one-out": _leave_one_out,
    "simultaneous": _simultaneous,
    "pairwise": functools.partial(_by_probability, checks.pairwise),
    "optimal-interpolation": _optimal_interpolation,
    "shared-cause": _shared_cause,
    "quadratic-form": _quadratic_form,
    "corrections": _corrections,
    "marine": _marine,
    "marine-buddy": _marine_buddy,
}
