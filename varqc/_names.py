"""The names and defaults that the command's help needs, in a module that does not load JAX."""

KERNEL_NAMES = ("soar", "gaussian", "exponential", "matern52")
METHOD_NAMES = (
    "flat",
    "none",
    "mixture",
    "huber",
    "hyperbola",
    "power-tail",
    "whole-report",
    "diagonalised",
    "markov",
)

UNTIL_CONVERGED = 5000
"""The default count of iterations: a cap that a stage is not expected to reach."""
FIRST_GUESS = 6.0
"""The default limit of the first-guess check."""

REJECTION_PGE = 0.75
"""By default a datum is rejected above this probability of gross error (Andersson, section 1)."""


class Usual(float):
    """A parameter's default, which can be told from the same number given by the user."""


USUAL_PRIOR, USUAL_HALF_WIDTH = Usual(0.01), Usual(5.0)
