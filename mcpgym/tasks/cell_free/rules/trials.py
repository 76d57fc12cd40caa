"""The exact MSE of every user, under given links, if one user changed its power."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, kernel, row_product
from mcpgym.algorithms.linear import factor
from mcpgym.envs.sender_queues import distortion_of
from mcpgym.tasks.cell_free.beliefs import Beliefs
from mcpgym.tasks.cell_free.decoding import air_of, gather_user

# The distortion of a link that is asked for, and gets no bits.
_SILENT = 1e30


class Trials(NamedTuple):
    """Each user's covariance on the antennas of its master and of the links that it asks for."""

    H: np.ndarray  # (N_A, N_U) the estimate at full power
    errors: np.ndarray  # (N_B, N_U, A, A)
    power: np.ndarray  # (N_U,) that `R` holds for
    counts: np.ndarray  # (N_U,) of antennas
    rows: np.ndarray  # (N_U, m) their rows in H
    R: np.ndarray  # (N_U, m, m) only the lower triangles are set
    work: np.ndarray  # (m + 1, m)


@kernel
def new_trials(beliefs: Beliefs, power: np.ndarray, asked: np.ndarray) -> Trials:
    """For env 0. `power` is not copied, and `set_power` writes to it."""
    air, (n_users, n_links) = air_of(beliefs, 0, power), asked.shape
    m, sources = (n_links + 1) * air.noise.shape[1], np.empty(n_links + 1, np.int64)
    counts, rows = np.empty(n_users, np.int64), np.empty((n_users, m), np.int64)
    R, work = np.empty((n_users, m, m), np.complex128), np.empty((m + 1, m), np.complex128)
    for user in range(n_users):
        heard = 0
        for source in range(n_links + 1):
            if source == 0 or asked[user, source - 1] > 0:
                sources[heard] = beliefs.sources[0, user, source]
                heard += 1
        site = gather_user(air, sources[:heard], user)
        counts[user] = len(site.rows)
        for i, row in enumerate(site.rows):
            rows[user, i] = row
            for j in range(i + 1):
                R[user, i, j] = site.R[i, j]
    return Trials(beliefs.H[0], beliefs.errors[0], power, counts, rows, R, work)


@kernel
def noise_factors(asked: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """(N_U, K + 1): 1 for the master, then 1 + the distortion of each link that is asked for."""
    factors = np.ones((len(asked), asked.shape[1] + 1))
    for user in range(len(asked)):
        heard = 1
        for k in range(asked.shape[1]):
            if asked[user, k] > 0:
                factors[user, heard] += min(distortion_of(bits[user, k]), _SILENT)
                heard += 1
    return factors


@in_place
def _covariance(trials: Trials, user: int, mover: int, power: float, result: np.ndarray) -> None:
    """Write the user's covariance to `result`, had the `mover` this power."""
    H, errors, rows, R = trials.H, trials.errors, trials.rows, trials.R
    change, antennas = power - trials.power[mover], errors.shape[2]
    for first in range(0, trials.counts[user], antennas):
        site = rows[user, first] // antennas
        for a in range(antennas):
            i = first + a
            h = change * H[rows[user, i], mover]
            for j in range(i + 1):
                result[i, j] = R[user, i, j] + h * H[np.uint64(rows[user, j]), mover].conjugate()
            for b in range(a + 1):
                result[i, first + b] += change * errors[site, mover, a, b]


@in_place
def try_power(
    trials: Trials, factors: np.ndarray, mover: int, power: float, mse: np.ndarray
) -> None:
    """Fill in the `mse` (N_U,) that the users would have if the `mover` sent with this power."""
    M, antennas = trials.work, trials.errors.shape[2]
    for user in range(len(mse)):
        own, n = power if user == mover else trials.power[user], trials.counts[user]
        mse[user] = 1.0
        if own > 0:
            _covariance(trials, user, mover, power, M)
            for i in range(n):
                M[i, i] = M[i, i].real * factors[user, i // antennas]
                M[n, i] = trials.H[trials.rows[user, i], user].conjugate()
            factor(M, n, n + 1)
            mse[user] -= own * row_product(M, n, M, n, 0, n).real


@in_place
def set_power(trials: Trials, mover: int, power: float) -> None:
    for user in range(len(trials.power)):
        _covariance(trials, user, mover, power, trials.R[user])
    trials.power[mover] = power
