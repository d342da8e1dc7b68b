"""Compressed files, which are unpacked into a temporary folder for as long as they are read."""

import bz2
import contextlib
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from varqc._errors import InputError
from varqc._extras import require_format
from varqc.io._formats import ZARR_MARKS, damaged, format_of
from varqc.io._times import abridged

_STREAMS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_NOT_DATA = re.compile(r"(?i)__MACOSX/|(.*/)?(\.DS_Store|readme|licen[cs]e)|.*/$")
_MOST_LAYERS = 3


class Plain(NamedTuple):
    """A file that can be read as it is, and the one that the user named."""

    path: Path
    kind: str
    given: Path

    def reworded(self, message: str) -> str:
        """A message about the unpacked copy, with the name that the user knows."""
        return message.replace(str(self.path), str(self.given))


@contextlib.contextmanager
def unpacked(given: Path) -> Iterator[Plain]:
    """The file itself, or what it holds if it is compressed."""
    plain = Plain(given, format_of(given), given)
    with contextlib.ExitStack() as stack:
        try:
            for _ in range(_MOST_LAYERS):
                if plain.kind in (*_STREAMS, "zip"):
                    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="varqc-"))
                    plain = plain._replace(path=_unpack(plain, Path(folder, "content")))
                    plain = plain._replace(kind=format_of(plain.path))
            require_format(plain.kind, given)
            yield plain
        except InputError as error:
            if plain.path == given:
                raise
            raise InputError(plain.reworded(str(error))) from None


def _unpack(packed: Plain, target: Path) -> Path:
    try:
        if packed.kind == "zip":
            return _unzip(packed.path, target)
        with _STREAMS[packed.kind](packed.path) as source, target.open("wb") as copy:
            shutil.copyfileobj(source, copy)
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None):
            raise InputError(
                f"Cannot unpack {packed.given} in {target.parents[1]}: {error}. Set TMPDIR to a "
                "folder with room, or unpack it yourself."
            ) from None
        raise damaged(packed.given, packed.kind, error) from None
    except RuntimeError as error:  # a password, or a method that Python lacks
        raise InputError(f"Cannot unpack {packed.given}: {error}. Unpack it yourself.") from None
    return target


def _unzip(path: Path, target: Path) -> Path:
    """The one file, or the Zarr store, that the archive holds."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not _NOT_DATA.match(name)]
        if marks := [name for name in names if Path(name).name in ZARR_MARKS]:
            archive.extractall(target)
            return Path(archive.extract(min(marks, key=len), target)).parent
        if len(names) != 1:
            raise InputError(
                f"{path} holds {len(names)} files of data: {abridged(names, 8) or 'none'}. "
                "Unpack it, and name those to use."
            )
        return Path(archive.extract(names[0], target))
