"""Variational analysis with quality control built in.

The names in ``__all__`` are the public interface. The modules behind them are private.
"""

# ruff: noqa: F403
from varqc import (
    analysis,
    checks,
    cost,
    covariance,
    grids,
    minimise,
    operators,
    penalties,
    radiosonde,
    reference,
)
from varqc import workflow as _workflow
from varqc._errors import InputError, MinimisationError
from varqc._version import __version__
from varqc.analysis import *
from varqc.cost import *
from varqc.covariance import *
from varqc.grids import *
from varqc.minimise import *
from varqc.operators import *
from varqc.penalties import *
from varqc.workflow import *

__all__ = ["InputError", "MinimisationError", "__version__", "checks", "radiosonde", "reference"]
for _layer in (analysis, cost, covariance, grids, minimise, operators, penalties, _workflow):
    __all__ += _layer.__all__
