"""What an application sets up and a library must not: precision, the cache and a progress bar."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import jax

from varqc.minimise import Progress


def configure_jax() -> None:
    """Use float64 and keep compiled programs, unless JAX's own variables say otherwise."""
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _private_cache()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _private_cache() -> Path | None:
    """The cache holds code that will be run, so it is used only if no one else can write there."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "varqc")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else folder


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar that appears only once a run has proved long, and seldom redraws in a log."""
    from tqdm import tqdm

    delay, interval = (1, 0.1) if sys.stderr.isatty() else (20, 20)
    with tqdm(desc="minimising", delay=delay, mininterval=interval, leave=False) as bar:

        def update(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield update
