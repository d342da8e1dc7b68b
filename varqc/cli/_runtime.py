"""What an application sets up and a library must not: precision, the cache and a progress bar."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from varqc._names import UNTIL_CONVERGED
from varqc.cli._cache import private_folder, prune


def configure_jax() -> Path | None:
    """Use float64 and keep compiled programs, unless JAX's own variables say otherwise.

    Returns the folder of the programs, if it is varqc's own.
    """
    import jax

    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    folder = None if "JAX_COMPILATION_CACHE_DIR" in os.environ else private_folder()
    if folder:
        prune(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return folder


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, int], object]]:
    """A bar that appears only once a run has proved long, and seldom redraws in a log."""
    from tqdm import tqdm

    delay, interval = (1, 0.1) if sys.stderr.isatty() else (20, 20)
    with tqdm(desc="minimising", delay=delay, mininterval=interval, leave=False) as bar:

        def update(done: int, total: int) -> None:
            # Until it has converged a stage has only a cap, which would foretell days.
            bar.total, bar.bar_format = (
                total,
                "{desc}: {elapsed}" if total >= UNTIL_CONVERGED else None,
            )
            bar.update(done - bar.n)

        vars(update)["interval"] = 1.0
        yield update
