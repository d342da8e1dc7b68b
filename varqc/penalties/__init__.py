"""Models of observation error, each a cost of the normalised departures z = (y − H(x)) / σ."""

from varqc.penalties._correlated import CorrelatedGaussian
from varqc.penalties._correlated_flat import CorrelatedFlat
from varqc.penalties._diagonalised import Diagonalised
from varqc.penalties._flat import GaussianFlat
from varqc.penalties._joint import JointFlat
from varqc.penalties._markov import MarkovFlat
from varqc.penalties._mixture import GaussianMixture
from varqc.penalties._penalty import Gaussian, Penalty
from varqc.penalties._rescaled import Tolerant
from varqc.penalties._robust import Huber, Hyperbola, PowerTail
from varqc.penalties._shared import SharedCause, WholeReportFlat

__all__ = [
    "CorrelatedFlat",
    "CorrelatedGaussian",
    "Diagonalised",
    "Gaussian",
    "GaussianFlat",
    "GaussianMixture",
    "Huber",
    "Hyperbola",
    "JointFlat",
    "MarkovFlat",
    "Penalty",
    "PowerTail",
    "SharedCause",
    "Tolerant",
    "WholeReportFlat",
]
