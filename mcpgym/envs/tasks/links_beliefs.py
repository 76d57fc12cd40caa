"""What the sites of MCPLinks-v0 expect the present channel to be, and how sure they are.

An estimate Ĥ that is d intervals old predicts the present channel as ρ Ĥ, where ρ is the
correlation of the fading over d intervals. With ε = `csi_error`, that prediction explains the
share ρ² (1 − ε) of a link's long-term gain. The equalizer counts the rest as noise.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel, row_product
from mcpgym.envs.episode import Episode
from mcpgym.envs.state import State

# The weights shrink with ρ. They must not vanish, since only their direction decides the rate.
_LEAST_CORRELATION = 1e-3


class Beliefs(NamedTuple):
    """For the present interval of n envs."""

    sources: np.ndarray  # (n, N_B, K + 1) each site, then its candidates
    antenna_gains: np.ndarray  # (n, N_A, N_U) long-term power gains
    correlation: np.ndarray  # (n, N_B) ρ
    csi_error: np.ndarray  # (n,) ε
    gains: np.ndarray  # (n, N_B, N_U) the mean of `antenna_gains` over each site
    H: np.ndarray  # (n, N_A, N_U) ρ Ĥ
    error_power: np.ndarray  # (n, N_A) the variance of the rest, summed over the users
    R: np.ndarray  # (n, N_A, N_A) the samples' covariance; set only where some site needs it


def new_beliefs(state: State, n_candidates: int) -> Beliefs:
    (n, n_antennas, n_users), n_sites = state.H.shape, state.radio.n_sites
    return Beliefs(
        sources=np.zeros((n, n_sites, n_candidates + 1), np.int64),
        antenna_gains=np.zeros(state.H.shape),
        correlation=np.ones((n, n_sites)),
        csi_error=np.zeros(n),
        gains=np.zeros((n, n_sites, n_users)),
        H=np.zeros_like(state.H),
        error_power=np.zeros((n, n_antennas)),
        R=np.zeros((n, n_antennas, n_antennas), np.complex128),
    )


def load_beliefs(beliefs: Beliefs, row: int, episode: Episode) -> None:
    """Take the long-term statistics of the episode's present interval."""
    channel, amplitude = episode.setting.scenario.channel, episode.amplitude
    by_row = beliefs.antenna_gains[row].reshape(len(amplitude), -1, amplitude.shape[1])
    np.square(amplitude[:, None], out=by_row)
    beliefs.csi_error[row] = channel.csi_error
    if episode.elapsed <= channel.csi_delay_steps:  # until then the estimate grows older
        correlation = episode.correlation(episode.elapsed)
        magnitude = np.maximum(np.abs(correlation), _LEAST_CORRELATION)
        beliefs.correlation[row] = np.copysign(magnitude, correlation)


@kernel
def update_beliefs(beliefs: Beliefs, env: int, H_known: np.ndarray) -> None:
    """Work out the last four arrays from the first four."""
    n_sites, n_users = beliefs.gains.shape[1:]
    antennas, H, gains = len(H_known) // n_sites, beliefs.H[env], beliefs.gains[env]
    for a in range(len(H)):
        site, total_gain = a // antennas, 0.0
        correlation = beliefs.correlation[env, site]
        for user in range(n_users):
            gain = beliefs.antenna_gains[env, a, user]
            gains[site, user] = gain / antennas + (gains[site, user] if a % antennas else 0.0)
            H[a, user] = correlation * H_known[a, user]
            total_gain += gain
        unexplained = 1 - correlation**2 * (1 - beliefs.csi_error[env])
        beliefs.error_power[env, a] = unexplained * total_gain
    _needed_covariance(H, beliefs.error_power[env], beliefs.sources[env], beliefs.R[env])


@kernel
def _needed_covariance(
    H: np.ndarray, error_power: np.ndarray, sources: np.ndarray, R: np.ndarray
) -> None:
    """Set the blocks of R = H Hᴴ + I + diag(error_power) between the sources of any one site."""
    n_sites = len(sources)
    antennas, needed = len(H) // n_sites, np.zeros((n_sites, n_sites), np.bool_)
    for site in range(n_sites):
        for i in range(sources.shape[1]):
            for j in range(sources.shape[1]):
                needed[np.uint64(sources[site, i]), np.uint64(sources[site, j])] = True
    for a in range(len(H)):
        for other in range(a // antennas + 1):
            if needed[a // antennas, other]:
                for b in range(other * antennas, min((other + 1) * antennas, a + 1)):
                    total = row_product(H, a, H, b, 0, H.shape[1])
                    R[a, b], R[b, a] = total, total.conjugate()
        R[a, a] = R[a, a].real + 1 + error_power[a]
