"""Measurements of speed and skill.

``python -m benchmarks`` times the cases that have a baseline. Each public module is a measurement
of its own, run as ``python -m benchmarks.NAME``.
"""

import jax

jax.config.update("jax_enable_x64", True)
