"""Writing files so that they appear whole or not at all."""

import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from varqc._errors import InputError

FORMAT = 1
"""The version of the outputs' layout."""

Writer = Callable[[Path], object]

_FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![\d.,\s]*(?:[eE][+-]?\d+)?$))")


def require_writable(folder: Path, inputs: Iterable[Path], names: Iterable[str]) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is not a folder that can be written to. Choose another.")
    present = [path for path in inputs if path.exists()]
    for output in (folder / name for name in names):
        if output.exists() and (output.is_dir() or any(map(output.samefile, present))):
            what = "a folder" if output.is_dir() else "an input"
            raise InputError(
                f"{output} is {what}, and will not be replaced. Choose another folder."
            )


def write_together(folder: Path, writers: Mapping[str, Writer]) -> None:
    """Write every file under another name, and only then move them into place."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".varqc-", dir=folder) as staging:
            for name, write in writers.items():
                write(Path(staging, name))
                with Path(staging, name).open("rb+") as file:
                    os.fsync(file.fileno())
            for name in writers:
                Path(staging, name).replace(folder / name)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        raise InputError(
            f"Cannot write to {folder}: {error}. Free some space or choose another folder."
        ) from None


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.rename(columns=_as_text)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, table.iloc[:, position].astype(object).map(_as_text))
    safe.to_csv(path, index=False, lineterminator="\n")


def write_json(content: dict[str, Any], path: Path) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def _as_text(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
