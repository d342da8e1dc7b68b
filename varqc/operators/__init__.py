"""Observation operators H, from the state to what the instruments should have read."""

from varqc.operators._function import FunctionOperator
from varqc.operators._interpolation import Interpolation
from varqc.operators._matrix import MatrixOperator
from varqc.operators._operator import Operator

__all__ = ["FunctionOperator", "Interpolation", "MatrixOperator", "Operator"]
