"""Physical constants, in SI units."""

GRAVITY = 9.80665
GAS_CONSTANT = 287.05
"""Of dry air."""

MEDIAN_TO_SIGMA = 1.4826
"""A Gaussian's standard deviation, over the median of its distances from its centre."""
