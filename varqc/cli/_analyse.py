"""Blend a background with observations, rejecting the bad ones."""

import argparse
from pathlib import Path
from typing import Any

from varqc._errors import InputError
from varqc._extras import require_files
from varqc.cli._options import add_common, add_settings, as_settings
from varqc.cli._runtime import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BACKGROUND|--grid GRID OBS [OBS ...] --variable FIELD --out DIR ..."
    add = parser.add_argument
    add("background", type=Path, metavar="BACKGROUND", help="the forecast, as NetCDF or GRIB")
    add(
        "observations",
        type=Path,
        metavar="OBS",
        nargs="*",
        help="CSV, Parquet, station NetCDF, BUFR, IODA or IGRA2 files, told apart by content",
    )
    add_common(parser)
    add_settings(parser, "analyse")


def run(
    background: Path, observations: list[Path], out: Path, no_report: bool, **options: Any
) -> int:
    require_files()
    from varqc import workflow
    from varqc.cli._printing import finish
    from varqc.io import require_writable

    settings = as_settings("analyse", **options)
    require_writable(out, [background, *observations], workflow.OUTPUTS["analyse"])
    inputs: tuple[Path | None, list[Path]] = (background, observations)
    if settings.run["grid"] is not None:
        inputs = (None, [background, *observations])
    elif not observations:
        raise InputError(
            "Give a background and then the observations, or the observations and a --grid."
        )
    with progress_bar() as progress:
        result = workflow.run(*inputs, settings, progress)
    assert isinstance(result, workflow.DatasetResult)
    return finish(result.summary, result.write(out, report=not no_report))
