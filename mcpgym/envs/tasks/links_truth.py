"""What the equalizer of a site in MCPLinks-v0 achieves on the true channel."""

import numpy as np

from mcpgym._numba import kernel, row_product, subtract_row
from mcpgym.algorithms.quantised.kernels import Site


@kernel
def sample_noise(local: Site, power: np.ndarray, distortions: np.ndarray) -> np.ndarray:
    """The variance of the thermal and quantisation noise in each of a site's samples."""
    noise = np.ones(len(local.rows))
    for i in range(local.antennas, len(noise)):
        noise[i] += power[local.rows[i]] * distortions[i // local.antennas - 1]
    return noise


@kernel
def received_power(H: np.ndarray) -> np.ndarray:
    """(N_A,): the diagonal of H Hᴴ + I."""
    power = np.ones(len(H))
    for a in range(len(H)):
        for user in range(H.shape[1]):
            power[a] += H[a, user].real ** 2 + H[a, user].imag ** 2
    return power


@kernel
def on_true_channel(
    H: np.ndarray,
    local: Site,
    users: np.ndarray,
    W: np.ndarray,
    noise: np.ndarray,
    sinr: np.ndarray,
    mse: np.ndarray,
) -> None:
    """Fill in `sinr` and `mse` of `users`, whose samples arrive with `noise` of these variances."""
    for u, user in enumerate(users):
        response, disturbance = np.zeros((1, H.shape[1]), np.complex128), 0.0
        for i, row in enumerate(local.rows):
            w = W[u, i]
            if w != 0:
                disturbance += (w.real**2 + w.imag**2) * noise[i]
                subtract_row(response, 0, -w, H, row, H.shape[1])
        own, response[0, user] = response[0, user], 0.0
        disturbance += row_product(response, 0, response, 0, 0, H.shape[1]).real
        if disturbance > 0:
            sinr[user] = (own.real**2 + own.imag**2) / disturbance
        mse[user] = disturbance + (1 - own.real) ** 2 + own.imag**2
