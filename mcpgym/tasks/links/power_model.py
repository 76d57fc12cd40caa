"""What a site can expect of its links when it knows only powers: no phases, and no remote fading.

The model is Gaussian belief propagation. Each antenna that the site hears tells it of each user
with a precision: that user's power over the noise and over what the other antennas leave unknown
of the other users. From these precisions follows the share of a candidate's sample that the site
cannot predict. By the chain rule of mutual information, an exact link adds to a user's rate the
logarithm of a ratio: that share, over the same if the user's symbol were known.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, inlined, kernel
from mcpgym.tasks.links.beliefs import Beliefs

# That of 8 bits. One antenna of a candidate helps to predict the next as if it arrived with this.
_USUAL_DISTORTION = 1 / 255


class PowerModel(NamedTuple):
    """One site's model of M users.

    Its A + K rows are its own antennas, then one for each candidate that stands for A antennas.
    A model that has heard nothing yet has `messages` 0 and `precision` 1.
    """

    powers: np.ndarray  # (A + K, M) over noise; 0 for a user whose symbol counts as known
    noise: np.ndarray  # (A + K,) with the estimate's error and the users that are left out
    sample_power: np.ndarray  # (K,)
    messages: np.ndarray  # (A + K, M) the precision with which one antenna tells of a user
    precision: np.ndarray  # (M,) 1 / MSE
    unknown: np.ndarray  # (M,) room for the power of each user that a row cannot predict


@kernel
def new_model(beliefs: Beliefs, env: int, site: int, followed: np.ndarray) -> PowerModel:
    """A site's model of the `followed` users. Only its own rows hold the present channel."""
    H, sources = beliefs.H[env], beliefs.sources[env, site]
    antennas, n_links, n_followed = (
        len(H) // beliefs.powers.shape[1],
        len(sources) - 1,
        len(followed),
    )
    powers, noise = np.empty((antennas + n_links, n_followed)), np.empty(antennas + n_links)
    for row in range(antennas):
        antenna = site * antennas + row
        rest = beliefs.R[env, antenna, antenna].real
        for column in range(n_followed):
            h = H[antenna, np.uint64(followed[column])]
            powers[row, column] = h.real**2 + h.imag**2
            rest -= powers[row, column]
        noise[row] = max(rest, 1.0)
    sample_power = np.empty(n_links)
    for k in range(n_links):
        source, row = sources[k + 1], antennas + k
        rest = sample_power[k] = beliefs.powers[env, source]
        for column in range(n_followed):
            powers[row, column] = beliefs.explained_gains[env, source, np.uint64(followed[column])]
            rest -= powers[row, column]
        noise[row] = max(rest, 1.0)
    messages, precision = np.zeros(powers.shape), np.ones(n_followed)
    return PowerModel(powers, noise, sample_power, messages, precision, np.empty(n_followed))


@in_place
def pass_messages(model: PowerModel, distortions: np.ndarray, passes: int) -> None:
    """Update the precisions row by row, for links with these K distortions."""
    antennas = len(model.powers) - len(distortions)
    for _ in range(passes):
        for row in range(antennas):
            _update_messages(model, row, model.noise[row], 1)
        for k in range(len(distortions)):
            noise = model.noise[antennas + k] + distortions[k] * model.sample_power[k]
            _update_messages(model, antennas + k, noise, antennas)


@in_place
def unpredictable_shares(model: PowerModel, first: np.ndarray, mean: np.ndarray) -> None:
    """Set (K,) each: the share of a candidate's power that the site cannot predict without it.

    `first` is for its first antenna. `mean` is the geometric mean over its antennas, where each is
    also predicted from those before it.
    """
    antennas = len(model.powers) - len(first)
    for k in range(len(first)):
        noise, power = model.noise[antennas + k], model.sample_power[k]
        _find_unknown(model, antennas + k, antennas)
        first[k] = mean[k] = (noise + _plus_all(0.0, model.unknown)) / power
        if antennas > 1:
            mean[k] = _mean_over_antennas(model.unknown, noise, power, antennas)


@inlined
def _update_messages(model: PowerModel, row: int, noise: float, copies: int) -> None:
    """Update what `copies` like antennas tell of each user. Infinite noise is no link."""
    messages, precision = model.messages, model.precision
    if noise == np.inf:
        for user in range(len(precision)):
            precision[user] -= copies * messages[row, user]
            messages[row, user] = 0.0
        return
    _find_unknown(model, row, 1)
    total = _plus_all(noise, model.unknown)
    for user in range(len(precision)):
        now = model.powers[row, user] / max(total - model.unknown[user], noise)
        precision[user] += copies * (now - messages[row, user])
        messages[row, user] = now


@inlined
def _find_unknown(model: PowerModel, row: int, copies: int) -> None:
    """Set `unknown` for a row, as if `copies` of its antennas were not heard."""
    for user in range(len(model.precision)):
        from_others = model.precision[user] - copies * model.messages[row, user]
        model.unknown[user] = model.powers[row, user] / max(from_others, 1.0)


@inlined
def _plus_all(total: float, values: np.ndarray) -> float:
    for i in range(len(values)):
        total += values[i]
    return total


@inlined
def _mean_over_antennas(unknown: np.ndarray, noise: float, power: float, antennas: int) -> float:
    """The geometric mean of the unpredictable share, as each antenna reduces what is `unknown`."""
    mean = 1.0
    for _ in range(antennas):
        total = noise + _plus_all(0.0, unknown) + _USUAL_DISTORTION * power
        mean *= (total / power) ** (1 / antennas)
        for user in range(len(unknown)):
            unknown[user] *= 1 - unknown[user] / total
    return max(mean - _USUAL_DISTORTION, noise / power)
