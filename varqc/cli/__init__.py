"""The command line."""

from varqc.cli._main import main

__all__ = ["main"]
