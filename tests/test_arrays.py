import numpy as np
import pytest

from ccdsl.arrays import stable_order


@pytest.mark.parametrize(("low", "high"), [(0, 50), (-(10**9), 10**9), (2**61, 2**61 + 900), (-(2**62), 2**62)])
@pytest.mark.parametrize("count", [0, 10, 1024, 5000])
def test_the_stable_order_is_numpys(low, high, count):
    keys = np.random.default_rng(count).integers(low, high, count)
    assert np.array_equal(stable_order(keys), np.argsort(keys, kind="stable"))
