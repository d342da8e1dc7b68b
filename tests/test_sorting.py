import numpy as np
import pytest

from varqc._sorting import lexsort


@pytest.mark.parametrize("size", [0, 1, 2, 500])
@pytest.mark.parametrize("distinct", [1, 3, 1000])
def test_the_order_is_numpys_with_ties_and_nan(size, distinct):
    random = np.random.default_rng(size)
    whole, other, more = random.integers(distinct, size=(3, size))
    gappy = np.where(random.random(size) < 0.3, np.nan, other / 7)
    keys = [whole, gappy, more % 2 == 0, np.full(size, np.nan), whole.astype(str), more / 3]
    for _ in range(10):
        chosen = [keys[number] for number in random.permutation(len(keys))[: random.integers(1, 6)]]
        assert np.array_equal(lexsort(chosen), np.lexsort(chosen))
