"""Quality control without an analysis: the body of ``check_dataset`` and of ``varqc check``."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from varqc._arrays import Flags, Floats
from varqc._errors import InputError
from varqc.io._units import convert, convertible
from varqc.workflow._analysis import Verdicts, undecided
from varqc.workflow._estimation import estimates
from varqc.workflow._evidence import Evidence
from varqc.workflow._gridless import hours_of, read_departures
from varqc.workflow._joining import Piece, failed, joined, warn
from varqc.workflow._keys import CHECK_KEYS, with_flag
from varqc.workflow._labelled import CheckResult
from varqc.workflow._methods import CHECKS, Method
from varqc.workflow._problem import require_named_variables
from varqc.workflow._products import feedback_table
from varqc.workflow._recorded import recorded_settings
from varqc.workflow._screening import Departures, screen
from varqc.workflow._series import Case, Series
from varqc.workflow._settings import Settings
from varqc.workflow._summary import summarise_rows
from varqc.workflow._variable import Variable

_SUSPECT = 2.0
"""Standard deviations of the departure, as in Dee et al."""


def check(background: Any, observed: Sequence[Any], settings: Settings) -> CheckResult:
    if settings.of()["method"] is None:
        raise InputError(f"Give {with_flag('method')}: one of {', '.join(CHECKS)}.")
    settings = settings.with_defaults(CHECKS[settings.of()["method"]].defaults)
    if background is None:
        inputs, departures = read_departures(observed, settings)
        whole = _piece(Case(inputs, {}), departures, settings)
    else:
        series = Series(background, observed, settings)
        pieces = [_attempt(case, settings) for cases in series for case in cases]
        whole = joined(pieces, series, "checks")
    warn(whole.summary)
    return CheckResult(feedback=whole.feedback, summary=whole.summary, _inputs=whole.paths)


def _attempt(case: Case, settings: Settings) -> Piece:
    if case.error is not None:
        return failed(case, case.error)
    try:
        departures = {one.name: screen(one, settings) for one in case.inputs.variables}
        return _piece(case, departures, settings)
    except InputError as error:
        return failed(case, error)


def _piece(case: Case, departures: dict[str, Departures], settings: Settings) -> Piece:
    inputs, method = case.inputs, CHECKS[settings.of()["method"]]
    require_named_variables(departures, settings)
    if settings.of()["method"] == "corrections":
        offsets = {one.name: _usual_offsets(one) for one in inputs.variables}
        settings = settings.with_defaults({"variables": offsets})
    hours = {name: hours_of(inputs, name) for name in departures}
    samples = {
        name: _at_one_time(own, hours[name], settings)
        for name, own in departures.items()
        if method.spatial
    }
    estimated = estimates(samples, settings, for_analysis=False)
    settings = settings.with_estimates(estimated)
    verdicts, rates = {}, {}
    for name, own in departures.items():
        evidence = Evidence(own, settings, hours[name])
        verdicts[name] = _verdicts(method, evidence)
        rates[name] = _rates(method, evidence, verdicts[name].status)
    notes = [*settings.warnings, *inputs.warnings, *settings.idle()]
    recorded = recorded_settings(inputs, settings, CHECK_KEYS)
    entries = {"estimated": estimated, "rates": rates}
    summary = summarise_rows(inputs, verdicts, recorded, entries, notes)
    return Piece.of(case, feedback_table(inputs, verdicts, case.labels), summary)


def _usual_offsets(variable: Variable) -> dict[str, Any]:
    """A wrong digit in a pressure."""
    units = variable.fields[0].units
    if not (units and convertible(units, "hPa")):
        return {}
    return {"offsets": convert(np.array([10.0, 100]), "hPa", units, of=variable.name).tolist()}


def _at_one_time(departures: Departures, hours: Floats, settings: Settings) -> Departures:
    """For estimation, which knows no time: only the rows near the busiest hour have a say."""
    used = departures.status == "used"
    if departures.variable.gridded or not used.any() or not np.ptp(hours[used]):
        return departures
    whole, counts = np.unique(np.rint(hours[used]), return_counts=True)
    far = np.abs(hours - whole[counts.argmax()]) > max(settings.of()["time_scale"] / 2, 0.5)
    return departures._replace(status=np.where(used & far, "passive", departures.status))


def _verdicts(method: Method, evidence: Evidence) -> Verdicts:
    departures, rows, components = evidence.data
    verdicts = undecided(departures.variable, departures.status)
    verdicts.columns["background"][:] = departures.background
    verdicts.columns["sigma_o"][:] = evidence.sigma_o[:, None]
    if rows.size:
        decision = method.decide(evidence)
        verdicts.status[rows[decision.rejected]] = "rejected"
        for name, values in (
            decision.columns | {"weight": verdicts.status[rows] == "used"}
        ).items():
            column = verdicts.columns.setdefault(name, np.full(departures.background.shape, np.nan))
            column[rows, components] = values
    return verdicts


def _rates(method: Method, evidence: Evidence, status: Any) -> dict[str, dict[str, Any]]:
    """The shares suspect and rejected for each type or, among rows of no type, for each file."""
    variable, rows = evidence.data.departures.variable, evidence.data.rows
    files = {source: PurePath(source).name for source in set(variable.rows.source)}
    if len(set(files.values())) < len(files):
        files = {source: source for source in files}
    pairs = zip(variable.types[rows], variable.rows.source[rows], strict=True)
    kinds = np.array([kind or files[source] for kind, source in pairs], object)
    suspect: Flags | None = None
    if method.spatial:
        suspect = np.abs(evidence.d) > _SUSPECT * evidence.spread
    return {
        kind: {
            "data": int((own := kinds == kind).sum()),
            "suspect": None if suspect is None else float(suspect[own].mean()),
            "rejected": float((status[rows[own]] == "rejected").mean()),
        }
        for kind in sorted(set(kinds))
    }
