"""The smallest eigenpairs of a symmetric matrix whose row b is held by site b: Table III.

Both versions make the paper's two passes: the first finds the largest eigenvalue magnitude |λ₁|,
and the second iterates on A = (|λ₁| + ε) I − L, whose dominant eigenvectors are the ones wanted.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcpgym._pickles import picklable
from mcpgym.algorithms.decentralized.eigen_kernels import filtered_step, power_iteration
from mcpgym.algorithms.decentralized.messages import Messages

# ε over |λ₁|, unless the user sets ε.
_MARGIN = 0.1
_POWER_STEPS = 20
# Vectors carried beyond those wanted, so that a small gap after the last one does not slow it.
_GUARDS = 2
_MAX_DEGREE = 24
# The most that one filter may favour one vector over another.
_MAX_GAIN = 1e5
_CONSENSUS_ERROR = 1e-11

Steps = list[tuple[np.ndarray, np.ndarray]]  # the values and vectors after each step


@picklable
@dataclass(frozen=True, eq=False)
class Eigenvectors:
    """The result of a decentralized orthogonal iteration.

    Attributes:
        values: (k,) the smallest eigenvalues, in rising order.
        vectors: (N_B, k) their eigenvectors as columns. Site b computed row b.
        shift: |λ₁| + ε, from the first pass.
        converged: whether the iteration met its tolerance.
        iterations: steps of the second pass.
        signalling: the real scalars sent.
        history: convergence curves by name, where they were asked for.
    """

    values: np.ndarray
    vectors: np.ndarray = field(repr=False)
    shift: float
    converged: bool
    iterations: int
    signalling: float
    history: dict[str, np.ndarray] | None = field(default=None, repr=False)


class IterationOptions(NamedTuple):
    """The arguments of `decentralized_eigenvectors`. `rng` draws the starting vectors."""

    rng: np.random.Generator
    iterations: int
    tolerance: float
    epsilon: float | None = None
    history: bool = False
    consensus_rounds: int | None = None


def _eigenvectors(
    largest: np.ndarray, steps: Steps, shift: float, converged: bool, sent: float, history: bool
) -> Eigenvectors:
    curves = None
    if history:
        values, vectors = (np.array(curve) for curve in zip(*steps, strict=True))
        curves = {"largest": largest, "values": values, "vectors": vectors}
    return Eigenvectors(*steps[-1], float(shift), converged, len(steps), sent, curves)


def accelerated_iteration(
    L: np.ndarray, k: int, messages: Messages, options: IterationOptions
) -> Eigenvectors:
    """Table III with exact sums by all-reduces, a Chebyshev filter and a Rayleigh-Ritz rotation."""
    rng, iterations, tolerance, epsilon, history, _ = options
    n_sites, tree = len(L), messages.graph.tree
    relay = messages.relay_cost(L != 0)
    largest = np.empty(_POWER_STEPS)
    power_iteration(L, rng.normal(size=(n_sites, 1)) / math.sqrt(n_sites), tree, largest)
    messages.scalars += _POWER_STEPS * relay
    messages.all_reduced(_POWER_STEPS)
    scale = largest[-1] or 1.0
    shift = scale + (_MARGIN * scale if epsilon is None else epsilon)

    # With N_B vectors, every site's rotation would be the whole eigenproblem.
    size = max(k, min(k + _GUARDS, n_sites - 1))
    vectors = rng.normal(size=(n_sites, size))
    cut, degree = 0.0, 0
    steps: Steps = []
    converged = False
    while not converged and len(steps) < iterations:
        vectors, values, residuals = filtered_step(L, vectors, cut, shift, degree, tree)
        messages.scalars += (degree + 1) * size * relay
        messages.all_reduced(3 * size * (size + 1) // 2 + size)
        steps.append((values[:k], np.ascontiguousarray(vectors[:, :k])))
        converged = bool(residuals[:k].max() < (tolerance * scale) ** 2)
        if values[-1] >= shift * (1 - 1e-6):  # the first pass fell short of |λ₁|
            shift = values[-1] + _MARGIN * scale
        cut, degree = _next_filter(values, shift)
    return _eigenvectors(largest, steps, shift, converged, messages.scalars, history)


def _next_filter(values: np.ndarray, shift: float) -> tuple[float, int]:
    """The cut and degree of the Chebyshev filter, from the eigenvalues found so far."""
    damped = shift - values[-1]
    growth = math.acosh(1 + 2 * (values[-1] - min(values[0], 0.0)) / damped)
    degree = max(1, min(_MAX_DEGREE, int(math.log(_MAX_GAIN) / max(growth, 1e-9))))
    # An eigenvalue at the cut gains nothing on those beyond it. The lower the degree, the further
    # above the last value the cut must lie for that value to gain as much.
    return values[-1] + damped / (degree + 1) ** 2, degree


def paper_iteration(
    L: np.ndarray, k: int, messages: Messages, options: IterationOptions
) -> Eigenvectors:
    """Table III as printed: each site has its own K, from rounds of consensus averaging."""
    rng, iterations, tolerance, epsilon, history, consensus_rounds = options
    n_sites = len(L)
    relay = messages.relay_cost(L != 0)
    rounds = consensus_rounds or _rounds_to_agree(messages.graph.mixing)

    def step(psi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lines 4 to 6 and 10: the new rows q_b, and each site's eigenvalue magnitudes."""
        size = psi.shape[1]
        i, j = np.tril_indices(size)
        messages.scalars += size * relay
        K = np.zeros((n_sites, size, size))
        K[:, i, j] = K[:, j, i] = messages.averaged(psi[:, i] * psi[:, j], rounds)
        diagonal = np.einsum("bii->bi", K).copy()
        # After few rounds a site has heard of too few rows for its K to have full rank.
        K += np.eye(size) * (1e-13 * diagonal[:, None] + 1e-300)
        return np.linalg.solve(np.linalg.cholesky(K), psi[:, :, None])[:, :, 0], np.sqrt(diagonal)

    q, magnitudes = rng.normal(size=(n_sites, 1)) / math.sqrt(n_sites), np.zeros((n_sites, 1))
    largest: list[float] = []
    settled = False
    while not settled and len(largest) < iterations:
        earlier = magnitudes
        q, magnitudes = step(L @ q)
        largest.append(magnitudes[0, 0])
        unsettled = np.abs(magnitudes - earlier) > tolerance * magnitudes
        settled = bool(messages.total(unsettled)[0] == 0)
    # All must use the same shift, or A would have other eigenvectors than L.
    scale = float(messages.total(magnitudes)[0]) / n_sites or 1.0
    shift = scale + (_MARGIN * scale if epsilon is None else epsilon)

    q = rng.normal(size=(n_sites, k))
    steps: Steps = []
    converged = False
    while not converged and len(steps) < iterations:
        psi, earlier = shift * q - L @ q, q
        q, magnitudes = step(psi)
        steps.append((shift - magnitudes[0], q))
        # Sites whose K differ also come to rest, at wrong vectors: the test includes their norms.
        moved, norms = messages.total(np.stack([(q - earlier) ** 2, q**2], axis=1))
        converged = bool(moved.max() < tolerance**2 and np.abs(norms - 1).max() < tolerance**0.5)
    return _eigenvectors(np.array(largest), steps, shift, converged, messages.scalars, history)


def _rounds_to_agree(mixing: np.ndarray) -> int:
    """The averaging rounds that the graph needs; like the graph, a constant of the deployment."""
    slowest = np.abs(np.linalg.eigvalsh(mixing - 1 / len(mixing))).max()
    return math.ceil(math.log(_CONSENSUS_ERROR) / math.log(max(slowest, _CONSENSUS_ERROR)))
