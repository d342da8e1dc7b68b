"""Observation operators H, from the state to what the instruments should have read."""

from varqc.operators._composed import ComposedOperator
from varqc.operators._forecast import ForecastOperator
from varqc.operators._function import FunctionOperator, OperatorLike, as_operator
from varqc.operators._interpolation import Interpolation
from varqc.operators._matrix import MatrixOperator
from varqc.operators._operator import Operator
from varqc.operators._radiance import Radiance
from varqc.operators._station import STANDARD_LAPSE_RATE, StationTemperature
from varqc.operators._thickness import Thickness
from varqc.operators._transform import Transform
from varqc.operators._wind import Wind, WindSpeed

__all__ = [
    "STANDARD_LAPSE_RATE",
    "ComposedOperator",
    "ForecastOperator",
    "FunctionOperator",
    "Interpolation",
    "MatrixOperator",
    "Operator",
    "OperatorLike",
    "Radiance",
    "StationTemperature",
    "Thickness",
    "Transform",
    "Wind",
    "WindSpeed",
    "as_operator",
]
