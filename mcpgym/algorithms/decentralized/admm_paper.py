"""The paper's Table II, update for update, in batched NumPy."""

import numpy as np

from mcpgym.algorithms.decentralized.admm import Admm, SavedIterates
from mcpgym.algorithms.decentralized.messages import Messages
from mcpgym.algorithms.decentralized.round_kernels import shrink
from mcpgym.algorithms.problem import Problem


class PaperAdmm(Admm):
    """Every site holds W_b, U_b, V_b and 1/N_B of the penalty. `rho` is one ρ, or one an antenna.

    A site needs the multipliers of its edges only as their signed sum, so that is what it keeps.
    """

    def __init__(self, problem: Problem, messages: Messages, rho: float | np.ndarray) -> None:
        super().__init__(problem, messages)
        shape = (problem.n_sites, *problem.H.shape)
        self.copies, self._U, self._V, self._edge_V = (np.zeros(shape, complex) for _ in range(4))
        self._pull = np.zeros(shape, complex)
        self._half_rho = np.broadcast_to(rho, len(problem.H))[:, None] / 2
        self._power = messages.total((np.abs(self.channels) ** 2).sum(axis=1) + self.owns)
        self._adjacency = messages.graph.adjacency.astype(float)
        self._degree = self._adjacency.sum(axis=1)[:, None, None]
        self.take_channels()

    def take_channels(self) -> None:
        # The U update is a ridge regression on the site's few users: Woodbury's identity solves it.
        self._diagonal = self._half_rho + self.owns[:, :, None]
        scaled = self.channels.conj().transpose(0, 2, 1) / self._diagonal
        self._gain = scaled @ np.linalg.inv(np.eye(scaled.shape[2]) + self.channels @ scaled)

    def advance(self, weights: np.ndarray, rounds: int) -> np.ndarray:
        n_sites, antennas = self.problem.n_sites, self.problem.antennas
        curvature = (self._half_rho * (1 + self._degree)).reshape(-1, antennas)
        thresholds = np.tile(weights.T / (2 * n_sites), (n_sites, 1))
        for _ in range(rounds):
            W, U = self.copies, self._U
            heard = (self._adjacency @ W.reshape(n_sites, -1).view(float)).view(complex)
            heard = heard.reshape(W.shape)
            apart = (self._degree * W - heard) / 2
            self._V += W - U
            self._edge_V += apart
            self._pull = self._half_rho * (U - self._V + heard + apart - self._edge_V)
            self.copies = self._pull.copy()
            blocks = self.copies.reshape(n_sites**2, antennas, -1)
            shrink(blocks, curvature, thresholds, self.problem.serving)
            centre = (self.copies + self._V) * (self._half_rho / self._diagonal)
            self._U = centre + self._gain @ (self.wanted - self.channels @ centre)
        self.messages.scalars += float(2 * rounds * self._degree.sum() * self.problem.H.size)
        # Residuals are weighed by R_aa, or a badly chosen ρ would pass for convergence.
        primal = np.abs(self.copies - self._U) ** 2 + np.abs(apart) ** 2
        moved = np.abs(self._U - U) ** 2 + self._degree * np.abs(self.copies - W) ** 2
        power = self._power[:, None]
        return (power * primal + (power + n_sites * self._half_rho**2 / power) * moved).sum(axis=1)

    def state(self) -> SavedIterates:
        return tuple(x.copy() for x in (self.copies, self._U, self._V, self._edge_V, self._pull))

    def restore(self, state: SavedIterates) -> None:
        self.copies, self._U, self._V, self._edge_V, self._pull = (x.copy() for x in state)

    def _accelerate(self, done: int) -> None:
        """Table II has no such step."""

    def _equalizer(self, weights: np.ndarray, messages: Messages) -> np.ndarray:
        """Each site's own rows of its own copy, less the blocks that are zero at the optimum.

        A site's share of the penalty need not hold such a block at zero in its copy, which then
        only tends to zero. The sum of all sites' pulls is the gradient there, and settles it.
        """
        problem = self.problem
        W = self.copies[problem.serving, :, np.arange(problem.n_users)]
        gradient = 2 * messages.total(self._pull.view(float)).view(complex)
        dropped = (weights > 0) & (self._block_norms(gradient.T) <= weights)
        return np.where(np.repeat(dropped[problem.serving], problem.antennas, axis=1), 0, W)

    def _local_objective(self, weights: np.ndarray) -> float:
        penalty = np.mean([self._penalties(copy.T, weights).sum() for copy in self.copies])
        return float(self._costs(self._U).sum() + penalty)
