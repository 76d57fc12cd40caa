"""One user's LMMSE combiner on its own K + 1 sites. Nothing here forms the network's covariance."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel, row_product, subtract_row
from mcpgym.algorithms.linear import power as squared
from mcpgym.algorithms.quantised.kernels import Site
from mcpgym.tasks.cell_free.beliefs import Beliefs


class Air(NamedTuple):
    """What one env's sites expect to receive when the users send with given powers."""

    H: np.ndarray  # (N_A, N_U) the estimate, times the roots of the powers
    noise: np.ndarray  # (N_B, A, A) I + Σ_u p_u E_u


@kernel
def at_power(H: np.ndarray, power: np.ndarray) -> np.ndarray:
    """A channel at full power, times the roots of these shares of it."""
    scaled, amplitude = np.empty(H.shape, np.complex128), np.empty(len(power))
    for user in range(len(power)):
        amplitude[user] = np.sqrt(power[user])
    for a in range(len(H)):
        for user in range(len(power)):
            h = H[a, user]
            scaled[a, user] = complex(h.real * amplitude[user], h.imag * amplitude[user])
    return scaled


@kernel
def air_of(beliefs: Beliefs, env: int, power: np.ndarray) -> Air:
    errors = beliefs.errors[env]
    n_sites, n_users, antennas, _ = errors.shape
    noise = np.empty((n_sites, antennas, antennas), np.complex128)
    for site in range(n_sites):
        for a in range(antennas):
            for b in range(antennas):
                real, imag = 1.0 if a == b else 0.0, 0.0
                for user in range(n_users):
                    real += power[user] * errors[site, user, a, b].real
                    imag += power[user] * errors[site, user, a, b].imag
                noise[site, a, b] = complex(real, imag)
    return Air(at_power(beliefs.H[env], power), noise)


@kernel
def gather_user(air: Air, sources: np.ndarray, user: int) -> Site:
    """What a user is decoded from: the antennas of its `sources`, of which the master is first."""
    antennas, n_users = air.noise.shape[1], air.H.shape[1]
    m = len(sources) * antennas
    rows, R, H = (
        np.empty(m, np.int64),
        np.empty((m, m), np.complex128),
        np.empty((m, 1), np.complex128),
    )
    for source, site in enumerate(sources):
        first = source * antennas
        for a in range(antennas):
            i = first + a
            rows[i] = site * antennas + a
            H[i, 0] = air.H[rows[i], user]
            for j in range(i + 1):
                R[i, j] = row_product(air.H, rows[i], air.H, rows[j], 0, n_users)
            for b in range(a + 1):
                R[i, first + b] += air.noise[site, a, b]
    return Site(R, H, rows, np.full(1, user), antennas)


@kernel
def leaks(
    beliefs: Beliefs, env: int, site: Site, w: np.ndarray, distortions: np.ndarray
) -> np.ndarray:
    """(N_U,): what each user adds, at full power, to the output power of the combiner `w`.

    That is through its estimated channel, through the error, and through the quantisation noise,
    which grows with the power that a sender receives.
    """
    H, errors, antennas = beliefs.H[env], beliefs.errors[env], site.antennas
    n_users = H.shape[1]
    response, leaked = np.zeros((1, n_users), np.complex128), np.zeros(n_users)
    for source in range(len(site.rows) // antennas):
        distortion = distortions[source - 1] if source else 0.0
        if distortion == np.inf:
            continue
        first = source * antennas
        own = errors[site.rows[first] // antennas]
        for a in range(antennas):
            row, weight = site.rows[first + a], w[first + a]
            subtract_row(response, 0, -weight, H, row, n_users)
            direct = squared(weight)
            for user in range(n_users):
                error = own[user, a, a].real
                leaked[user] += direct * (error + distortion * (error + squared(H[row, user])))
            for b in range(a):
                cross = 2 * weight * w[first + b].conjugate()
                for user in range(n_users):
                    leaked[user] += (cross * own[user, a, b]).real
    for user in range(n_users):
        leaked[user] += squared(response[0, user])
    return leaked
