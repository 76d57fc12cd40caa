"""Anderson acceleration of the default ADMM iteration.

Where H is nearly singular, a few slow modes outlast all others by thousands of rounds. So the
sites keep their iterates from the ends of the last few *legs*, the runs of rounds between two
stopping tests. The next leg starts from the affine combination in which their changes cancel best.

The rows of W that one site serves are a problem of their own, and get their own coefficients.
All sites use the same coefficients, so the multipliers still sum to zero.
"""

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.decentralized.graph import Tree
from mcpgym.algorithms.decentralized.messages import Messages, tree_sum
from mcpgym.algorithms.decentralized.round_kernels import Iterates

LEGS_KEPT = 12
# A large network keeps fewer legs, so that they fit in this.
_MAX_BYTES = 2**30
# Bounds the coefficients where the changes are nearly equal.
RIDGE = 1e-6
# Squared changes below this are left alone. Extrapolated rounding errors would grow from leg to
# leg, until the multipliers no longer summed to zero and the rounds settled on a wrong W.
_NEGLIGIBLE = 1e-20


class Anderson:
    """The last legs of a solve. It moves the `iterates` in place."""

    def __init__(
        self, iterates: Iterates, own_stiffness: np.ndarray, serving: np.ndarray, messages: Messages
    ) -> None:
        self._iterates, self._serving, self._messages = iterates, serving, messages
        n_sites, n_antennas, width = iterates.anchors.shape
        kept = int(np.clip(_MAX_BYTES // (2 * iterates.anchors.nbytes), 1, LEGS_KEPT))
        antennas = np.arange(n_antennas)
        self._own_rows = antennas * n_sites // n_antennas * n_antennas + antennas
        self._scale = np.sqrt(own_stiffness)[:, None].repeat(width, axis=1).astype(complex)
        # Real views, [leg, site and antenna, part of a user's entry], whose loops vectorise.
        self._midpoints, self._anchors = np.empty((2, kept, n_sites * n_antennas, 2 * width))
        self._changes = np.empty((kept, n_antennas, width), complex)
        self._gram = np.empty((n_sites, kept, kept))
        self.restart()

    def restart(self) -> None:
        """Forget all legs. The next one starts from the iterates as they are."""
        self._legs = 0
        self._start = self._own_anchors()

    def _own_anchors(self) -> np.ndarray:
        """Each antenna's row in the copy of its own site."""
        anchors = self._iterates.anchors
        return anchors.reshape(-1, anchors.shape[2]).take(self._own_rows, axis=0)

    def extrapolate(self) -> None:
        """End a leg, and move the iterates to the start of the next."""
        _, midpoints, anchors = self._iterates
        newest = self._legs % len(self._changes)
        self._legs += 1
        count = min(self._legs, len(self._changes))
        # The anchors of a site's own antennas show the slow modes as well as all of its copy does.
        self._changes[newest] = (self._own_anchors() - self._start) * self._scale
        tree = self._messages.graph.tree
        products = _products(self._changes[:count], newest, self._serving, tree)
        self._messages.all_reduced(products.size)
        self._gram[:, newest, :count] = self._gram[:, :count, newest] = products
        gamma = _coefficients(self._gram, count, newest)
        for array, ends in (midpoints, self._midpoints), (anchors, self._anchors):
            rows = array.view(float).reshape(ends[0].shape)
            _combine(rows, ends, newest, gamma, self._serving)
        self._start = self._own_anchors()


@kernel
def _products(changes: np.ndarray, newest: int, serving: np.ndarray, tree: Tree) -> np.ndarray:
    """The newest change's inner product with each, [serving site, leg], by one all-reduce."""
    (count, n_antennas, _), n_sites = changes.shape, len(tree.order)
    terms = np.zeros((n_sites, n_sites * count))
    for leg in range(count):
        for a in range(n_antennas):
            site = a * n_sites // n_antennas
            for user in range(len(serving)):
                x, y = changes[newest, a, user], changes[leg, a, user]
                terms[site, serving[user] * count + leg] += x.real * y.real + x.imag * y.imag
    return tree_sum(terms, tree).reshape(n_sites, count)


@kernel
def _coefficients(gram: np.ndarray, count: int, newest: int) -> np.ndarray:
    """For each serving site, the γ that minimises ‖f + Σ γ_i (f_i − f)‖², f the newest change."""
    gamma, normal = np.empty((len(gram), count)), np.empty((count, count))
    for site in range(len(gram)):
        G, x = gram[site], gamma[site]
        for i in range(count):
            x[i] = G[newest, newest] - G[i, newest]
            for j in range(count):
                normal[i, j] = G[i, j] - G[j, newest] + x[i]
            normal[i, i] += RIDGE * (G[i, i] + G[newest, newest]) + _NEGLIGIBLE
        # Gauss-Jordan elimination. The matrix is positive definite, so it needs no pivoting.
        for i in range(count):
            for row in range(count):
                if row != i:
                    factor = normal[row, i] / normal[i, i]
                    x[row] -= factor * x[i]
                    for j in range(i, count):
                        normal[row, j] -= factor * normal[i, j]
        for i in range(count):
            x[i] /= normal[i, i]
    return gamma


@kernel
def _combine(
    rows: np.ndarray, ends: np.ndarray, newest: int, gamma: np.ndarray, serving: np.ndarray
) -> None:
    """Keep `rows` as `ends[newest]`, then add Σ γ_i (ends[i] − rows). A user has two columns."""
    factors = np.zeros((gamma.shape[1], rows.shape[1]))
    for leg in range(len(factors)):
        for j in range(2 * len(serving)):
            factors[leg, j] = gamma[serving[j // 2], leg]
    for row in range(len(rows)):
        for j in range(rows.shape[1]):
            ends[newest, row, j] = rows[row, j]
        for leg in range(len(factors)):
            if leg != newest:
                for j in range(rows.shape[1]):
                    rows[row, j] += factors[leg, j] * (ends[leg, row, j] - ends[newest, row, j])
