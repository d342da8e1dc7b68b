"""The methods of quality control that settings can name."""

from collections.abc import Callable

from varqc.penalties._flat import GaussianFlat
from varqc.penalties._mixture import GaussianMixture
from varqc.penalties._penalty import Gaussian, Penalty
from varqc.penalties._robust import Huber, Hyperbola, PowerTail

_FLAT = ("prior", "half_width")
METHODS: dict[str, tuple[Callable[..., Penalty], tuple[str, ...]]] = {
    "flat": (GaussianFlat, _FLAT),
    "none": (Gaussian, ()),
    "mixture": (GaussianMixture, ("prior", "scale")),
    "huber": (Huber, ("threshold", "left", "right")),
    "hyperbola": (Hyperbola, ("k",)),
    "power-tail": (PowerTail, ("threshold", "kappa")),
    "whole-report": (GaussianFlat, _FLAT),
    "diagonalised": (GaussianFlat, _FLAT),
    "markov": (GaussianFlat, _FLAT),
}
"""What each method is for a datum that stands alone, and the settings that it takes."""
