"""The default ADMM iteration: Table II with a ρ for each antenna on each edge.

An antenna matters mostly to the sites around it. With one ρ everywhere, the copies at all other
sites are dead weight that the consensus must drag along. Here each site states how strongly it
depends on an antenna, that demand travels to the antenna's site along shortest paths, and an
edge's ρ is the demand that crosses it.

The penalty on a block lies whole with the site whose antennas it weighs, which gives exact zeros
there. It also lets a site minimise its cost and its penalty in one step, so U_b and V_b go:

    W_b ← argmin f_b(W) + penalty on b's columns + Σ_a d_ba ‖W[:, a] − anchor_b[:, a]‖²

where d_ba sums ρ/2 over the site's edges, and the anchor is the mean of their edge variables
(`midpoints`) less their multipliers. These two are updated with over-relaxation, and extrapolated
between the stopping tests (`anderson`).

One strong user makes the antennas of a site nearly parallel, which no ρ per antenna can mend. So
the rounds see each site's antennas in the eigenbasis of its block of R = HHᴴ + I. The rotation
changes neither the noise nor the norm of a block.
"""

import numpy as np

from mcpgym._numba.lanes import padded_zeros
from mcpgym.algorithms.decentralized.admm import Admm, SavedIterates
from mcpgym.algorithms.decentralized.anderson import Anderson
from mcpgym.algorithms.decentralized.messages import Messages
from mcpgym.algorithms.decentralized.round_kernels import (
    Iterates,
    LocalProblems,
    Neighbours,
    run_rounds,
)
from mcpgym.algorithms.problem import Problem

# ρ/2 per unit of demand with one antenna a site, and the over-relaxation: a compromise over λ and
# 0 to 30 dB. Closer to 2, the copies oscillate along the paths and take longer to settle.
RHO_SCALE = 0.12
RELAXATION = 1.4
# The demand, over R_aa / N_B, of a site that does not hear the antenna: its copy must still follow.
_IDLE_DEMAND = 0.01


class RoutedAdmm(Admm):
    """The iteration of this module. The user axis of its arrays is padded for SIMD."""

    def __init__(self, problem: Problem, messages: Messages) -> None:
        super().__init__(problem, messages)
        shape = (problem.n_sites, *problem.H.shape)
        self._iterates = Iterates(padded_zeros(shape), padded_zeros(shape), padded_zeros(shape))
        # More antennas and users bring H nearer to singular, and its slow modes want a lower ρ.
        self._softening = problem.antennas**1.5
        power, self._bases = self._agree_on_bases()
        self.neighbours = self._route_demands(power)
        self.take_channels()
        own_stiffness = self.neighbours.stiffness[self.owns]
        self._anderson = Anderson(self._iterates, own_stiffness, problem.serving, messages)
        self.copies = self._rotated(self._iterates.copies, back=True)
        columns = messages.graph.routes.used.sum() * problem.antennas
        self._scalars_per_round = float(2 * columns * problem.n_users)

    def _agree_on_bases(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues (N_A,) and eigenvectors (N_B, A, A) of R's diagonal blocks."""
        n_sites, antennas = self.problem.n_sites, self.problem.antennas
        h = self.channels.reshape(n_sites, -1, n_sites, antennas)
        terms = np.einsum("bmci,bmcj->bcij", h.conj(), h)
        # A Hermitian matrix travels as one real one: its parts are symmetric and antisymmetric.
        packed = self.messages.total(terms.real + terms.imag) * (1 + 1j) / 2
        power, bases = np.linalg.eigh(packed + _adjoint(packed))
        return 1 + np.maximum(power.ravel(), 0), bases

    def _rotated(self, columns: np.ndarray, *, back: bool = False) -> np.ndarray:
        """Copies (N_B, N_A, users) in the sites' eigenbases, or from there back to antennas."""
        if self.problem.antennas == 1:
            return columns
        blocks = columns.reshape(len(columns), *self._bases.shape[:2], -1)
        return ((self._bases if back else _adjoint(self._bases)) @ blocks).reshape(columns.shape)

    def _rotated_channels(self) -> np.ndarray:
        return _adjoint(self._rotated(_adjoint(self.channels)))

    def _route_demands(self, power: np.ndarray) -> Neighbours:
        graph, antennas = self.messages.graph, self.problem.antennas
        routes = graph.routes
        # The diagonal that bounds a site's h hᴴ from above, once each antenna is scaled by R_aa.
        size = np.abs(self._rotated_channels()) / np.sqrt(power)
        demand = (size * size.sum(axis=2, keepdims=True)).sum(axis=1) + _IDLE_DEMAND / graph.n_sites
        split = np.repeat(routes.split, antennas, axis=1)
        arrives = (routes.heads == np.arange(graph.n_sites)[:, None]).astype(float)
        flow = np.zeros(split.shape)
        for _ in range(graph.hops.max()):
            flow = split * (demand + arrives @ flow)[routes.tails]
        self.messages.scalars += np.count_nonzero(split)
        half_rho = RHO_SCALE / self._softening * power * (flow + flow[routes.reverse])
        slots = np.repeat(routes.slots, antennas, axis=1)
        at_site = half_rho[slots, np.arange(len(power))[:, None]]
        stiffness = at_site.sum(axis=2)
        fractions = at_site / np.maximum(stiffness, np.finfo(float).tiny)[:, :, None]
        # A blank slot points at the site itself, so nothing is read from beyond its neighbours.
        itself = np.arange(graph.n_sites)[:, None, None]
        sites = np.where(slots == len(flow) - 1, itself, routes.heads[slots])
        counts = np.repeat(routes.used, antennas, axis=1)
        return Neighbours(counts, sites, fractions, stiffness, RELAXATION)

    def take_channels(self) -> None:
        """Eliminate the unpenalised columns from each site's problem, and diagonalise the rest."""
        n_sites, antennas = self.problem.n_sites, self.problem.antennas
        sites = np.arange(n_sites)
        stiffness = self.neighbours.stiffness
        own_stiffness = stiffness[self.owns].reshape(n_sites, 1, antennas)
        channels = self._rotated_channels()
        own = channels.reshape(n_sites, -1, n_sites, antennas)[sites, :, sites]
        other = channels * ~self.owns[:, None]
        scaled = _adjoint(other) / np.where(self.owns, 1.0, stiffness)[:, :, None]
        damping = np.linalg.inv(np.eye(own.shape[1]) + other @ scaled)
        hessian = _adjoint(own) @ damping @ own + np.eye(antennas) * (1 + own_stiffness)
        curvature, basis = np.linalg.eigh(hessian)
        wanted = padded_zeros(self.wanted.shape)
        wanted[:, :, : self.problem.n_users] = self.wanted
        parts = (
            self.problem.serving,
            wanted,
            -other,
            -own @ basis,
            _adjoint(own @ basis) @ damping,
            _adjoint(basis) * own_stiffness,
            np.maximum(curvature, 1.0),
            basis,
            scaled @ damping,
        )
        self.local = LocalProblems(*(np.ascontiguousarray(part) for part in parts))

    def advance(self, weights: np.ndarray, rounds: int) -> np.ndarray:
        self.messages.scalars += rounds * self._scalars_per_round
        thresholds = np.ascontiguousarray(weights.T) / 2
        residuals = run_rounds(self._iterates, self.local, self.neighbours, thresholds, rounds)
        self.copies = self._rotated(self._iterates.copies, back=True)
        # The kernel weighs residuals by ρ. A softer ρ must not make the stopping rule easier.
        return (residuals.real + residuals.imag) * self._softening

    def state(self) -> SavedIterates:
        # Unscaled and unrotated, the multipliers still sum to zero under another channel's ρ.
        copies, midpoints, anchors = self._iterates
        multipliers = (midpoints - anchors) * self.neighbours.stiffness[:, :, None]
        arrays = copies.copy(), midpoints.copy(), multipliers
        return tuple(self._rotated(array, back=True) for array in arrays)

    def restore(self, state: SavedIterates) -> None:
        copies, midpoints, anchors = self._iterates
        copies[:], midpoints[:], multipliers = (self._rotated(x) for x in state)
        stiffness = self.neighbours.stiffness[:, :, None]
        anchors[:] = midpoints - multipliers * (1 / np.where(stiffness, stiffness, 1))
        self.copies = self._rotated(self._iterates.copies, back=True)

    def close(self, weights: np.ndarray) -> np.ndarray:
        """As each site's columns arrive, the others write them into their copies."""
        W = super().close(weights)
        self.copies[:, :, : len(W)] = W.T
        return W

    def _accelerate(self, done: int) -> None:
        if done == 0:
            self._anderson.restart()
        else:
            self._anderson.extrapolate()

    def _equalizer(self, weights: np.ndarray, messages: Messages) -> np.ndarray:
        return np.ascontiguousarray(self.copies[self.owns][:, : self.problem.n_users].T)

    def _local_objective(self, weights: np.ndarray) -> float:
        penalties = self._penalties(self._equalizer(weights, self.messages), weights)
        return float((self._costs(self.copies[:, :, : self.problem.n_users]) + penalties).sum())


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().transpose(0, 2, 1)
