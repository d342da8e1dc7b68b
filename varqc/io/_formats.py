"""Telling what a file is from its first bytes, whatever it is called."""

import re
import zipfile
from pathlib import Path

from varqc._errors import InputError

MESSAGE_STARTS = {"GRIB": rb"GRIB...[\x01\x02]", "BUFR": rb"BUFR...[\x02-\x04]"}
"""The last byte is the edition."""
ZARR_MARKS = (".zgroup", ".zmetadata", "zarr.json")

_SIGNATURES = {
    "NetCDF": rb"CDF[\x01\x02\x05]|(.{512}|.{1024}|.{2048}|.{4096})?\x89HDF\r\n",
    "Parquet": rb"PAR1\W",
    "zip": rb"PK\x03\x04",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
    "compressed": rb"\x28\xb5\x2f\xfd|\x1f\x9d|7z\xbc\xaf",
    "a workbook": rb"\xd0\xcf\x11\xe0",
    "HDF4": rb"\x0e\x03\x13\x01",
    "ODB": rb"\xff\xffODA",
    "a DART observation sequence": rb"(\s*|.{4})obs_sequence\W",
    "little_r": rb"( *-?\d+\.\d{5}){2}[^\n]{60,100}FM-\d",
}
_REMEDIES = {
    "compressed": "Unpack it first. Only gzip, bzip2, xz and zip are read as they are.",
    "a workbook": "Save the sheet as CSV or xlsx.",
    "HDF4": "Convert it to NetCDF, with h4tonccf for example.",
    "ODB": "Convert it to CSV or Parquet, with pyodc or odc sql.",
    "a DART observation sequence": "Convert it to a table, with pyDARTdiags for example.",
    "little_r": "Convert it to a table, as MET's ascii2nc and print_pointnc2ascii.py do.",
}
_LONGEST_HEADER = 2**22
"""In bytes. A bulletin's heading or an archive's index may come before the first message."""


def format_of(path: Path) -> str:
    """A key of ``_SIGNATURES`` or ``MESSAGE_STARTS``, "Zarr", "xlsx", "empty", or else "text".

    A format that is known but not read raises InputError, with a way to convert it.
    """
    if path.is_dir():
        if any((path / mark).is_file() for mark in ZARR_MARKS):
            return "Zarr"
        raise InputError(
            f"Cannot read {path}: it is a folder, and not a Zarr store, which has zarr.json or "
            ".zgroup. Name a file in it, or copy the store again with its hidden files."
        )
    if not path.is_file():
        if path.exists():
            return "text"  # a pipe, which can be read only once
        raise InputError(f"Cannot read {path}: there is no file {path.name} there. Check the path.")
    try:
        with path.open("rb") as file:
            start = file.read(_LONGEST_HEADER)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    found = (name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL))
    kind = next(found, None)
    if kind is None:
        message = re.search(b"|".join(MESSAGE_STARTS.values()), start, re.DOTALL)
        kind = message[0][:4].decode() if message else "text" if start else "empty"
    if kind == "zip":
        kind = _zipped_format(path)
    if kind in _REMEDIES:
        raise InputError(f"{path} is {kind}, which varqc does not read. {_REMEDIES[kind]}")
    return kind


def damaged(path: object, kind: str, cause: object) -> InputError:
    reason = getattr(cause, "strerror", None) or str(cause).partition("\n")[0].rstrip(".")
    return InputError(
        f"Cannot read {path} as {kind} ({reason}). It is cut short or damaged: fetch it again."
    )


def _zipped_format(path: Path) -> str:
    """Workbooks are zip files too."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = set(archive.namelist())
    except zipfile.BadZipFile as error:
        raise damaged(path, "zip or xlsx", error) from None
    if "xl/workbook.xml" in names:
        return "xlsx"
    return (
        "a workbook"
        if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= names
        else "zip"
    )
