"""The folder in which the command keeps compiled programs between runs."""

import contextlib
import os
import re
from pathlib import Path

MOST_BYTES = 2**28

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")


def private_folder() -> Path | None:
    """The cache holds code that will be run, so it is used only if no one else can write there."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "varqc")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else folder


def prune(folder: Path, most_bytes: int = MOST_BYTES) -> None:
    """Delete the entries that were used longest ago, until the rest fit."""
    entries = []
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another run may be pruning too
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > most_bytes:
            with contextlib.suppress(OSError):
                path.unlink()


def discard_damaged(folder: Path, warning: str) -> bool:
    """Whether JAX's warning is of an entry that it cannot read, and that entry is now deleted.

    JAX then compiles the program again, but would never overwrite the entry. It names only the
    program, so that program's entries for other shapes go too.
    """
    if not (found := _UNREADABLE.match(warning)):
        return False
    try:
        damaged = [path for path in folder.glob("*-cache") if path.name.startswith(f"{found[1]}-")]
        for path in damaged:
            path.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(damaged)
