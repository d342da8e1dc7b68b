"""Models of observation error, each a cost of the normalised departures z = (y − H(x)) / σ."""

from varqc.penalties._correlated import CorrelatedGaussian
from varqc.penalties._correlated_flat import CorrelatedFlat
from varqc.penalties._flat import GaussianFlat
from varqc.penalties._joint import JointFlat
from varqc.penalties._penalty import Gaussian, Penalty

__all__ = [
    "CorrelatedFlat",
    "CorrelatedGaussian",
    "Gaussian",
    "GaussianFlat",
    "JointFlat",
    "Penalty",
]
