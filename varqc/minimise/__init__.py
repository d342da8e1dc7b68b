"""The schedule, the solvers, and the record of how they fared."""

from varqc._names import UNTIL_CONVERGED
from varqc.minimise._gauss_newton import suits_gauss_newton
from varqc.minimise._goal import PRACTICAL
from varqc.minimise._hessian import conjugate_gradients, solve_hessian
from varqc.minimise._history import History
from varqc.minimise._implicit import is_stationary
from varqc.minimise._lanczos import basis_shape
from varqc.minimise._minimise import Minimum, Progress, choose_solver, minimise
from varqc.minimise._schedule import Schedule, Stage
from varqc.minimise._status import Code, Status

__all__ = [
    "PRACTICAL",
    "UNTIL_CONVERGED",
    "Code",
    "History",
    "Minimum",
    "Progress",
    "Schedule",
    "Stage",
    "Status",
    "basis_shape",
    "choose_solver",
    "conjugate_gradients",
    "is_stationary",
    "minimise",
    "solve_hessian",
    "suits_gauss_newton",
]
