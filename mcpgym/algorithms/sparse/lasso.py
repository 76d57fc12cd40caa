"""One site's group lasso, after its cluster's own antennas have been eliminated:

    minimise  tr(X S Xᴴ) − 2 Re tr(X Cᴴ) + 2 μ Σ_g ‖X_g‖

X has a row for each of the site's users; group g is the `size` columns of one outside site.
Coordinate descent finds the support, with exact zeros. It crawls when S is badly conditioned, so
Newton's method finishes on that support.

The solver stops when every block of the smallest subgradient is at most TOLERANCE · 2μ, or is lost
in rounding. By convexity the objective is then within 2 · TOLERANCE of the optimum, relative to
the site's MSE plus penalty, whatever the scale of the channel.
"""

import numpy as np

from mcpgym._numba import in_place, inlined, kernel, subtract_row
from mcpgym.algorithms.linear import power
from mcpgym.algorithms.sparse.newton import Lasso, newton

TOLERANCE = 1e-7
_ROUNDING = 64 * 2.0**-52
_MAX_PASSES = 200
# Cycles of descent before the first Newton pass, and before each later one. Descent gains less
# from a cycle when the groups are blocks.
_FIRST_CYCLES, _FIRST_BLOCK_CYCLES, _LATER_CYCLES = 10, 3, 2
# A Newton step costs the cube of the groups and a cycle of descent their square, so with many
# groups it pays to descend for longer.
_FEW_GROUPS = 32
# Descent takes steps that are longer by these factors, which must be below 2.
_MILD_RELAXATION, _RELAXATION = 1.25, 1.5


@in_place
def _scalar_descent(lasso: Lasso, cycles: int, X: np.ndarray, residual: np.ndarray) -> None:
    """`_block_descent` for one antenna and one user."""
    S, mu, n, relaxation = lasso.S, lasso.mu, len(lasso.S), _MILD_RELAXATION
    if n > _FEW_GROUPS:
        cycles, relaxation = cycles * n // 6, _RELAXATION
    for _ in range(cycles):
        moved = 0.0
        for a in range(n):
            x, curvature = X[0, a], S[a, a].real / relaxation
            real = residual[0, a].real + curvature * x.real
            imag = residual[0, a].imag + curvature * x.imag
            pull = real * real + imag * imag
            if pull > (mu * (1 + 0.5 * TOLERANCE)) ** 2:
                gain = 1 / curvature - mu / curvature / np.sqrt(pull)
            elif x != 0:
                gain = 0.0
            else:
                continue
            X[0, a] = complex(gain * real, gain * imag)
            step = X[0, a] - x
            moved = max(moved, curvature * (abs(step.real) + abs(step.imag)))
            subtract_row(residual, 0, step, S, a, n)
        if moved < 0.1 * TOLERANCE * mu:
            return


@in_place
def _block_descent(lasso: Lasso, cycles: int, X: np.ndarray, residual: np.ndarray) -> None:
    """Cycle through the groups, keeping residual = C − X S, which has one spare row."""
    S, _, size, mu = lasso
    n_users, n = X.shape
    if n // size > _FEW_GROUPS:
        cycles *= n // size // 16
    for block in range(cycles * (n // size)):
        first = np.uint64(block * size % n)
        last = first + np.uint64(size)
        # The trace bounds the block's curvature, and equals it for one antenna.
        curvature = 0.0
        for a in range(first, last):
            curvature += S[a, a].real / _RELAXATION
        pull = 0.0
        was_used = False
        for u in range(n_users):
            for a in range(first, last):
                x, r = X[u, a], residual[u, a]
                pull += (r.real + curvature * x.real) ** 2 + (r.imag + curvature * x.imag) ** 2
                was_used |= x != 0
        used = pull > (mu * (1 + 0.5 * TOLERANCE)) ** 2
        if not (used or was_used):
            continue
        keep = 1 - mu / np.sqrt(pull) if used else 0.0
        gain = keep / curvature
        for u in range(n_users):
            # The whole block moves from one residual, so its new values wait in the spare row.
            for a in range(first, last):
                x, r = X[u, a], residual[u, a]
                residual[n_users, a] = complex(
                    keep * x.real + gain * r.real, keep * x.imag + gain * r.imag
                )
            for a in range(first, last):
                step = residual[n_users, a] - X[u, a]
                X[u, a] = residual[n_users, a]
                subtract_row(residual, u, step, S, a, n)


@inlined
def _is_optimal(lasso: Lasso, X: np.ndarray, residual: np.ndarray) -> bool:
    """Recompute the residual from scratch, and test the optimality conditions."""
    S, C, size, mu = lasso
    n_users, n = X.shape
    magnitude = 0.0
    for u in range(n_users):
        for j in range(n):
            residual[u, j] = C[u, j]
        for a in range(n):
            x = X[u, a]
            if x != 0:
                magnitude += power(x) * S[a, a].real
                subtract_row(residual, u, x, S, a, n)
    for g in range(n // size):
        first, last = np.uint64(g * size), np.uint64(g * size + size)
        norm = curvature = 0.0
        for a in range(first, last):
            curvature += S[a, a].real
            for u in range(n_users):
                norm += power(X[u, a])
        scale = mu / np.sqrt(norm) if norm > 0 else 0.0
        miss = 0.0
        for a in range(first, last):
            for u in range(n_users):
                x, r = X[u, a], residual[u, a]
                miss += (r.real - scale * x.real) ** 2 + (r.imag - scale * x.imag) ** 2
        allowed = mu * TOLERANCE + (0.0 if norm > 0 else mu)
        if miss > allowed * allowed:
            allowed += _ROUNDING * np.sqrt(n * magnitude * curvature)
            if miss > allowed * allowed:
                return False
    return True


@kernel
def group_lasso(lasso: Lasso, X: np.ndarray) -> tuple[int, bool]:
    """Improve X in place until it is optimal. Returns the passes made and whether it is."""
    residual = np.empty((len(X) + 1, X.shape[1]), np.complex128)
    for passes in range(_MAX_PASSES):
        if _is_optimal(lasso, X, residual):
            return passes, True
        if lasso.size == 1 and len(X) == 1:
            _scalar_descent(lasso, _LATER_CYCLES if passes else _FIRST_CYCLES, X, residual)
        else:
            _block_descent(lasso, _LATER_CYCLES if passes else _FIRST_BLOCK_CYCLES, X, residual)
        if _is_optimal(lasso, X, residual):
            return passes + 1, True
        newton(lasso, 0.5 * TOLERANCE, X)
    return _MAX_PASSES, False
