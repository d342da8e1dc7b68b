"""Analyse a generated case with a known truth, with and without VarQC."""

import argparse
import shlex
from pathlib import Path

import numpy as np

from varqc._extras import missing_for_files, require_files
from varqc.workflow import _demo, analyse_dataset
from varqc.workflow._analysis import Outcome
from varqc.workflow._keys import flag

_FOLDER = Path("varqc-demo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"the folder for its files (default {_FOLDER})"
    )


def run(out: Path | None) -> None:
    if out is not None:
        require_files()
    case = _demo.generate()
    before = np.sqrt(np.mean((case.background.values - case.truth) ** 2))
    print(
        f"{case.corrupted.size} heights from stations and radiosondes, {case.corrupted.sum()} of "
        "them corrupted.\n\n"
        f"{'':12}{'rms error, m':>14}{'caught':>8}{'missed':>8}{'falsely rejected':>18}\n"
        f"{'background':12}{before:14.2f}",
        flush=True,
    )
    outcomes = {}
    for title, qc in (("no QC", "none"), ("VarQC", "flat")):
        outcomes[title] = _demo.analyse(case, qc)
        score = _demo.score(case, outcomes[title])
        print("{:12}{:14.2f}{:8}{:8}{:18}".format(title, *score), flush=True)

    if missing_for_files():
        print("\nFor the files and a picture: pip install 'varqc[files]'")
    else:
        _write(case, outcomes, out or _FOLDER)


def _write(case: _demo.Case, outcomes: dict[str, Outcome], folder: Path) -> None:
    from varqc.workflow._demo_files import INPUTS, PICTURE, write_case

    write_case(case, outcomes, folder)
    paths = [str(folder / name) for name in INPUTS]
    options = {"variable": "gh=height_m", **_demo.SETTINGS}
    analyse_dataset(paths[0], paths[1:], **options).write(folder)  # type: ignore[arg-type]
    flags = [(flag(name), str(value)) for name, value in options.items()]
    command = ["varqc", "analyse", *paths, *sum(flags, ()), "--out", str(folder)]
    print(f"\nWrote the inputs, the outputs and {PICTURE} to {folder}. To repeat the analysis:\n")
    print(shlex.join(command))
