"""The quickly compiled array operations agree with NumPy's."""

import numpy as np
import pytest

from mcpgym._numba import arrays


@pytest.mark.parametrize("n", [1, 2, 19])
def test_they_agree_with_numpy(n):
    rng = np.random.default_rng(n)
    labels, values, copy = rng.integers(n, size=n), rng.normal(size=n), np.empty(n)
    assert arrays.total(values) == pytest.approx(values.sum())
    assert arrays.indices(n).tolist() == list(range(n))
    assert arrays.label_count(labels) == labels.max() + 1
    assert np.array_equal(arrays.label_sizes(labels), np.bincount(labels, minlength=n))
    arrays.copy_into(copy, values)
    assert arrays.are_equal(copy, values)
    copy[-1] += 1
    assert not arrays.are_equal(copy, values)
