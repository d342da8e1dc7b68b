"""Plots of an analysis. They need the ``files`` extra.

Each draws on the matplotlib axes ``ax``, or on a new figure, and returns the axes.
"""

import importlib
from typing import TYPE_CHECKING, Any

from varqc._extras import require_files

require_files()

# ruff: noqa: E402
from varqc.report.page import html as html

if TYPE_CHECKING:
    from varqc.report._cost import plot_cost
    from varqc.report._departures import plot_departures
    from varqc.report._fields import plot_map
    from varqc.report._profiles import plot_profiles

__all__ = ["plot_cost", "plot_departures", "plot_map", "plot_profiles"]

_MODULES = {
    "plot_cost": "_cost",
    "plot_departures": "_departures",
    "plot_map": "_fields",
    "plot_profiles": "_profiles",
}


def __getattr__(name: str) -> Any:
    """The plots are imported on first use, so that report.html need not wait for matplotlib."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
