"""Newton's method for the group lasso of `lasso`, on one real variable a group.

Since 2 μ ‖X_g‖ is the minimum of ‖X_g‖²/t + μ² t over t, the problem is to minimise the smooth,
convex φ(t) = μ² Σ t_g − tr C (S + diag(1/t))⁻¹ Cᴴ over t ≥ 0; then X = C (S + diag(1/t))⁻¹.
"""

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.linear import back_substitute, factor

_MAX_STEPS = 40


@kernel
def _ridge(
    S: np.ndarray,
    C: np.ndarray,
    size: int,
    mu: float,
    t: np.ndarray,
    taps: np.ndarray,
    M: np.ndarray,
) -> tuple[int, float]:
    """Factor S + diag(1/t) on the columns `taps` of the groups with t > 0, and solve for X.

    Returns the number m of those columns and φ(t); X is in the rows of M from m on.
    """
    m = 0
    phi = 0.0
    for g in range(len(t)):
        if t[g] > 0:
            phi += mu * mu * t[g]
            for a in range(g * size, g * size + size):
                taps[m] = a
                for j in range(m + 1):
                    M[m, j] = S[a, np.uint64(taps[j])]
                M[m, m] += 1 / t[g]
                m += 1
    for u in range(len(C)):
        for j in range(m):
            M[m + u, j] = C[u, np.uint64(taps[j])]
    factor(M, m, m + len(C))
    for u in range(m, m + len(C)):
        for j in range(m):
            phi -= M[u, j].real ** 2 + M[u, j].imag ** 2
        back_substitute(M, m, u)
    return m, phi


@kernel
def _hessian(
    M: np.ndarray, m: int, n_users: int, size: int, inverse: np.ndarray, hessian: np.ndarray
) -> None:
    """Set the lower triangle of `hessian` to −Re Σ_u X_ug (S + diag(1/t))⁻¹_gh X_uhᴴ."""
    # Row j of `inverse` is column j of L⁻¹.
    for i in range(m):
        scale = M[i, i].real
        inverse[i, i] = scale
        for j in range(i):
            total = 0j
            for p in range(np.uint64(j), np.uint64(i)):
                total -= M[i, p] * inverse[j, p]
            inverse[j, i] = complex(total.real * scale, total.imag * scale)
    for g in range(m // size):
        for h in range(g + 1):
            value = 0.0
            for i in range(np.uint64(g * size), np.uint64(g * size + size)):
                for j in range(np.uint64(h * size), np.uint64(h * size + size)):
                    entry = 0j
                    for p in range(max(i, j), np.uint64(m)):
                        entry += inverse[i, p].conjugate() * inverse[j, p]
                    for u in range(np.uint64(m), np.uint64(m + n_users)):
                        value -= (M[u, i] * entry * M[u, j].conjugate()).real
            hessian[g, h] = value


@kernel
def _solve_real(A: np.ndarray, n: int, b: np.ndarray) -> bool:
    """Replace b by A⁻¹ b, and A by its Cholesky factor. False unless A is positive definite."""
    for j in range(n):
        pivot, total = A[j, j], b[j]
        for p in range(j):
            pivot -= A[j, p] * A[j, p]
            total -= A[j, p] * b[p]
        if not pivot > 0:
            return False
        A[j, j] = scale = 1 / np.sqrt(pivot)
        b[j] = total * scale
        for i in range(np.uint64(j + 1), np.uint64(n)):
            total = A[i, j]
            for p in range(j):
                total -= A[i, p] * A[j, p]
            A[i, j] = total * scale
    for j in range(n - 1, -1, -1):
        b[j] *= A[j, j]
        for p in range(j):
            b[p] -= b[j] * A[j, p]
    return True


@kernel
def newton(
    S: np.ndarray, C: np.ndarray, size: int, mu: float, tolerance: float, X: np.ndarray
) -> None:
    """Minimise φ over the groups that X uses, dropping those that reach zero."""
    n_users, n = X.shape
    n_groups = n // size
    t = np.zeros(n_groups)
    used = 0
    for g in range(n_groups):
        for u in range(n_users):
            for a in range(g * size, g * size + size):
                t[g] += X[u, a].real ** 2 + X[u, a].imag ** 2
        t[g] = np.sqrt(t[g]) / mu
        used += t[g] > 0
    taps = np.empty(used * size, np.int64)
    M = np.empty((2 * used * size + n_users, used * size), np.complex128)
    inverse = M[used * size + n_users :]
    hessian = np.empty((used + 3, used))
    start, excess, step = hessian[used], hessian[used + 1], hessian[used + 2]
    m, phi = _ridge(S, C, size, mu, t, taps, M)
    live = np.empty(used, np.int64)
    for _ in range(_MAX_STEPS):
        # φ's gradient is μ² (1 − excess²), where excess = ‖X_g‖ / (μ t_g).
        k = m // size
        worst = 0.0
        for g in range(k):
            live[g] = taps[g * size] // size
            start[g] = t[live[g]]
            norm = 0.0
            for u in range(m, m + n_users):
                for j in range(g * size, g * size + size):
                    norm += M[u, j].real ** 2 + M[u, j].imag ** 2
            excess[g] = np.sqrt(norm) / (mu * start[g])
            worst = max(worst, abs(excess[g] - 1))
        if worst < tolerance:
            break
        # Newton's step is for 1/excess = 1, which is nearly linear in t, as in trust-region
        # solvers. Its unknowns are δt_g / t_g².
        _hessian(M, m, n_users, size, inverse, hessian)
        for g in range(k):
            power = (mu * start[g] * excess[g]) ** 2
            hessian[g, g] += power * start[g]
            step[g] = power * (excess[g] - 1)
        if not _solve_real(hessian, k, step):
            break
        reach = 1.0
        for g in range(k):
            step[g] *= start[g] ** 2
            if start[g] + step[g] < 0:
                reach = min(reach, -start[g] / step[g] * (1 + 1e-12))
        # The projected step drops many groups at once. Failing that, go to the first bound.
        length = 1.0
        while True:
            for g in range(k):
                t[live[g]] = max(start[g] + length * step[g], 0.0)
            m, trial = _ridge(S, C, size, mu, t, taps, M)
            if trial <= phi or length == 0 or (worst < 1e-3 and reach == 1):
                break
            if length > reach:
                length = reach
            elif length > 0.01 * reach:
                length *= 0.25
            else:
                length = 0.0
        phi = trial
        if length == 0:
            break
    for u in range(n_users):
        for j in range(n):
            X[u, j] = 0.0
        for j in range(m):
            X[u, taps[j]] = M[m + u, j]
