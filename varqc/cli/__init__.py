"""The command line."""

from varqc.cli._main import command, main

__all__ = ["command", "main"]
