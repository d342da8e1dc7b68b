"""Writing files so that they appear whole or not at all."""

import contextlib
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from varqc._errors import InputError

FORMAT = 1
"""The version of the outputs' layout."""

Writer = Callable[[Path], object]

_STAGING = ".varqc-"
_LONGEST_WRITE = 3600.0
"""In seconds."""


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


def write_together(
    folder: Path, writers: Mapping[str, Writer], outdated: Iterable[str] = ()
) -> None:
    """Write every file under another name, and only then move them into place.

    The ``outdated`` files of an earlier run are removed just before that.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _alone_in(folder), tempfile.TemporaryDirectory(prefix=_STAGING, dir=folder) as staging:
            for name, write in writers.items():
                write(Path(staging, name))
                with Path(staging, name).open("rb+") as file:
                    os.fsync(file.fileno())
            for name in outdated:
                (folder / name).unlink(missing_ok=True)
            for name in writers:
                Path(staging, name).replace(folder / name)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        raise InputError(
            f"Cannot write to {folder}: {error}. Free some space or choose another folder."
        ) from None


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Wait for any other run that is writing there, and clear what a killed one left behind."""
    with contextlib.ExitStack() as stack:
        abandoned = time.time() - _LONGEST_WRITE  # if no lock can be had, only age tells
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX)
                abandoned = float("inf")
        for staging in folder.glob(_STAGING + "?" * 8):
            with contextlib.suppress(OSError):
                if staging.stat().st_mtime < abandoned:
                    shutil.rmtree(staging)
        yield


def write_json(content: dict[str, Any], path: Path) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")
