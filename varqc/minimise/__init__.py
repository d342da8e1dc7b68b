"""The schedule, the solvers, and the record of how they fared."""

from varqc.minimise._history import History
from varqc.minimise._schedule import Schedule, Stage
from varqc.minimise._status import Status

__all__ = ["History", "Schedule", "Stage", "Status"]
