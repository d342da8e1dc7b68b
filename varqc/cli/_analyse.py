"""Blend a NetCDF background with CSV observations, rejecting the bad ones."""

import argparse
from pathlib import Path
from typing import Any

from varqc._errors import InputError
from varqc._extras import require_files
from varqc.cli._runtime import progress_bar
from varqc.covariance._kernels import KERNELS
from varqc.workflow import analyse_dataset
from varqc.workflow._settings import QC_METHODS, Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("background", type=Path, metavar="BACKGROUND", help="the forecast, as NetCDF")
    add("observations", type=Path, metavar="OBS", nargs="+", help="CSV files with lat and lon")
    add(
        "--variable",
        required=True,
        action="append",
        metavar="FIELD[=COLUMN]",
        help="the field to analyse, and its column if that has another name",
    )
    add("--time", metavar="ISO", help="the analysis time in UTC, if the inputs hold several")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the outputs")

    add = parser.add_argument_group("background errors").add_argument
    add("--sigma-b", type=float, metavar="X", help="their size, in the field's units")
    add("--length", type=float, metavar="KM", help="their horizontal scale")
    add("--correlation", choices=KERNELS, help=f"their shape (default {Settings.correlation})")
    add("--vertical-length", type=float, metavar="LNP", help="their scale in ln p")

    add = parser.add_argument_group("observation errors").add_argument
    add("--sigma-o", type=float, metavar="X", help="their size (default: radiosonde tables)")
    add("--qc", choices=QC_METHODS, help=f"the model of gross errors (default {Settings.qc})")
    add("--prior", type=float, metavar="A", help=f"their probability (default {Settings.prior})")
    add(
        "--half-width",
        type=float,
        metavar="L",
        help=f"their range to either side, in sigma-o (default {Settings.half_width:g})",
    )
    add(
        "--order",
        type=_order,
        metavar="operational|exact|N",
        help=f"how many levels of a profile may be wrong singly (default {Settings.order})",
    )

    add = parser.add_argument_group("minimisation").add_argument
    add(
        "--iterations",
        type=_counts,
        metavar="N,M",
        help="the most without, then with, quality control (default {},{})".format(
            *Settings.iterations
        ),
    )


def run(
    background: Path, observations: list[Path], variable: list[str], out: Path, **options: Any
) -> None:
    require_files()
    from varqc.io._outputs import OUTPUTS, require_writable

    if len(variable) > 1:
        raise InputError(f"--variable is given {len(variable)} times. Analyse one in each run.")
    require_writable(out, [background, *observations])
    given = {name: value for name, value in options.items() if value is not None}
    with progress_bar() as progress:
        result = analyse_dataset(
            background, observations, variable=variable[0], progress=progress, **given
        )
    result.write(out)
    print(describe(result.summary))
    print(f"Wrote {', '.join(OUTPUTS)} to {out}")


def describe(summary: dict[str, Any]) -> str:
    counts = summary["counts"]
    tally = ", ".join(f"{n:,} {status}" for status, n in counts.items() if n)
    lines = [f"{sum(counts.values()):,} rows: {tally or 'none'}"]
    for name, departures in summary["departures"].items():
        if departures["used"]["count"]:
            before, after = (departures["used"][key]["rms"] for key in ("background", "analysis"))
            units = f" {departures['units']}" if departures["units"] else ""
            lines.append(
                f"{name}: rms O-B {before:.3g}{units}, O-A {after:.3g}{units} for those used"
            )
    for stage in summary["solver"]["stages"]:
        lines.append("{name} stage: {status} after {iterations} iterations".format(**stage))
    return "\n".join(lines)


def _order(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _counts(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not two counts, such as 30,40") from None
