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
