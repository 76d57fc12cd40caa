"""Consensus ADMM for the sparse equalizer: what its two iterations have in common.

Site b owns its users' columns of H and its antennas' columns of I, so the local costs

    f_b(W) = Σ_{u served by b} ‖e_u − W h_u‖² + ‖W[:, antennas of b]‖²

add up to ‖I − WH‖² + ‖W‖². Arrays that the sites hold have the site as their first axis, and a
copy of W is stored transposed: `copies[b, a, u]` is site b's value of W[u, a].
"""

import abc

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.decentralized.graph import Tree
from mcpgym.algorithms.decentralized.messages import Messages, tree_sum
from mcpgym.algorithms.linear import power
from mcpgym.algorithms.links import block_norms
from mcpgym.algorithms.problem import Problem

SavedIterates = tuple[np.ndarray, ...]
History = dict[str, list[np.ndarray | float]]

ROUNDS_PER_TEST = 10
_MAX_COPY_BYTES = 2**30


def link_weights(site_weights: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """The weight [b, c] on the block that site b's users put on site c's antennas."""
    return np.where(clusters[:, None] != clusters, site_weights[:, None], 0.0)


@kernel
def _relative_residual(
    residuals: np.ndarray, copies: np.ndarray, H: np.ndarray, serving: np.ndarray, tree: Tree
) -> float:
    """The root mean square over users of the residual relative to the user's own error.

    A strong user's MSE is tiny, so its rate needs far more digits than the objective does. The
    serving site supplies the scale: the part of that MSE which needs no other user's channel.
    """
    n_users = len(serving)
    terms = np.zeros((len(copies), 2 * n_users))
    for user in range(n_users):
        for site in range(len(copies)):
            terms[site, user] = residuals[site, user]
        miss, noise = 1.0 + 0j, 0.0
        for a in range(len(H)):
            w = copies[serving[user], a, user]
            miss -= w * H[a, user]
            noise += power(w)
        terms[serving[user], n_users + user] = power(miss) + noise
    sums = tree_sum(terms, tree)
    total = 0.0
    for user in range(n_users):
        total += sums[user] / sums[n_users + user]
    return np.sqrt(total / n_users)


class Admm(abc.ABC):
    """All sites' ADMM iterates on one channel. Building it is the set-up exchange."""

    copies: np.ndarray

    def __init__(self, problem: Problem, messages: Messages) -> None:
        if (size := 16 * problem.n_sites * problem.H.size) > _MAX_COPY_BYTES:
            raise ValueError(
                f"a copy of W at each of {problem.n_sites} sites takes {size / 2**30:.1f} GiB, "
                "several times over; use fewer sites or the solver 'native'"
            )
        self.problem, self.messages = problem, messages
        self.rounds = 0
        sites = np.arange(problem.n_sites)
        serves = problem.serving == sites[:, None]
        # Sites with fewer users than the busiest are padded with users that have no channel.
        users = np.argsort(~serves, axis=1, kind="stable")[:, : serves.sum(axis=1).max()]
        real = np.take_along_axis(serves, users, axis=1)[:, :, None]
        #: (N_B, M, N_A) and (N_B, M, N_U): each site's columns of H and of I, as rows.
        self.channels = problem.H.T[users] * real
        self.wanted = (users[:, :, None] == np.arange(problem.n_users)) & real
        #: (N_B, N_A): whether an antenna is the site's own.
        self.owns = np.repeat(sites, problem.antennas) == sites[:, None]
        messages.flooded(problem.n_users)  # who serves whom, which shapes the blocks

    @abc.abstractmethod
    def take_channels(self) -> None:
        """Each site prepares its updates from its own row of `channels`, without messages."""

    @abc.abstractmethod
    def advance(self, weights: np.ndarray, rounds: int) -> np.ndarray:
        """Run rounds under `link_weights`. Returns the squared residuals, [site, user]."""

    @abc.abstractmethod
    def state(self) -> SavedIterates:
        """A copy of what a later run needs to go on from here."""

    @abc.abstractmethod
    def restore(self, state: SavedIterates) -> None:
        """Go on from a `state`, which may be of another channel."""

    @abc.abstractmethod
    def _accelerate(self, done: int) -> None:
        """A chance to move the iterates, when a solve goes on after `done` rounds."""

    @abc.abstractmethod
    def _equalizer(self, weights: np.ndarray, messages: Messages) -> np.ndarray:
        """The W (N_U, N_A) that the sites would decode with now, with exact zeros."""

    @abc.abstractmethod
    def _local_objective(self, weights: np.ndarray) -> float:
        """The sum of the sites' costs, each at its own copy."""

    def solve(
        self, weights: np.ndarray, rounds: int, tolerance: float, history: History | None = None
    ) -> bool:
        """Run until the residual is below `tolerance` (True) or the `rounds` are spent."""
        problem, tree = self.problem, self.messages.graph.tree
        for done in range(0, rounds, ROUNDS_PER_TEST):
            self._accelerate(done)
            batch = min(rounds - done, ROUNDS_PER_TEST)
            if history is None:
                residuals = self.advance(weights, batch)
            else:
                for _ in range(batch):
                    residuals = self.advance(weights, 1)
                    self._record(weights, history)
            self.rounds += batch
            self.messages.all_reduced(2 * problem.n_users)
            residual = _relative_residual(residuals, self.copies, problem.H, problem.serving, tree)
            if residual < tolerance:
                return True
        return False

    def close(self, weights: np.ndarray) -> np.ndarray:
        """End a solve: the non-zero blocks of W, each with its index, are flooded to all sites."""
        W = self._equalizer(weights, self.messages)
        blocks = np.count_nonzero(self._block_norms(W)) + self.problem.n_sites
        self.messages.flooded(int(2 * np.count_nonzero(W) + blocks))
        return W

    def objective(self, W: np.ndarray, weights: np.ndarray) -> float:
        """The objective of a W that `close` gave the sites, summed by an all-reduce."""
        return float(self.messages.total(self._costs(W.T) + self._penalties(W, weights)))

    def disagreement(self) -> float:
        """The copies' root-mean-square distance from their mean, relative to it.

        This is the observer's measure. No site uses it, so it costs no messages.
        """
        mean = self.copies.mean(axis=0)
        spread = np.linalg.norm(self.copies - mean) / np.sqrt(len(self.copies))
        return float(spread / max(np.linalg.norm(mean), spread, np.finfo(float).tiny))

    def _block_norms(self, W: np.ndarray) -> np.ndarray:
        return block_norms(np.ascontiguousarray(W), self.problem.antennas, self.problem.serving)

    def _costs(self, copies: np.ndarray) -> np.ndarray:
        """Each site's f_b, at its own of `copies` (N_B, N_A, N_U) or at a common one (N_A, N_U)."""
        errors = np.abs(self.wanted - self.channels @ copies) ** 2
        noise = (np.abs(copies) ** 2).sum(axis=-1) * self.owns
        return errors.sum(axis=(1, 2)) + noise.sum(axis=1)

    def _penalties(self, W: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The penalty on each site's rows. A zero block costs nothing even at λ = ∞."""
        norms = self._block_norms(W)
        return (np.where(norms > 0, weights, 0.0) * norms).sum(axis=1)

    def _record(self, weights: np.ndarray, history: History) -> None:
        W = self._equalizer(weights, Messages(self.messages.graph))
        entry: dict[str, np.ndarray | float] = {
            "W": W,
            "objective": (self._costs(W.T) + self._penalties(W, weights)).sum(),
            "local_objective": self._local_objective(weights),
            "disagreement": self.disagreement(),
            "signalling": self.messages.scalars,
        }
        for name, value in entry.items():
            history.setdefault(name, []).append(value)
