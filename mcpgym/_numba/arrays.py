"""Array operations whose NumPy forms would add seconds to the first compilation."""

import numpy as np

from mcpgym._numba.jit import kernel


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[...] = source`, for contiguous arrays of one shape."""
    flat_target, flat_source = target.flat, source.flat
    for i in range(source.size):
        flat_target[i] = flat_source[i]


@kernel
def total(values: np.ndarray) -> float:
    """`values.sum()`, for real numbers in one dimension."""
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@kernel
def indices(n: int) -> np.ndarray:
    """`np.arange(n)`."""
    result = np.empty(n, np.int64)
    for i in range(n):
        result[i] = i
    return result


@kernel
def label_count(labels: np.ndarray) -> int:
    """`labels.max() + 1`, for labels from 0."""
    count = 0
    for i in range(len(labels)):
        count = max(count, labels[i] + 1)
    return count


@kernel
def label_sizes(labels: np.ndarray) -> np.ndarray:
    """`np.bincount(labels, minlength=len(labels))`, for labels below their number."""
    sizes = np.empty(len(labels), np.int64)
    for i in range(len(labels)):
        sizes[i] = 0
    for i in range(len(labels)):
        sizes[labels[i]] += 1
    return sizes


@kernel
def are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    """`np.array_equal`, for arrays of one length and one dimension."""
    equal = True
    for i in range(len(first)):
        equal &= first[i] == second[i]
    return equal
