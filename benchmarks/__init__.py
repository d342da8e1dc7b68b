"""Measurements of speed and skill. Run each as ``python -m benchmarks.NAME``."""

import jax

jax.config.update("jax_enable_x64", True)
