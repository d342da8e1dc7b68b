"""The entry point: arguments in, messages and an exit status out."""

import argparse
import gc
import sys
import warnings
from collections.abc import Sequence

from varqc._errors import InputError, MinimisationError
from varqc._memory import reuse_freed
from varqc._version import __version__
from varqc.cli import _analyse, _check, _demo
from varqc.cli._cache import discard_damaged
from varqc.cli._runtime import configure_jax

_OBJECTS_BETWEEN_SEARCHES = 200_000
_NOT_NEEDED = ("dask", "pint", "sparse", "cupy", "cubed")
"""xarray imports each of these that is installed, only to ask whether an array is of its kind."""


def command() -> int:
    """``main``, as the whole of a process.

    Python's search for garbage finds little among the objects of JAX and pandas, yet it must visit
    them all. So it is made seldom, and not at all as the process ends.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    reuse_freed()
    for name in _NOT_NEEDED:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]  # as if it were not installed
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 on success, 2 on bad input, and 1 where a minimisation, time or member fails."""
    parser = argparse.ArgumentParser(
        prog="varqc",
        description="Variational analysis with quality control built in.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"varqc {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, module in (("analyse", _analyse), ("check", _check), ("demo", _demo)):
        about = str(module.__doc__)
        command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    options = vars(parser.parse_args(arguments))

    cache = configure_jax()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if not (cache and discard_damaged(cache, str(message))):
            _say(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            return options.pop("run")(**options) or 0
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except MinimisationError as error:
        _say(f"error: {error} Nothing was written.")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return 130


def _say(message: str) -> None:
    print(f"varqc: {message}", file=sys.stderr)
