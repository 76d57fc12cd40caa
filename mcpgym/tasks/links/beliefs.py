"""What the sites of MCPLinks-v0 expect the present channel to be, and how sure they are.

An estimate Ĥ that is d intervals old predicts the present channel as ρ Ĥ, where ρ is the
correlation of the fading over d intervals. Of a link with the long-term gain g, whose estimate has
the error variance e, that explains ρ² (g − e). The equalizer counts the rest as noise.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, kernel, row_product
from mcpgym._numba.arrays import total
from mcpgym.envs.episode import Episode
from mcpgym.envs.state import State


class Beliefs(NamedTuple):
    """For the present interval of n envs."""

    sources: np.ndarray  # (n, N_B, K + 1) each site, then its candidates
    antenna_gains: np.ndarray  # (n, N_A, N_U) long-term power gains
    antenna_errors: np.ndarray  # (n, N_A, N_U) e
    correlation: np.ndarray  # (n, N_B) ρ
    achievable: np.ndarray  # (n,) as in `State`
    site_errors: np.ndarray  # (n, N_B, A, A) likewise
    gains: np.ndarray  # (n, N_B, N_U) the mean of `antenna_gains` over each site
    explained_gains: np.ndarray  # (n, N_B, N_U) the part of `gains` that ρ Ĥ explains
    powers: np.ndarray  # (n, N_B) what an antenna receives in the long run, with noise
    H: np.ndarray  # (n, N_A, N_U) ρ Ĥ
    error_power: np.ndarray  # (n, N_A) the variance of the rest, summed over the users
    R: np.ndarray  # (n, N_A, N_A) the samples' covariance; set only where some site needs it


def new_beliefs(state: State, n_candidates: int) -> Beliefs:
    (n, n_antennas, n_users), n_sites = state.H.shape, state.radio.n_sites
    return Beliefs(
        sources=np.zeros((n, n_sites, n_candidates + 1), np.int64),
        antenna_gains=np.zeros(state.H.shape),
        antenna_errors=np.zeros(state.H.shape),
        correlation=np.ones((n, n_sites)),
        explained_gains=np.zeros((n, n_sites, n_users)),
        powers=np.zeros((n, n_sites)),
        achievable=state.achievable,
        site_errors=state.site_errors,
        gains=np.zeros((n, n_sites, n_users)),
        H=np.zeros_like(state.H),
        error_power=np.zeros((n, n_antennas)),
        R=np.zeros((n, n_antennas, n_antennas), np.complex128),
    )


def load_beliefs(beliefs: Beliefs, row: int, episode: Episode) -> None:
    """Take the long-term statistics of the episode's present interval."""
    amplitude = episode.amplitude
    by_row = beliefs.antenna_gains[row].reshape(len(amplitude), -1, amplitude.shape[1])
    np.square(amplitude[:, None], out=by_row)
    beliefs.antenna_errors[row].reshape(by_row.shape).swapaxes(0, 1)[:] = episode.error_variance
    beliefs.correlation[row] = episode.estimate_correlation


@in_place
def update_beliefs(beliefs: Beliefs, env: int, H_known: np.ndarray) -> None:
    """Work out the other arrays from the first six."""
    n_sites, n_users = beliefs.gains.shape[1:]
    antennas, H = len(H_known) // n_sites, beliefs.H[env]
    gains, explained_gains = beliefs.gains[env], beliefs.explained_gains[env]
    gains.fill(0.0)
    explained_gains.fill(0.0)
    for a in range(len(H)):
        site, unexplained = a // antennas, 0.0
        correlation = beliefs.correlation[env, site]
        for user in range(n_users):
            gain = beliefs.antenna_gains[env, a, user]
            explained = correlation * correlation * (gain - beliefs.antenna_errors[env, a, user])
            gains[site, user] += gain / antennas
            explained_gains[site, user] += explained / antennas
            H[a, user] = correlation * H_known[a, user]
            unexplained += gain - explained
        if beliefs.achievable[env]:
            unexplained = beliefs.site_errors[env, site, a % antennas, a % antennas].real
        beliefs.error_power[env, a] = unexplained
    for site in range(n_sites):
        beliefs.powers[env, site] = 1 + total(gains[site])
    _needed_covariance(H, beliefs.error_power[env], beliefs.sources[env], beliefs.R[env])
    if beliefs.achievable[env]:  # the errors at a site's antennas are correlated
        for a in range(len(H)):
            site, first = a // antennas, a - a % antennas
            for b in range(first, first + antennas):
                if b != a:
                    beliefs.R[env, a, b] += beliefs.site_errors[env, site, a - first, b - first]


@kernel
def _needed_covariance(
    H: np.ndarray, error_power: np.ndarray, sources: np.ndarray, R: np.ndarray
) -> None:
    """Set the blocks of R = H Hᴴ + I + diag(error_power) between the sources of any one site."""
    n_sites = len(sources)
    antennas, needed = len(H) // n_sites, np.zeros((n_sites, n_sites), np.bool_)
    # If a site has all others as candidates, it alone needs every block.
    for site in range(1 if sources.shape[1] == n_sites else n_sites):
        for i in range(sources.shape[1]):
            for j in range(sources.shape[1]):
                needed[np.uint64(sources[site, i]), np.uint64(sources[site, j])] = True
    for a in range(len(H)):
        for other in range(a // antennas + 1):
            if needed[a // antennas, other]:
                stop = a + 1 if other == a // antennas else (other + 1) * antennas
                for b in range(other * antennas, stop):
                    product = row_product(H, a, H, b, 0, H.shape[1])
                    R[a, b], R[b, a] = product, product.conjugate()
        R[a, a] = R[a, a].real + 1 + error_power[a]
