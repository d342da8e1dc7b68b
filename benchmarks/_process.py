"""Timing a whole process."""

import compileall
import functools
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import varqc


class Usage(NamedTuple):
    seconds: float
    cpu: float
    gigabytes: float


@functools.cache
def _compile_bytecode() -> None:
    """As pip does for an installed package, though not for an editable one."""
    compileall.compile_dir(Path(varqc.__file__).parent, quiet=2)


def run_python(*arguments: object, cache: Path | str) -> Usage:
    """Run Python with varqc's cache under ``cache``, and exit if it fails."""
    _compile_bytecode()
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    command, start = [sys.executable, "-W", "ignore", *map(str, arguments)], time.perf_counter()
    child = subprocess.Popen(
        command, env=environment | {"XDG_CACHE_HOME": str(cache)}, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Usage(seconds, usage.ru_utime + usage.ru_stime, peak)
