"""Finding the messages in a GRIB or BUFR file, so that a damaged one spoils no other."""

import mmap
import re
from pathlib import Path
from typing import NamedTuple

from varqc.io._formats import MESSAGE_STARTS, damaged

_END = b"7777"
_LARGE, _LARGE_UNIT = 0x800000, 120
"""ECMWF's GRIB 1 messages of over 8 MB set this bit, and count their length in this many bytes."""


class Frame(NamedTuple):
    """Where one message lies in its file."""

    number: int
    """From 1."""
    offset: int
    length: int
    fields: int
    """How many it holds: several in some GRIB 2, and none if its sections do not add up."""


def frames(path: Path, kind: str) -> list[Frame]:
    """Every message, whatever lies before and between them. A file that stops in one is refused."""
    start, word = re.compile(MESSAGE_STARTS[kind], re.DOTALL), kind.encode()
    found: list[Frame] = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        position = 0
        while match := start.search(data, position):
            frame = Frame(len(found) + 1, match.start(), *_measured(data, match.start()))
            position = frame.offset + (frame.length if frame.fields else len(word))
            found.append(frame)
        rest = data[max(position, len(data) - 8) :]
        begun = word in rest or rest.endswith((word[:1], word[:2], word[:3]))
        last = found[-1]
        unfinished = last.offset + last.length > len(data) and _END not in data[-8:]
    if unfinished or (last.fields and begun):
        raise damaged(path, kind, "its last message has no end")
    return found


def skipped(path: Path, kind: str, reasons: dict[int, str], *, others: bool) -> list[str]:
    """A warning of the messages that were not decoded, by number. With no ``others``, an error."""
    if not reasons:
        return []
    number, reason = next(iter(reasons.items()))
    if not others:
        raise damaged(path, kind, f"message {number}: {reason}")
    return [
        f"{len(reasons):,} of the messages in {path} cannot be decoded, and were skipped. "
        f"The first is message {number}: {reason}."
    ]


def _measured(data: mmap.mmap, start: int) -> tuple[int, int]:
    """The length of the message that starts here, and how many fields it holds."""

    def integer(offset: int, size: int) -> int:
        return int.from_bytes(data[offset : offset + size])

    edition = data[start + 7] if data[start : start + 4] == b"GRIB" else None
    length = max(integer(start + 8, 8), 16) if edition == 2 else max(integer(start + 4, 3), 8)
    if edition == 1 and length & _LARGE and data[start + length - 4 : start + length] != _END:
        most = start + (length - _LARGE) * _LARGE_UNIT + len(_END)
        length = max(data.rfind(_END, most - 2 * _LARGE_UNIT, most) + len(_END) - start, length)
    end = start + length - len(_END)
    if end > len(data) or data[end : end + len(_END)] != _END:
        return length, 0
    if edition != 2:
        return length, 1
    position, fields = start + 16, 0
    while position < end and (size := integer(position, 4)) > 4:
        fields += data[position + 4] == 7  # each field ends with its data section
        position += size
    return length, fields if position == end else 0
