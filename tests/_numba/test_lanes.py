import numpy as np
import pytest
from channels import complex_normal

from mcpgym._numba import kernel, lanes
from mcpgym._numba.lanes import at_least, load, store


@pytest.mark.parametrize("multiply_add", [lanes.multiply_add, lanes.multiply_add.py_func])
def test_simd_product_equals_numpy(multiply_add):
    rng = np.random.default_rng(0)
    base, left, right = (complex_normal(rng, s) for s in [(3, 2, 8), (3, 2, 5), (3, 5, 8)])
    out = lanes.padded_zeros((3, 2, 7))
    multiply_add(out, base, left, right)
    np.testing.assert_allclose(out, base + left @ right)


@kernel
def real_formula(out, a, b):
    x, y = load(a, 1), load(b, 0)
    store(out, 0, (x * y - x * 3 + y) / at_least(at_least(x, y), 0.5))


@pytest.mark.parametrize("formula", [real_formula, real_formula.py_func])
def test_real_lanes_equal_numpy(formula):
    a, b = np.random.default_rng(0).normal(size=(2, 9))
    out, (x, y) = np.zeros(9), (a[1:], b[:8])
    formula(out, a, b)
    assert out.tolist() == [*(x * y - x * 3 + y) / np.maximum(x, y).clip(0.5), 0]
