"""Analyse a generated case with a known truth, with and without VarQC."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from varqc._extras import install_command, missing_for_files, require_files
from varqc.settings import flag

_FOLDER = Path("varqc-demo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"the folder for its files (default {_FOLDER})"
    )


def run(out: Path | None) -> None:
    from varqc import demo
    from varqc.workflow import analyse_dataset

    if out is not None:
        require_files()
    twin = demo.generate()
    print(
        f"{twin.corrupted.size} heights from stations and radiosondes, {twin.corrupted.sum()} of "
        "them corrupted.\n\n"
        f"{'':12}{'rms error, m':>14}{'caught':>8}{'missed':>8}{'falsely rejected':>18}\n"
        f"{'background':12}{twin.error(twin.background):14.2f}",
        flush=True,
    )
    analyses, bad = {}, twin.corrupted
    for title, with_qc in (("no QC", False), ("VarQC", True)):
        field, rejected = analyses[title] = demo.analyse(twin, with_qc=with_qc)
        counts = (flags.sum() for flags in (rejected & bad, ~rejected & bad, rejected & ~bad))
        print("{:12}{:14.2f}{:8}{:8}{:18}".format(title, twin.error(field), *counts), flush=True)
    if missing_for_files():
        print(f"\nFor the files and a picture: {install_command('files')}")
        return

    folder = out or _FOLDER
    *inputs, picture = demo.save(twin, analyses, folder)
    options: dict[str, Any] = {"variable": "gh=height_m", **demo.SETTINGS}
    analyse_dataset(inputs[0], inputs[1:], **options).write(folder)
    texts = {
        flag(k): ",".join(map(str, v)) if isinstance(v, list) else v for k, v in options.items()
    }
    flags = [part for pair in texts.items() for part in pair]
    print(
        f"\nWrote the inputs, the outputs and {picture.name} to {folder}. To repeat the analysis:\n"
    )
    print(shlex.join(map(str, ["varqc", "analyse", *inputs, *flags, "--out", folder])))
