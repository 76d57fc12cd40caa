"""What an equalizer achieves on a channel y = H x + n, with unit-power symbols and noise."""

import numpy as np

from mcpgym._numba import inlined, kernel, row_product, subtract_row
from mcpgym._numba.arrays import indices
from mcpgym.algorithms.linear import power


@kernel
def sinr_and_mse(W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's SINR, with every other user as interference, and E|x̂_u − x_u|²."""
    n_users, n_antennas = W.shape
    sinr, mse = np.empty(n_users), np.empty(n_users)
    measure_users(W, H, indices(n_users), indices(n_antennas), np.ones(n_antennas), sinr, mse)
    return sinr, mse


@kernel
def measure_users(
    W: np.ndarray,
    H: np.ndarray,
    users: np.ndarray,
    rows: np.ndarray,
    noise: np.ndarray,
    sinr: np.ndarray,
    mse: np.ndarray,
) -> None:
    """Fill in `sinr` and `mse` (N_U,) for `users`, whom the rows of W decode.

    W weighs the samples of these `rows` of H, which arrive with `noise` of these variances.
    """
    n_users = H.shape[1]
    response = np.empty((1, n_users), np.complex128)
    for u, user in enumerate(users):
        for other in range(n_users):
            response[0, other] = 0.0
        disturbance = 0.0
        for i in range(len(rows)):
            w = W[u, i]
            if w != 0:
                disturbance += power(w) * noise[i]
                subtract_row(response, 0, -w, H, rows[i], n_users)
        # Left out of the sum, not subtracted from it: the signal may be 100 dB above the rest.
        own, response[0, user] = response[0, user], 0.0
        disturbance += row_product(response, 0, response, 0, 0, n_users).real
        sinr[user] = power(own) / disturbance if disturbance > 0 else 0.0
        mse[user] = disturbance + (1 - own.real) ** 2 + own.imag * own.imag


@inlined
def fill_rates(sinr: np.ndarray, valuations: np.ndarray, rates: np.ndarray) -> None:
    """Set each user's rate, log2(1 + SINR) less the pilot overhead."""
    for user in range(len(rates)):
        rates[user] = valuations[user].data_share * np.log1p(sinr[user]) / np.log(2.0)
