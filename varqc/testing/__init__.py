"""Checks that a covariance, an operator or a penalty keeps the promises the minimiser relies on.

Each raises AssertionError, with a message that starts with the property that failed. They compute
in float64 whatever JAX's setting, and leave that setting as it was. Call them outside ``jax.jit``.
"""

from varqc.testing._covariance import check_covariance
from varqc.testing._operator import check_operator
from varqc.testing._penalty import check_penalty

__all__ = ["check_covariance", "check_operator", "check_penalty"]
