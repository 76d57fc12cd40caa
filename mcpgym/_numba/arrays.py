"""Array operations whose NumPy forms take numba seconds to compile."""

import numpy as np

from mcpgym._numba.jit import kernel


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[...] = source`, for contiguous arrays of one shape."""
    flat_target, flat_source = target.flat, source.flat
    for i in range(source.size):
        flat_target[i] = flat_source[i]
