"""Text files, in whichever encoding they were saved."""

import codecs
from pathlib import Path

from varqc._errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, expected: str) -> tuple[str, list[str]]:
    """The text, and a warning if its encoding is a guess. ``expected`` names the format."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    warnings = []
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is cut short or damaged. Save it again as UTF-8.") from None
        text = raw.decode("cp1252", errors="backslashreplace")
        warnings = [f"{path} is not UTF-8, and was read as Windows-1252. Names may be misspelled."]
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as {expected}.")
    return text.rstrip("\x1a"), warnings
