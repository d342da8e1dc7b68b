"""Physical constants, in SI units."""

GRAVITY = 9.80665
GAS_CONSTANT = 287.05
"""Of dry air."""
