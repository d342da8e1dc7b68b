import time

import pytest

from varqc._threads import in_parallel


def test_answers_come_in_order_however_long_each_takes():
    def slowly(number):
        time.sleep(0.002 * (number % 3))
        return -number

    assert list(in_parallel(slowly, range(50))) == [-number for number in range(50)]


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_parallel(lambda number: 1 / number, [2, 1, 0, 3]))
