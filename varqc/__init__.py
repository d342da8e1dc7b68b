"""Variational analysis with quality control built in.

The public interface is the names in ``__all__``, here and in ``checks``, ``diagnostics``,
``radiosonde``, ``reference``, ``report`` and ``testing``. The other modules are private.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from varqc._errors import ConvergenceWarning, InputError, MinimisationError
from varqc._version import __version__

if TYPE_CHECKING:
    from varqc import checks, diagnostics, radiosonde, reference
    from varqc.analysis import (
        Feedback,
        Members,
        Posterior,
        Result,
        analyse,
        analyse_batch,
        posterior,
    )
    from varqc.cost import Cost, Observations, Term
    from varqc.covariance import (
        BalancedCovariance,
        BiasCovariance,
        BlockCovariance,
        Covariance,
        DenseCovariance,
        DiagonalCovariance,
        DisplacementCovariance,
        EnsembleCovariance,
        GridCovariance,
        PatternCovariance,
        PropertyCovariance,
        ScaledCovariance,
        SteepnessCovariance,
        SumCovariance,
        WindCovariance,
    )
    from varqc.grids import (
        CartesianGrid,
        CurvilinearGrid,
        Grid,
        LatLonGrid,
        ProjectedGrid,
        Stretch,
        UnstructuredGrid,
    )
    from varqc.minimise import History, Schedule, Stage, Status
    from varqc.operators import (
        ComposedOperator,
        ForecastOperator,
        FunctionOperator,
        Interpolation,
        MatrixOperator,
        Operator,
        Radiance,
        StationTemperature,
        Thickness,
        Transform,
        Wind,
        WindSpeed,
    )
    from varqc.penalties import (
        CorrelatedFlat,
        CorrelatedGaussian,
        Diagonalised,
        Gaussian,
        GaussianFlat,
        GaussianMixture,
        Huber,
        Hyperbola,
        JointFlat,
        MarkovFlat,
        Penalty,
        PowerTail,
        SharedCause,
        Tolerant,
        WholeReportFlat,
    )
    from varqc.workflow import CheckResult, DatasetResult, analyse_dataset, check_dataset, grid_of

__all__ = [
    "BalancedCovariance",
    "BiasCovariance",
    "BlockCovariance",
    "CartesianGrid",
    "CheckResult",
    "ComposedOperator",
    "ConvergenceWarning",
    "CorrelatedFlat",
    "CorrelatedGaussian",
    "Cost",
    "Covariance",
    "CurvilinearGrid",
    "DatasetResult",
    "DenseCovariance",
    "DiagonalCovariance",
    "Diagonalised",
    "DisplacementCovariance",
    "EnsembleCovariance",
    "Feedback",
    "ForecastOperator",
    "FunctionOperator",
    "Gaussian",
    "GaussianFlat",
    "GaussianMixture",
    "Grid",
    "GridCovariance",
    "History",
    "Huber",
    "Hyperbola",
    "InputError",
    "Interpolation",
    "JointFlat",
    "LatLonGrid",
    "MarkovFlat",
    "MatrixOperator",
    "Members",
    "MinimisationError",
    "Observations",
    "Operator",
    "PatternCovariance",
    "Penalty",
    "Posterior",
    "PowerTail",
    "ProjectedGrid",
    "PropertyCovariance",
    "Radiance",
    "Result",
    "ScaledCovariance",
    "Schedule",
    "SharedCause",
    "Stage",
    "StationTemperature",
    "Status",
    "SteepnessCovariance",
    "Stretch",
    "SumCovariance",
    "Term",
    "Thickness",
    "Tolerant",
    "Transform",
    "UnstructuredGrid",
    "WholeReportFlat",
    "Wind",
    "WindCovariance",
    "WindSpeed",
    "__version__",
    "analyse",
    "analyse_batch",
    "analyse_dataset",
    "check_dataset",
    "checks",
    "diagnostics",
    "grid_of",
    "posterior",
    "radiosonde",
    "reference",
]

_PACKAGES = (
    "grids",
    "covariance",
    "operators",
    "penalties",
    "cost",
    "minimise",
    "analysis",
    "workflow",
)

if not TYPE_CHECKING:  # a type checker would let any misspelt name pass

    def __getattr__(name: str) -> Any:
        """Import a name when it is first used, so that ``varqc --help`` does not wait for JAX."""
        if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"varqc.{name}"):
            return importlib.import_module(f"varqc.{name}")
        for package in _PACKAGES if name in __all__ else ():
            module = importlib.import_module(f"varqc.{package}")
            if name in module.__all__:
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'varqc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
