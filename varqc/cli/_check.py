"""Judge observations against a background and each other, without making an analysis."""

import argparse
from pathlib import Path
from typing import Any

from varqc._errors import InputError
from varqc._extras import require_files
from varqc.cli._options import add_common, add_settings, as_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [BACKGROUND] OBS [OBS ...] --method NAME --variable NAME --out DIR ..."
    parser.add_argument(
        "files",
        type=Path,
        metavar="[BACKGROUND] OBS",
        nargs="+",
        help="as for analyse; one file alone is a table of departures",
    )
    parser.add_argument(
        "--no-background", action="store_true", help="every file is a table of departures"
    )
    add_common(parser)
    add_settings(parser, "check")


def run(files: list[Path], no_background: bool, out: Path, no_report: bool, **options: Any) -> int:
    require_files()
    from varqc import workflow
    from varqc.cli._printing import finish
    from varqc.io import require_writable

    settings = as_settings("check", **options)
    require_writable(out, files, workflow.OUTPUTS["check"])
    alone = no_background or len(files) == 1
    background, tables = (None, files) if alone else (files[0], files[1:])
    try:
        result = workflow.run(background, tables, settings)
    except InputError as error:
        if alone or files[0].suffix.casefold() not in (".csv", ".tsv", ".txt", ".parquet"):
            raise
        raise InputError(f"{error} If every file holds departures, give --no-background.") from None
    return finish(result.summary, result.write(out, report=not no_report))
