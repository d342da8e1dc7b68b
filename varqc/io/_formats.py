"""Telling what a file is from its first bytes, whatever it is called."""

import re
from pathlib import Path

from varqc._errors import InputError

_SIGNATURES = {
    "NetCDF": rb"CDF[\x01\x02\x05]|(.{512}|.{1024})?\x89HDF\r\n",
    "Parquet": rb"PAR1\W",
    "a workbook": rb"\xd0\xcf\x11\xe0|PK\x03\x04.*(\[Content_Types\]|xl/|opendocument)",
    "compressed": rb"PK\x03\x04|\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd",
    # A bulletin's heading may come before the first message. The last byte is the edition.
    "GRIB": rb".*?GRIB...[\x01\x02]",
    "BUFR": rb".*?BUFR...[\x02-\x04]",
}
_REMEDIES = {"a workbook": "Save the sheet as CSV.", "compressed": "Unpack it first."}


def format_of(path: Path) -> str:
    """``"NetCDF"``, ``"GRIB"``, ``"BUFR"``, ``"Parquet"``, ``"empty"``, or else ``"text"``."""
    if not path.is_file():
        if path.exists() and not path.is_dir():
            return "text"  # a pipe, which can be read only once
        raise InputError(f"Cannot read {path}: there is no file {path.name} there. Check the path.")
    try:
        with path.open("rb") as file:
            start = file.read(2048)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    found = (name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL))
    kind = next(found, "text" if start else "empty")
    if kind in _REMEDIES:
        raise InputError(f"{path} is {kind}. {_REMEDIES[kind]}")
    return kind


def damaged(path: object, kind: str, cause: object) -> InputError:
    reason = getattr(cause, "strerror", None) or str(cause).partition("\n")[0].rstrip(".")
    return InputError(
        f"Cannot read {path} as {kind} ({reason}). It is cut short or damaged: fetch it again."
    )


def require_last_message(path: Path, kind: str) -> None:
    """A GRIB or BUFR file must not stop within a message, even within its first word."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4096, 0))
        _, end, rest = file.read().rpartition(b"7777")
    word = kind.encode()
    if end and (word in rest or rest.endswith((word[:1], word[:2], word[:3]))):
        raise damaged(path, kind, "its last message has no end")
