"""What a site of MCPLinks-v0 expects of each link, from its own channel and the long-term gains."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel
from mcpgym.tasks.links.beliefs import Beliefs
from mcpgym.tasks.links.power_model import (
    new_model,
    pass_messages,
    unpredictable_shares,
)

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
    beliefs: Beliefs, env: int, site: int, users: np.ndarray, distortions: np.ndarray
) -> Expected:
    """For a site that serves `users`."""
    sources = beliefs.sources[env, site]
    followed = _followed_users(beliefs.gains[env], beliefs.powers[env], sources, users)
    model, n_links = new_model(beliefs, env, site, followed), len(distortions)
    antennas = len(model.powers) - n_links
    gain, bits = np.zeros(n_links), np.empty(n_links)
    first, unknown, known = np.empty(n_links), np.empty(n_links), np.empty(n_links)
    pass_messages(model, distortions, _PASSES)
    unpredictable_shares(model, first, unknown)
    for k in range(n_links):
        bits[k] = -np.log2(first[k])
    own_powers = np.empty(len(model.powers))
    for column in range(len(users)):
        for row in range(len(own_powers)):
            own_powers[row], model.powers[row, column] = model.powers[row, column], 0.0
        model.messages.fill(0.0)
        model.precision.fill(1.0)
        pass_messages(model, distortions, _PASSES)
        unpredictable_shares(model, first, known)
        for k in range(n_links):
            gain[k] += antennas * np.log2(max(unknown[k] / known[k], 1.0))
        for row in range(len(own_powers)):
            model.powers[row, column] = own_powers[row]
    return Expected(gain, bits)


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
