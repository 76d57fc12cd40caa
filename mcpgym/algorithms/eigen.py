"""Eigenvectors of a real symmetric matrix, by Householder reduction and implicit QR steps.

On the small matrices of a step this is faster than LAPACK (benchmarks/kernels.py), and it starts
no BLAS threads in worker processes.
"""

import numpy as np

from mcpgym._numba import kernel

_EPSILON = 2.0**-52


@kernel
def _tridiagonalize(A: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Diagonal, off-diagonal and orthogonal V of the tridiagonal V A Vᵀ. Destroys A."""
    n = len(A)
    diagonal, off, p = np.empty(n), np.zeros(n), np.empty(n)
    for i in range(n - 1, 0, -1):
        # Row i becomes the reflector u, |u|² = 2, that clears that row left of the off-diagonal.
        diagonal[i] = A[i, i]
        rest = 0.0
        for j in range(i - 1):
            rest += A[i, j] * A[i, j]
        last = A[i, i - 1]
        if rest < 1e-60:
            off[i - 1] = last
            for j in range(i):
                A[i, j] = 0.0
            continue
        norm = np.copysign(np.sqrt(rest + last * last), last)
        off[i - 1] = -norm
        A[i, i - 1] += norm
        scale = 1 / np.sqrt(norm * (norm + last))
        for j in range(i):
            A[i, j] *= scale
        overlap = 0.0
        for r in range(i):
            total = 0.0
            for j in range(i):
                total += A[r, j] * A[i, j]
            p[r] = total
            overlap += total * A[i, r]
        for j in range(i):
            p[j] -= 0.5 * overlap * A[i, j]
        for r in range(i):
            u_r, p_r = A[i, r], p[r]
            for j in range(i):
                A[r, j] -= u_r * p[j] + p_r * A[i, j]
    diagonal[0] = A[0, 0]
    # Rows padded to whole SIMD registers make the rotations cheaper.
    V = np.zeros((n, (n + 3) // 4 * 4))
    for i in range(n):
        V[i, i] = 1.0
        for r in range(i):
            total = 0.0
            for j in range(i):
                total += V[r, j] * A[i, j]
            for j in range(i):
                V[r, j] -= total * A[i, j]
    return diagonal, off, V


@kernel
def symmetric_eigen(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues, and eigenvectors as rows, of A with entries up to about 1.

    Destroys A.
    """
    n = len(A)
    d, e, V = _tridiagonalize(A)
    top = n - 1
    for _ in range(60 * n):
        while top > 0 and abs(e[top - 1]) <= _EPSILON:
            top -= 1
        if top == 0:
            break
        low = top - 1
        while low > 0 and abs(e[low - 1]) > _EPSILON:
            low -= 1
        # Wilkinson's shift, then chase the bulge from `low` to `top`.
        half, corner = 0.5 * (d[top - 1] - d[top]), e[top - 1] ** 2
        x = d[low] - d[top] + corner / (half + np.copysign(np.sqrt(half * half + corner), half))
        bulge = e[low]
        for k in range(np.uint64(low), np.uint64(top)):
            after = k + np.uint64(1)
            length = np.sqrt(x * x + bulge * bulge)
            c, s = (x / length, bulge / length) if length > 0 else (1.0, 0.0)
            if k > np.uint64(low):
                e[k - np.uint64(1)] = length
            mixed = s * (d[after] - d[k]) + 2 * c * e[k]
            d[k] += s * mixed
            d[after] -= s * mixed
            e[k] = x = c * mixed - e[k]
            if after < np.uint64(top):
                bulge = s * e[after]
                e[after] *= c
            for j in range(V.shape[1]):
                upper, lower = V[k, j], V[after, j]
                V[k, j] = c * upper + s * lower
                V[after, j] = c * lower - s * upper
    values, vectors = np.empty(n), np.empty((n, n))
    for i in range(n):
        rank = 0
        for j in range(n):
            rank += (d[j] < d[i]) | ((d[j] == d[i]) & (j < i))
        values[rank] = d[i]
        for j in range(n):
            vectors[rank, j] = V[i, j]
    return values, vectors
