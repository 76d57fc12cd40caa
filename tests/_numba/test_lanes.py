import numpy as np
import pytest
from channels import complex_normal

from mcpgym._numba import lanes


@pytest.mark.parametrize("multiply_add", [lanes.multiply_add, lanes.multiply_add.py_func])
def test_simd_product_equals_numpy(multiply_add):
    rng = np.random.default_rng(0)
    base, left, right = (complex_normal(rng, s) for s in [(3, 2, 8), (3, 2, 5), (3, 5, 8)])
    out = lanes.padded_zeros((3, 2, 7))
    multiply_add(out, base, left, right)
    np.testing.assert_allclose(out, base + left @ right)
