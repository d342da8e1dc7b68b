"""Reading, analysing and labelling: the body of ``analyse_dataset`` and of ``varqc analyse``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from varqc.minimise import Progress
from varqc.workflow._analysis import Outcome
from varqc.workflow._ensemble import analyse_members
from varqc.workflow._joining import Piece, described, failed, joined, warn
from varqc.workflow._keys import ANALYSE_KEYS
from varqc.workflow._labelled import DatasetResult
from varqc.workflow._products import analysis_dataset, feedback_table, stacked, with_settings
from varqc.workflow._recorded import recorded_settings
from varqc.workflow._series import Case, Series
from varqc.workflow._settings import Settings
from varqc.workflow._storms import cluster_warnings
from varqc.workflow._summary import summarise


def run(
    background: Any, observed: Sequence[Any], settings: Settings, progress: Progress | None
) -> DatasetResult:
    series = Series(background, observed, settings)
    pieces: list[Piece] = []
    fields: list[list[xr.Dataset]] = []
    for cases in series:
        members = [case.inputs.variables for case in cases if case.error is None]
        outcomes = iter(analyse_members(members, settings, progress))
        own = [_labelled(case, case.error or next(outcomes), settings) for case in cases]
        pieces += [piece for piece, _ in own]
        fields.append([dataset for _, dataset in own])

    whole, shown = joined(pieces, series, "analyses"), None
    if whole is not pieces[0]:
        every = zip(pieces, (dataset for members in fields for dataset in members), strict=True)
        first, dataset = next(pair for pair in every if pair[0].error is None)
        note = f"This report is of {described(first.labels)} alone. The other files hold them all."
        summary = first.summary | {"warnings": [note, *whole.summary["warnings"]]}
        shown = _result(first._replace(summary=summary), dataset, None)
    warn(whole.summary)
    return _result(whole, stacked(fields, series), shown)


def _labelled(
    case: Case, outcome: Outcome | Exception, settings: Settings
) -> tuple[Piece, xr.Dataset]:
    inputs = case.inputs
    if isinstance(outcome, Exception):
        if not case.labels:
            raise outcome
        nothing = {one.field.name: one.field.values + np.nan for one in inputs.backgrounds}
        return failed(case, outcome), analysis_dataset(inputs, nothing)
    notes = [*settings.warnings, *inputs.warnings, *cluster_warnings(outcome), *settings.idle()]
    recorded = recorded_settings(inputs, outcome.problem.settings, ANALYSE_KEYS)
    feedback = feedback_table(inputs, outcome.verdicts, case.labels)
    piece = Piece.of(case, feedback, summarise(inputs, outcome, recorded, notes))
    return piece, analysis_dataset(inputs, outcome.increments)


def _result(piece: Piece, fields: xr.Dataset, shown: DatasetResult | None) -> DatasetResult:
    return DatasetResult(
        analysis=with_settings(fields, piece.summary["settings"]),
        feedback=piece.feedback,
        summary=piece.summary,
        _inputs=piece.paths,
        _rows=piece.places,
        _shown=shown,
    )
