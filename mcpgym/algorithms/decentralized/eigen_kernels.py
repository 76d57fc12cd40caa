"""Steps of the accelerated orthogonal iteration. Site b holds row b of every (N_B, ...) array."""

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.decentralized.graph import Tree
from mcpgym.algorithms.decentralized.messages import tree_sum
from mcpgym.algorithms.eigen import symmetric_eigen


@kernel
def _product(rows: np.ndarray, right: np.ndarray) -> np.ndarray:
    """rows @ right. A zero entry reads nothing, so a site needs only the rows that it weighs."""
    result = np.zeros((len(rows), right.shape[1]))
    for site in range(len(rows)):
        for k in range(len(right)):
            factor = rows[site, k]
            if factor != 0:
                for i in range(right.shape[1]):
                    result[site, i] += factor * right[k, i]
    return result


@kernel
def _inner_products(left: np.ndarray, right: np.ndarray, tree: Tree) -> np.ndarray:
    """The symmetric leftᵀ right, by one all-reduce over its lower triangle."""
    n_sites, size = left.shape
    terms = np.empty((n_sites, size * (size + 1) // 2))
    for site in range(n_sites):
        for i in range(size):
            first = np.uint64(i * (i + 1) // 2)
            for j in range(i + 1):
                terms[site, first + np.uint64(j)] = left[site, i] * right[site, j]
    sums = tree_sum(terms, tree)
    result = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            result[i, j] = result[j, i] = sums[i * (i + 1) // 2 + j]
    return result


@kernel
def _orthonormalise(rows: np.ndarray, tree: Tree) -> None:
    """Lines 4 to 6 of Table III: K = RᵀR by an all-reduce, and each row times R⁻¹."""
    factor = _inner_products(rows, rows, tree)
    for i in range(len(factor)):
        # If rounding has lost a column, noise takes its place and the next pass normalises that.
        floor = 1e-15 * factor[i, i] + 1e-300
        for j in range(i + 1):
            rest = factor[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = rest / factor[j, j] if j < i else np.sqrt(max(rest, floor))
        for site in range(len(rows)):
            rest = rows[site, i]
            for k in range(i):
                rest -= factor[i, k] * rows[site, k]
            rows[site, i] = rest / factor[i, i]


@kernel
def power_iteration(L: np.ndarray, start: np.ndarray, tree: Tree, estimates: np.ndarray) -> None:
    """Table III with one vector: fills `estimates` of the largest eigenvalue magnitude."""
    vector = start
    for step in range(len(estimates)):
        vector = _product(L, vector)
        estimates[step] = np.sqrt(_inner_products(vector, vector, tree)[0, 0])
        for site in range(len(L)):
            vector[site, 0] /= max(estimates[step], 1e-300)


@kernel
def filtered_step(
    L: np.ndarray, vectors: np.ndarray, cut: float, shift: float, degree: int, tree: Tree
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One step of Table III with a Chebyshev polynomial in place of A = shift·I − L.

    The polynomial stays within ±1 on [cut, shift] and grows as fast as any can below `cut`. A
    Rayleigh-Ritz rotation then separates the vectors. Returns them, their eigenvalues in rising
    order and their squared residuals.
    """
    n_sites, size = vectors.shape
    centre, radius = (shift + cut) / 2, (shift - cut) / 2
    earlier, current = vectors, vectors.copy()
    for order in range(degree):
        following = _product(L, current)
        for site in range(n_sites):
            for i in range(size):
                mapped = (centre * current[site, i] - following[site, i]) / radius
                following[site, i] = 2 * mapped - earlier[site, i] if order else mapped
        earlier, current = current, following
    # Cholesky squares the condition number, which the filter makes large: a second pass mends it.
    _orthonormalise(current, tree)
    _orthonormalise(current, tree)
    image = _product(L, current)
    values, rotation = symmetric_eigen(_inner_products(current, image, tree))
    rotation = rotation.T.copy()
    current, terms = _product(current, rotation), _product(image, rotation)
    for site in range(n_sites):
        for i in range(size):
            terms[site, i] = (terms[site, i] - values[i] * current[site, i]) ** 2
    return current, values, tree_sum(terms, tree)
