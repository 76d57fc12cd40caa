"""The SIMD row operations do what their Python bodies say."""

import numpy as np
import pytest

from mcpgym._numba import kernel, row_product, subtract_row


@kernel
def compiled_product(A, i, B, j, start, stop):
    return row_product(A, i, B, j, start, stop)


@kernel
def compiled_subtraction(A, i, factor, B, j, stop):
    subtract_row(A, i, factor, B, j, stop)


@pytest.mark.parametrize("stop", range(14))
def test_every_length_and_offset_agrees_with_numpy(stop):
    rng = np.random.default_rng(stop)
    A, B = (rng.normal(size=(3, width, 2)) @ [1, 1j] for width in (13, 15))
    for start in range(stop + 1):
        expected = row_product(A, 2, B, 1, start, stop)
        assert compiled_product(A, 2, B, 1, start, stop) == pytest.approx(expected, abs=1e-13)
    plain, compiled = A.copy(), A.copy()
    subtract_row(plain, 1, 0.3 - 2j, B, 2, stop)
    compiled_subtraction(compiled, 1, 0.3 - 2j, B, 2, stop)
    np.testing.assert_allclose(compiled, plain, atol=1e-13)
