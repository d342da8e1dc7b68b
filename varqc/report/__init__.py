"""Plots of an analysis. They need the ``files`` extra.

Each draws on the matplotlib axes ``ax``, or on a new figure, and returns the axes.
"""

from varqc._extras import require_files

require_files()

# ruff: noqa: E402
from varqc.report._cost import plot_cost
from varqc.report._departures import plot_departures
from varqc.report._fields import plot_map
from varqc.report._page import html as html
from varqc.report._profiles import plot_profiles

__all__ = ["plot_cost", "plot_departures", "plot_map", "plot_profiles"]
