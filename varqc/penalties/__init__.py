"""Models of observation error, each a cost of the normalised departures z = (y − H(x)) / σ."""

from varqc.penalties._correlated import CorrelatedGaussian
from varqc.penalties._correlated_flat import CorrelatedFlat
from varqc.penalties._decided import Reweighted, Screened, Weighted
from varqc.penalties._diagonalised import Diagonalised
from varqc.penalties._flat import GaussianFlat
from varqc.penalties._gross import USUAL_HALF_WIDTH, USUAL_PRIOR, FlatGrossErrors, stated
from varqc.penalties._joint import JointFlat
from varqc.penalties._markov import MarkovFlat
from varqc.penalties._mixture import GaussianMixture
from varqc.penalties._named import METHODS
from varqc.penalties._penalty import (
    REJECTION_PGE,
    Gaussian,
    Penalty,
    checked_penalty,
    has_qc,
    is_independent,
    per_datum_parameters,
    split_missing,
    verdict,
)
from varqc.penalties._rescaled import Inflated, Tolerant
from varqc.penalties._robust import Huber, Hyperbola, PowerTail
from varqc.penalties._shared import SharedCause, WholeReportFlat
from varqc.penalties._wrapper import Wrapper

__all__ = [
    "METHODS",
    "REJECTION_PGE",
    "USUAL_HALF_WIDTH",
    "USUAL_PRIOR",
    "CorrelatedFlat",
    "CorrelatedGaussian",
    "Diagonalised",
    "FlatGrossErrors",
    "Gaussian",
    "GaussianFlat",
    "GaussianMixture",
    "Huber",
    "Hyperbola",
    "Inflated",
    "JointFlat",
    "MarkovFlat",
    "Penalty",
    "PowerTail",
    "Reweighted",
    "Screened",
    "SharedCause",
    "Tolerant",
    "Weighted",
    "WholeReportFlat",
    "Wrapper",
    "checked_penalty",
    "has_qc",
    "is_independent",
    "per_datum_parameters",
    "split_missing",
    "stated",
    "verdict",
]
