"""Blend a background with observations, rejecting the bad ones."""

import argparse
from pathlib import Path
from typing import Any

from varqc._extras import require_files
from varqc.cli._options import add_common, add_settings, as_settings
from varqc.cli._printing import finish
from varqc.cli._runtime import progress_bar
from varqc.workflow._keys import ANALYSE_KEYS
from varqc.workflow._labelled import ANALYSIS, FEEDBACK, REPORT, SUMMARY


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BACKGROUND OBS [OBS ...] --variable FIELD[=COLUMN] --out DIR ..."
    add = parser.add_argument
    add("background", type=Path, metavar="BACKGROUND", help="the forecast, as NetCDF or GRIB")
    add(
        "observations",
        type=Path,
        metavar="OBS",
        nargs="+",
        help="CSV, Parquet, station NetCDF, BUFR, IODA or IGRA2 files, told apart by content",
    )
    add_common(parser)
    add("--no-report", action="store_true", help=f"save the time that {REPORT} takes")
    add_settings(parser, ANALYSE_KEYS)


def run(
    background: Path, observations: list[Path], out: Path, no_report: bool, **options: Any
) -> int:
    require_files()
    from varqc.io._outputs import require_writable
    from varqc.workflow import _run

    settings = as_settings(**options)
    require_writable(out, [background, *observations], [ANALYSIS, FEEDBACK, SUMMARY, REPORT])
    with progress_bar() as progress:
        result = _run.run(background, observations, settings, progress)
    return finish(result.summary, result.write(out, report=not no_report))
