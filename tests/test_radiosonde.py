"""The radiosonde tables, and the grouping of rows into profiles."""

import numpy as np

from tests.support.problems import assert_close
from varqc import radiosonde


def test_errors_are_linear_in_log_pressure_and_constant_beyond_the_table():
    pressure = [1050, 1000, np.sqrt(700 * 500), 250, 10, 3, np.nan]
    heights, winds = [4.3, 4.3, 6.8, 11.8, 40, 40, np.nan], [2.3, 2.3, 2.75, 3.5, 4.5, 4.5, np.nan]
    assert_close(radiosonde.height_error(pressure), heights, 1e-12)
    assert_close(radiosonde.wind_error(pressure), winds, 1e-12)
    assert_close(
        radiosonde.temperature_error(pressure[:-1]), [1.7, 1.7, 1.25, 1.5, 2.5, 2.5], 1e-12
    )


def test_height_correlation_pads_with_the_identity():
    between = 0.8 * np.exp(-((1.916 - 0.589) ** 2))
    wanted = [[1, between, 0], [between, 1, 0], [0, 0, 1]]
    assert_close(radiosonde.height_correlation([500, 850, np.nan]), wanted, 1e-14)


def test_rows_in_any_order_become_profiles_from_the_ground_up():
    rows = radiosonde.profiles(["b", "a", "b", "b", "a"], [500, 300, 1000, 925, 850])
    assert rows.tolist() == [[4, 1, -1], [2, 3, 0]]
