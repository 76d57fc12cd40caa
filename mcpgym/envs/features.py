"""Quantities that the observations of several tasks are made of."""

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.links import block_norms
from mcpgym.algorithms.schemes.interface import KnownChannels
from mcpgym.algorithms.utility import rate_of_mse


@kernel
def queue_features(capacity: float, backlog: float, n_sites: int) -> tuple[float, float, float]:
    """The features capacity, backlog and free_capacity of a queue that serves `n_sites`."""
    return (
        1.5 * np.log(capacity / (3 * n_sites)),
        np.arcsinh(backlog / (2 * n_sites)),
        np.arcsinh((capacity - backlog) / (2 * n_sites)),
    )


@kernel
def lmmse_rate(W: np.ndarray, H: np.ndarray, user: int) -> float:
    """A user's rate under weights that are LMMSE on their support."""
    mse = 1.0
    for a in range(len(H)):
        mse -= (W[user, a] * H[a, user]).real
    return rate_of_mse(mse)


@kernel
def gradient_blocks(channels: KnownChannels, env: int, W: np.ndarray) -> np.ndarray:
    """(N_B, N_B): the block norms of the MSE's gradient at W, the equalizer without cooperation."""
    H, R = channels.H[env], channels.R[env]
    serving, antennas = channels.serving[env], channels.antennas
    gradient = np.empty(W.shape, np.complex128)
    for user in range(len(W)):
        for j in range(len(R)):
            gradient[user, j] = -2 * H[j, user].conjugate()
        for a in range(serving[user] * antennas, (serving[user] + 1) * antennas):
            for j in range(len(R)):
                gradient[user, j] += 2 * W[user, a] * R[a, j]
    return block_norms(gradient, antennas, serving)


@kernel
def largest(values: np.ndarray, count: int) -> np.ndarray:
    """The indices of up to `count` values above 0, from the largest down."""
    chosen, found = np.empty(count + 1, np.int64), 0
    for index in range(len(values)):
        if values[index] > 0:
            place = found
            while place > 0 and values[chosen[place - 1]] < values[index]:
                chosen[place] = chosen[place - 1]
                place -= 1
            chosen[place], found = index, min(found + 1, count)
    return chosen[:found]
