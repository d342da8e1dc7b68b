"""The classical analyses of Lorenc (1995), with every matrix formed, to check small problems.

They take the arguments of ``varqc.analyse``, and do no quality control: each penalty counts as
its Gaussian, correlations included. They work on the host, so call them outside ``jax.jit``.
"""

from varqc.reference._interpolation import statistical_interpolation
from varqc.reference._matrices import Analysis
from varqc.reference._successive import successive_correction

__all__ = ["Analysis", "statistical_interpolation", "successive_correction"]
