"""What the explicit SIMD of `mcpgym/_numba/lanes.py` gains on a whole ADMM step.

The rounds are written again here in plain numba loops. Two envs take the same random actions in
turn, one with each version, so that a drift of the machine's speed falls on both.
"""

import time

import gymnasium as gym
import numba
import numpy as np
from timing import ENV_ID, machine, random_actions

from mcpgym.algorithms.decentralized import admm_routed
from mcpgym.algorithms.decentralized.round_kernels import (
    Iterates,
    LocalProblems,
    Neighbours,
    run_rounds,
    shrink,
)

EPISODES = 5
compiled = numba.njit(error_model="numpy")


@compiled
def add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray, first: int) -> None:
    """out += left @ right at each site, from the term `first` on."""
    for site in range(len(left)):
        for row in range(left.shape[1]):
            for k in range(first, left.shape[2]):
                factor = left[site, row, k]
                for j in range(out.shape[2]):
                    out[site, row, j] += right[site, k, j] * factor


@compiled
def multiply_add(out: np.ndarray, base: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    for site in range(len(left)):
        for row in range(left.shape[1]):
            factor = left[site, row, 0]
            for j in range(out.shape[2]):
                out[site, row, j] = base[site, row, j] + right[site, 0, j] * factor
    add_product(out, left, right, 1)


@compiled
def exchange(
    iterates: Iterates, neighbours: Neighbours, residuals: np.ndarray, measure: bool
) -> None:
    """On real views, whose loops the compiler can vectorise."""
    copies, midpoints = iterates.copies.view(np.float64), iterates.midpoints.view(np.float64)
    anchors, moved = iterates.anchors.view(np.float64), residuals.view(np.float64)
    counts, sites, weights, stiffness, relaxation = neighbours
    n_sites, n_antennas, width = copies.shape
    heard = np.empty(width)
    for site in range(n_sites):
        for a in range(n_antennas):
            for k in range(0, counts[site, a], 3):
                p, q, r = sites[site, a, k], sites[site, a, k + 1], sites[site, a, k + 2]
                x, y, z = weights[site, a, k], weights[site, a, k + 1], weights[site, a, k + 2]
                for j in range(width):
                    three = copies[p, a, j] * x + copies[q, a, j] * y + copies[r, a, j] * z
                    heard[j] = heard[j] + three if k else three
            for j in range(width):
                midpoint = midpoints[site, a, j]
                theirs, ours = heard[j] - midpoint, copies[site, a, j] - midpoint
                anchors[site, a, j] += theirs * relaxation
                midpoints[site, a, j] = midpoint + (theirs + ours) * (relaxation / 2)
                if measure:
                    moved[site, j] += (theirs**2 + ours**2) * stiffness[site, a]


@compiled
def plain_rounds(
    iterates: Iterates, local: LocalProblems, neighbours: Neighbours, thresholds: np.ndarray, n: int
) -> np.ndarray:
    copies, _, anchors = iterates
    (n_sites, antennas), width = local.curvature.shape, copies.shape[2]
    zero = np.zeros((n_sites, antennas, width), np.complex128)
    error, own, rotated = np.empty_like(local.wanted), np.empty_like(zero), np.empty_like(zero)
    residuals = np.zeros((n_sites, width), np.complex128)
    for done in range(n):
        for site, a in np.ndindex(n_sites, antennas):
            for j in range(width):
                own[site, a, j] = anchors[site, site * antennas + a, j]
        multiply_add(error, local.wanted, local.to_error, anchors)
        multiply_add(rotated, zero, local.anchor_to_own, own)
        add_product(rotated, local.error_to_own, error, 0)
        shrink(rotated, local.curvature, thresholds, local.serving)
        multiply_add(own, zero, local.basis, rotated)
        add_product(error, local.own_to_error, rotated, 0)
        multiply_add(copies, anchors, local.error_to_copy, error)
        for site, a in np.ndindex(n_sites, antennas):
            for j in range(width):
                copies[site, site * antennas + a, j] = own[site, a, j]
        exchange(iterates, neighbours, residuals, done == n - 1)
    return residuals


def episode(antennas: int, steps: int, seed: int) -> np.ndarray:
    """The mean step in milliseconds, with lanes and with plain loops."""
    options = {"network": {"antennas": antennas}, "cooperation": {"solver": "admm"}}
    envs = [gym.make(ENV_ID, **options) for _ in range(2)]
    seconds, rewards = np.zeros(2), np.zeros(2)
    for env in envs:
        env.reset(seed=seed)
    for action in random_actions(steps, seed):
        for version, rounds in enumerate((run_rounds, plain_rounds)):
            admm_routed.run_rounds = rounds
            started = time.perf_counter()
            rewards[version] = envs[version].step(action)[1]
            seconds[version] += time.perf_counter() - started
        np.testing.assert_allclose(*rewards, atol=1e-6)
    return seconds / steps * 1e3


if __name__ == "__main__":
    print(machine())
    for antennas, steps in (1, 50), (2, 15):
        episode(antennas, 2, 0)  # compiles
        lanes, plain = np.transpose([episode(antennas, steps, seed) for seed in range(EPISODES)])
        ratios = plain / lanes
        print(
            f"A = {antennas}: {lanes.mean():.1f} ms with lanes, {plain.mean():.1f} ms without; "
            f"{ratios.min():.2f} to {ratios.max():.2f} times as long by episode"
        )
