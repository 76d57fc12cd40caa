"""What an equalizer achieves on a channel y = H x + n, with unit-power symbols and noise."""

import numpy as np

from mcpgym._numba import kernel, row_product, subtract_row
from mcpgym.algorithms.linear import power


@kernel
def sinr_and_mse(W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's SINR, with every other user as interference, and E|x̂_u − x_u|²."""
    n_users, n_antennas = W.shape
    sinr = np.zeros(n_users)
    mse = np.empty(n_users)
    response = np.empty((1, n_users), np.complex128)
    for user in range(n_users):
        for other in range(n_users):
            response[0, other] = 0.0
        disturbance = 0.0
        for a in range(n_antennas):
            w = W[user, a]
            if w != 0:
                disturbance += power(w)
                subtract_row(response, 0, -w, H, a, n_users)
        own = response[0, user]
        # Left out of the sum, not subtracted from it: the signal may be 100 dB above the rest.
        response[0, user] = 0.0
        disturbance += row_product(response, 0, response, 0, 0, n_users).real
        if disturbance > 0:
            sinr[user] = power(own) / disturbance
        mse[user] = disturbance + (1 - own.real) ** 2 + own.imag * own.imag
    return sinr, mse
