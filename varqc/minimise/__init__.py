"""The schedule, the solvers, and the record of how they fared."""

from varqc.minimise._history import History
from varqc.minimise._implicit import is_stationary, solve_hessian
from varqc.minimise._minimise import Minimum, Progress, choose_solver, minimise
from varqc.minimise._schedule import Schedule, Stage
from varqc.minimise._stages import has_qc
from varqc.minimise._status import Code, Status

__all__ = [
    "Code",
    "History",
    "Minimum",
    "Progress",
    "Schedule",
    "Stage",
    "Status",
    "choose_solver",
    "has_qc",
    "is_stationary",
    "minimise",
    "solve_hessian",
]
