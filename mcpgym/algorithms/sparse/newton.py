"""Newton's method for the group lasso of `lasso`, on one real variable a group.

Since 2 μ ‖X_g‖ is the minimum of ‖X_g‖²/t + μ² t over t, the problem is to minimise the smooth,
convex φ(t) = μ² Σ t_g − tr C (S + diag(1/t))⁻¹ Cᴴ over t ≥ 0; then X = C (S + diag(1/t))⁻¹.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, inlined, kernel, row_product
from mcpgym.algorithms.linear import back_substitute, factor, invert_factor, power

_MAX_STEPS = 40


class Lasso(NamedTuple):
    """One site's problem, as `lasso` states it."""

    S: np.ndarray  # (n, n) Hermitian, ⪰ I
    C: np.ndarray  # (users, n)
    size: int  # columns in a group
    mu: float


class _Work(NamedTuple):
    """The iterate t and its scratch. The k groups with t > 0 are live; they have m columns."""

    t: np.ndarray  # (groups,)
    columns: np.ndarray  # (m,) the live columns of S
    M: np.ndarray  # (m + users, m) the Cholesky factor L of S + diag(1/t) on them, then X
    inverse: np.ndarray  # (m, m) L⁻¹, as `invert_factor` gives it
    X_T: np.ndarray  # (m, users) the transpose of X
    hessian: np.ndarray  # (k, k)
    live: np.ndarray  # (k,) the live groups at the start of a step
    start: np.ndarray  # (k,) their t then
    excess: np.ndarray  # (k,) ‖X_g‖ / (μ t_g): φ's gradient is μ² (1 − excess²)
    step: np.ndarray  # (k,) the change in t


@inlined
def _group_norm(X: np.ndarray, g: int, size: int) -> float:
    """‖X_g‖, over all rows of X."""
    total = 0.0
    for u in range(len(X)):
        for a in range(np.uint64(g * size), np.uint64(g * size + size)):
            total += power(X[u, a])
    return np.sqrt(total)


@inlined
def _ridge(lasso: Lasso, work: _Work) -> tuple[int, float]:
    """Set `columns` and M for the present t. Returns m and φ(t)."""
    S, C, size, mu = lasso
    t, columns, M = work.t, work.columns, work.M
    m, phi = 0, 0.0
    for g in range(len(t)):
        if t[g] > 0:
            phi += mu * mu * t[g]
            for a in range(g * size, g * size + size):
                columns[m] = a
                for j in range(m + 1):
                    M[m, j] = S[a, np.uint64(columns[j])]
                M[m, m] += 1 / t[g]
                m += 1
    for u in range(len(C)):
        for j in range(m):
            M[m + u, j] = C[u, np.uint64(columns[j])]
    factor(M, m, m + len(C))
    for u in range(m, m + len(C)):
        for j in range(m):
            phi -= power(M[u, j])
        back_substitute(M, m, u)
    return m, phi


@inlined
def _hessian(lasso: Lasso, work: _Work, m: int) -> None:
    """Set the lower triangle of `hessian` to −Re Σ_u X_ug (S + diag(1/t))⁻¹_gh X_uhᴴ."""
    inverse, X_T, size, n_users = work.inverse, work.X_T, lasso.size, len(lasso.C)
    invert_factor(work.M, m, inverse)
    for u in range(n_users):
        for i in range(m):
            X_T[i, u] = work.M[m + u, i]
    for g in range(m // size):
        for h in range(g + 1):
            value = 0.0
            for i in range(np.uint64(g * size), np.uint64(g * size + size)):
                for j in range(np.uint64(h * size), np.uint64(h * size + size)):
                    entry = row_product(inverse, i, inverse, j, max(i, j), m)
                    value -= (entry * row_product(X_T, i, X_T, j, 0, n_users)).real
            work.hessian[g, h] = value


@in_place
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


@inlined
def _begin_step(lasso: Lasso, work: _Work, m: int) -> float:
    """Set `live`, `start` and `excess`. Returns the largest distance of an excess from 1."""
    size, miss = lasso.size, 0.0
    for g in range(m // size):
        work.live[g] = work.columns[g * size] // size
        work.start[g] = work.t[work.live[g]]
        norm = _group_norm(work.M[m : m + len(lasso.C)], g, size)
        work.excess[g] = norm / (lasso.mu * work.start[g])
        miss = max(miss, abs(work.excess[g] - 1))
    return miss


@inlined
def _find_step(lasso: Lasso, work: _Work, m: int) -> bool:
    """Set `step`. False if rounding has made the Hessian indefinite.

    It is Newton's step for 1/excess = 1, which is nearly linear in t, as in trust-region solvers.
    The unknowns of its equations are δt_g / t_g².
    """
    k, start, excess = m // lasso.size, work.start, work.excess
    _hessian(lasso, work, m)
    for g in range(k):
        squared_norm = (lasso.mu * start[g] * excess[g]) ** 2
        work.hessian[g, g] += squared_norm * start[g]
        work.step[g] = squared_norm * (excess[g] - 1)
    definite = _solve_real(work.hessian, k, work.step)
    for g in range(k):
        work.step[g] *= start[g] ** 2
    return definite


@inlined
def _line_search(
    lasso: Lasso, work: _Work, k: int, phi: float, miss: float
) -> tuple[int, float, bool]:
    """Move t along `step` so that φ falls. Returns the new m and φ, and whether t moved."""
    start, step = work.start, work.step
    reach = 1.0  # the length at which the first group reaches zero
    for g in range(k):
        if start[g] + step[g] < 0:
            reach = min(reach, -start[g] / step[g] * (1 + 1e-12))
    # The projected step drops many groups at once. Failing that, go to the first bound.
    length = 1.0
    while True:
        for g in range(k):
            work.t[work.live[g]] = max(start[g] + length * step[g], 0.0)
        m, trial = _ridge(lasso, work)
        if trial <= phi or length == 0 or (miss < 1e-3 and reach == 1):
            return m, trial, length != 0
        if length > reach:
            length = reach
        elif length > 0.01 * reach:
            length *= 0.25
        else:
            length = 0.0


@kernel
def _new_work(lasso: Lasso, X: np.ndarray) -> _Work:
    """The t that belongs to X, and room for its live groups."""
    t, k = np.empty(len(lasso.S) // lasso.size), 0
    for g in range(len(t)):
        t[g] = _group_norm(X, g, lasso.size) / lasso.mu
        k += t[g] > 0
    m = k * lasso.size
    # Few allocations: on a small problem they cost as much as the arithmetic.
    wide, real = np.empty((2 * m + len(X), m), np.complex128), np.empty((k + 3, k))
    X_T, indices = np.empty((m, len(X)), np.complex128), np.empty(m + k, np.int64)
    M, inverse, columns, live = wide[m:], wide[:m], indices[:m], indices[m:]
    return _Work(t, columns, M, inverse, X_T, real[:k], live, real[k], real[k + 1], real[k + 2])


@kernel
def newton(lasso: Lasso, tolerance: float, X: np.ndarray) -> None:
    """Improve X by minimising φ over the groups that X uses, dropping those that reach zero."""
    work = _new_work(lasso, X)
    m, phi = _ridge(lasso, work)
    for _ in range(_MAX_STEPS):
        miss = _begin_step(lasso, work, m)
        if miss < tolerance or not _find_step(lasso, work, m):
            break
        m, phi, moved = _line_search(lasso, work, m // lasso.size, phi, miss)
        if not moved:
            break
    X[:] = 0.0
    for u in range(len(X)):
        for j in range(m):
            X[u, work.columns[j]] = work.M[m + u, j]
