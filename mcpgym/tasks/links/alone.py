"""How a site of MCPLinks-v0 fares on its own antennas, without any link."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, inlined, kernel
from mcpgym._numba.arrays import total
from mcpgym.algorithms.linear import back_substitute, factor, members, power
from mcpgym.algorithms.rates import measure_users
from mcpgym.algorithms.utility import LEAST_MSE, rate_of_mse
from mcpgym.tasks.links.beliefs import Beliefs


class Alone(NamedTuple):
    """On the channel that the site believes in. Shares are means over its users."""

    rate: float  # the mean over its users
    noise_share: float  # of noise in the disturbance: interference plus noise
    interferer_shares: np.ndarray  # (N_U,) of each other user in the disturbance
    error_shares: np.ndarray  # (N_U,) of each user's symbol in the MSE
    mse: np.ndarray  # (N_U,) with which the site could estimate any user's symbol


@kernel
def sinr_alone(beliefs: Beliefs, env: int, serving: np.ndarray, H: np.ndarray) -> np.ndarray:
    """(N_U,): the SINR that each user is paid for, if the true channel is `H`."""
    n_users, (n_sites, antennas) = len(serving), beliefs.site_errors.shape[1:3]
    own, thermal = np.empty(antennas, np.int64), np.ones(antennas)
    M = np.empty((antennas + n_users, antennas), np.complex128)
    sinr, mse = np.empty(n_users), np.empty(n_users)
    for site in range(n_sites):
        users = members(serving, site)
        _solve(beliefs.H[env], beliefs.R[env], site, users, M, mse)
        if not beliefs.achievable[env]:
            for a in range(antennas):
                own[a] = site * antennas + a
            measure_users(M[antennas:], H, users, own, thermal, sinr, mse)
            continue
        for user in users:
            sinr[user] = 1 / mse[user] - 1
    return sinr


@kernel
def decode_alone(
    beliefs: Beliefs, env: int, site: int, users: np.ndarray, everyone: np.ndarray
) -> Alone:
    """For a site that serves `users`. `everyone` lists all users of the network."""
    antennas, n_users = beliefs.site_errors.shape[2], len(everyone)
    H, M = beliefs.H[env], np.empty((antennas + n_users, antennas), np.complex128)
    mse, leaks = np.empty(n_users), np.empty(n_users)
    interferer_shares, error_shares = np.zeros(n_users), np.zeros(n_users)
    _solve(H, beliefs.R[env], site, everyone, M, mse)
    rate, noise_share = 0.0, 0.0
    for user in users:
        w = M[antennas + user]
        for other in range(n_users):
            response = 0j
            for a in range(antennas):
                response += w[a] * H[site * antennas + a, other]
            leaks[other] = 0.0 if other == user else power(response)
        noise = _passed_noise(beliefs, env, site, w)
        disturbance = noise + total(leaks)
        for other in range(n_users):
            interferer_shares[other] += leaks[other] / (disturbance * len(users))
            error_shares[other] += leaks[other] / (mse[user] * len(users))
        error_shares[user] += mse[user] / len(users)
        rate += rate_of_mse(float(mse[user])) / len(users)
        noise_share += noise / (disturbance * len(users))
    return Alone(rate, noise_share, interferer_shares, error_shares, mse)


@in_place
def _solve(
    H: np.ndarray, R: np.ndarray, site: int, users: np.ndarray, M: np.ndarray, mse: np.ndarray
) -> None:
    """Put the site's LMMSE weights for `users` in M, from row A on, and set their `mse` (N_U,)."""
    antennas = M.shape[1]
    first = site * antennas
    for a in range(antennas):
        for b in range(a + 1):
            M[a, b] = R[first + a, first + b]
        for u in range(len(users)):
            M[antennas + u, a] = H[first + a, users[u]].conjugate()
    factor(M, antennas, antennas + len(users))
    for u in range(len(users)):
        explained = 0.0
        for a in range(antennas):
            explained += power(M[antennas + u, a])
        mse[users[u]] = max(1 - explained, LEAST_MSE)
        back_substitute(M, antennas, antennas + u)


@inlined
def _passed_noise(beliefs: Beliefs, env: int, site: int, w: np.ndarray) -> float:
    """The power of noise and estimation error behind the weights `w` on a site's antennas."""
    noise = 1e-300  # a user that the site does not hear has no weights
    for a in range(len(w)):
        noise += power(w[a]) * (1 + beliefs.error_power[env, site * len(w) + a])
        if beliefs.achievable[env]:  # the errors at a site's antennas are correlated
            for b in range(a):
                noise += 2 * (w[a] * beliefs.site_errors[env, site, a, b] * w[b].conjugate()).real
    return noise
