"""What a site of MCPLinks-v0 expects of each link, from its own channel and the long-term gains."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, kernel
from mcpgym.algorithms.quantised.powers import PowerModel, listen, unpredictable_shares
from mcpgym.envs.tasks.links_beliefs import Beliefs

_PASSES = 3
# A user with less than this share of the power at a site and at all its candidates counts as
# noise there, so the model does not grow with the network.
_LEAST_SHARE = 0.01


class Expected(NamedTuple):
    """(K,) each, for an exact link beside the site's other last links."""

    gain: np.ndarray  # the rate that it adds
    predictable_bits: np.ndarray  # log2 of a sample's power over the part that is new to the site


@kernel
def expected_links(
    beliefs: Beliefs,
    env: int,
    site: int,
    users: np.ndarray,
    distortions: np.ndarray,
    powers: np.ndarray,
) -> Expected:
    """For a site that serves `users`. `powers` (N_B,) is what each site receives, with noise."""
    followed = _followed_users(beliefs.gains[env], powers, beliefs.sources[env, site], users)
    model, n_links = _model(beliefs, env, site, followed, powers), len(distortions)
    antennas = len(model.powers) - n_links
    gain, bits = np.zeros(n_links), np.empty(n_links)
    first, unknown, known = np.empty(n_links), np.empty(n_links), np.empty(n_links)
    _start_and_listen(model, distortions)
    unpredictable_shares(model, first, unknown)
    for k in range(n_links):
        bits[k] = -np.log2(first[k])
    own_powers = np.empty(len(model.powers))
    for column in range(len(users)):
        for row in range(len(own_powers)):
            own_powers[row], model.powers[row, column] = model.powers[row, column], 0.0
        _start_and_listen(model, distortions)
        unpredictable_shares(model, first, known)
        for k in range(n_links):
            gain[k] += antennas * np.log2(max(unknown[k] / known[k], 1.0))
        for row in range(len(own_powers)):
            model.powers[row, column] = own_powers[row]
    return Expected(gain, bits)


@in_place
def _start_and_listen(model: PowerModel, distortions: np.ndarray) -> None:
    model.told.fill(0.0)
    model.precision.fill(1.0)
    listen(model, distortions, _PASSES)


@kernel
def _followed_users(
    gains: np.ndarray, powers: np.ndarray, sources: np.ndarray, users: np.ndarray
) -> np.ndarray:
    """The site's own `users`, then the others that it or a candidate hears well."""
    n_users = gains.shape[1]
    is_heard, followed = np.zeros(n_users, np.bool_), np.empty(n_users, np.int64)
    for source in sources:
        least = _LEAST_SHARE * powers[source]
        for user in range(n_users):
            is_heard[user] |= gains[source, user] >= least
    count = 0
    for user in users:
        followed[count], is_heard[user] = user, False
        count += 1
    for user in range(n_users):
        if is_heard[user]:
            followed[count] = user
            count += 1
    return followed[:count]


@kernel
def _model(
    beliefs: Beliefs, env: int, site: int, followed: np.ndarray, powers: np.ndarray
) -> PowerModel:
    """Only the rows of the site's own antennas hold the present channel."""
    H, sources = beliefs.H[env], beliefs.sources[env, site]
    antennas, n_links, n_followed = len(H) // len(powers), len(sources) - 1, len(followed)
    rows = antennas + n_links
    model = PowerModel(
        np.empty((rows, n_followed)),
        np.empty(rows),
        np.empty(n_links),
        np.empty((rows, n_followed)),
        np.empty(n_followed),
        np.empty(n_followed),
    )
    for row in range(antennas):
        antenna = site * antennas + row
        rest = beliefs.R[env, antenna, antenna].real
        for column in range(n_followed):
            h = H[antenna, np.uint64(followed[column])]
            model.powers[row, column] = h.real**2 + h.imag**2
            rest -= model.powers[row, column]
        model.noise[row] = max(rest, 1.0)
    for k in range(n_links):
        source, row = sources[k + 1], antennas + k
        # The candidate's estimate will hold this share of its long-term gains.
        explained = beliefs.correlation[env, source] ** 2 * (1 - beliefs.csi_error[env])
        rest = model.sample_power[k] = powers[source]
        gains = beliefs.gains[env, source]
        for column in range(n_followed):
            model.powers[row, column] = explained * gains[np.uint64(followed[column])]
            rest -= model.powers[row, column]
        model.noise[row] = max(rest, 1.0)
    return model
