"""A user's own scheme."""

import dataclasses
from typing import Any, Protocol

import numpy as np

from mcpgym import _checks
from mcpgym.algorithms.problem import Problem, checked_partition, complex_matrix
from mcpgym.algorithms.schemes.interface import Algorithm
from mcpgym.algorithms.solution import Solution


class Scheme(Protocol):
    """Your own algorithm for the step, given as `cooperation={"scheme": function}`.

    It is called as `dynamic_clustering` is. It must depend on its arguments alone: previews,
    sweeps and all envs of a batch call the same object.
    """

    def __call__(
        self,
        H: np.ndarray,
        lam: Any,
        n_clusters: int,
        *,
        antennas: int,
        serving: np.ndarray,
        seed: int,
    ) -> Solution:
        """The equalizer for one interval, from any of our algorithms or from `make_solution`.

        Args:
            H: (N_A, N_U) the known channel, with unit noise. Where an estimate's error counts as
                noise, as with pilots, it is whitened. Return the equalizer for this H.
            lam: the action's λ: 0, ∞ or a number in `cooperation.lam_range`. In
                `MCPSites-v0` it is an array (N_B,).
            n_clusters: the action's N_C, from 1 to N_B. What λ and N_C mean is up to you.
            antennas: antennas at each site.
            serving: (N_U,) each user's site.
            seed: for any random choice. It is the same throughout an episode.
        """


@dataclasses.dataclass(frozen=True)
class OwnScheme(Algorithm):
    """Calls a `Scheme` on copies of the env's arrays, and checks what it returns."""

    scheme: Scheme

    def solve(self, problem: Problem, lam: np.ndarray, n_clusters: int, seed: int) -> Solution:
        solution = self.scheme(
            problem.H.copy(),
            lam.item() if len(lam) == 1 else lam.copy(),
            n_clusters,
            antennas=problem.antennas,
            serving=problem.serving.copy(),
            seed=seed,
        )
        if not isinstance(solution, Solution):
            raise TypeError(
                f"cooperation.scheme returned a {type(solution).__name__}; "
                "return mcpgym.make_solution(W, antennas=antennas, serving=serving)"
            )
        return checked_solution(solution, problem)


def checked_solution(solution: Solution, problem: Problem) -> Solution:
    """A user's solution, with arrays of our own that fit `problem`."""
    shape = problem.H.T.shape
    W = complex_matrix("W", solution.W, str(shape))
    if W.shape != shape:
        raise ValueError(f"W has shape {W.shape}; this env needs {shape}")
    _checks.number("the largest entry of W", np.abs(W).max(), 0, 1e100)
    _checks.number("signalling", solution.signalling, 0)
    clusters = checked_partition(solution.clusters, problem.n_sites)
    return dataclasses.replace(solution, W=W, clusters=clusters)
