"""What a site can expect of its links when it knows only powers: no phases, and no remote fading.

The model is Gaussian belief propagation. Each antenna that the site hears tells it of each user
with a precision: that user's power over the noise and over what the other antennas leave unknown
of the other users. From these precisions follows the share of a candidate's sample that the site
cannot predict. By the chain rule of mutual information, an exact link adds to a user's rate the
logarithm of a ratio: that share, over the same if the user's symbol were known.

So a site has one *run* of the model with all users unknown, and one more for each of its own users,
in which that user's symbol counts as known. Within a run each step waits for the one before it.
The runs are independent, so they are the innermost loop, which the compiler turns into SIMD.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, kernel
from mcpgym.tasks.links.beliefs import Beliefs

# That of 8 bits. One antenna of a candidate helps to predict the next as if it arrived with this.
_USUAL_DISTORTION = 1 / 255
NOBODY = -1


class PowerModel(NamedTuple):
    """J runs: one for each of S sites, then one for each of their users. A site follows M users.

    The A + K rows are a site's own antennas, then one for each candidate that stands for A antennas.
    """

    sites: np.ndarray  # (J,) the run's site, by its place among the S
    columns: np.ndarray  # (J,) the run's known user, by its place among the M, or NOBODY
    powers: np.ndarray  # (A + K, M, J) over noise; 0 for the known user
    noise: np.ndarray  # (A + K, J) with the estimate's error and the users that are not followed
    sample_power: np.ndarray  # (K, J)
    messages: np.ndarray  # (A + K, M, J) the precision with which one antenna tells of a user
    precision: np.ndarray  # (M, J) 1 / MSE


class Unpredictable(NamedTuple):
    """(K, J) each: the share of a candidate's power that its site cannot predict without it."""

    first: np.ndarray  # at its first antenna
    mean: np.ndarray  # the geometric mean over its antennas, each also predicted from those before


@kernel
def new_model(
    beliefs: Beliefs, env: int, serving: np.ndarray, first_site: int, followed: np.ndarray
) -> PowerModel:
    """The model of S sites from `first_site` on, before any message is passed.

    `followed` (S, M) lists each site's users and any others. A short list ends in NOBODY.
    """
    (n_sites, n_followed), n_links = followed.shape, beliefs.sources.shape[2] - 1
    n_rows = beliefs.H.shape[1] // beliefs.powers.shape[1] + n_links
    sites, columns = _list_runs(serving, first_site, followed)
    shape = (n_rows, n_followed, len(sites))
    powers, noise = np.zeros(shape), np.empty((n_rows, len(sites)))
    sample_power, precision = np.empty((n_links, len(sites))), np.ones((n_followed, len(sites)))
    model = PowerModel(sites, columns, powers, noise, sample_power, np.zeros(shape), precision)
    for run in range(len(sites)):
        _fill_run(model, run, beliefs, env, first_site + sites[run], followed[sites[run]])
    return model


@kernel
def _list_runs(
    serving: np.ndarray, first_site: int, followed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `sites` and `columns` of a model."""
    count = len(followed)
    sites, columns = np.empty((2, count + len(serving)), np.int64)
    for site in range(count):
        sites[site], columns[site] = site, NOBODY
    for user in range(len(serving)):
        site, column = serving[user] - first_site, 0
        if 0 <= site < len(followed):
            while followed[site, column] != user:
                column += 1
            sites[count], columns[count] = site, column
            count += 1
    return sites[:count], columns[:count]


@in_place
def _fill_run(
    model: PowerModel, run: int, beliefs: Beliefs, env: int, site: int, followed: np.ndarray
) -> None:
    """Only the site's own rows hold the present channel."""
    n_links = len(model.sample_power)
    antennas = len(model.noise) - n_links
    for row in range(antennas + n_links):
        if row < antennas:
            antenna = site * antennas + row
            rest = beliefs.R[env, antenna, antenna].real
        else:
            source = beliefs.sources[env, site, row - antennas + 1]
            rest = model.sample_power[row - antennas, run] = beliefs.powers[env, source]
        for column in range(len(followed)):
            if followed[column] == NOBODY:
                break
            user = np.uint64(followed[column])
            if row < antennas:
                h = beliefs.H[env, antenna, user]
                power = h.real**2 + h.imag**2
            else:
                power = beliefs.explained_gains[env, source, user]
            model.powers[row, column, run] = 0.0 if column == model.columns[run] else power
            rest -= power
        model.noise[row, run] = max(rest, 1.0)


@kernel
def pass_messages(
    model: PowerModel, distortions: np.ndarray, passes: int, chosen: np.ndarray
) -> None:
    """Update the `chosen` (S,) sites row by row, for links with these `distortions` (S, K)."""
    n_rows, n_runs = model.noise.shape
    antennas = n_rows - len(model.sample_power)
    unknown, total = np.empty(model.precision.shape), np.empty(n_runs)
    noise, moves = np.empty(n_runs), np.empty(n_runs)
    for run in range(n_runs):
        moves[run] = chosen[model.sites[run]]
    for _ in range(passes):
        for row in range(n_rows):
            k = row - antennas
            for run in range(n_runs):
                noise[run] = model.noise[row, run]
                if k >= 0:  # without the link it is infinite, which makes the messages 0
                    noise[run] += distortions[model.sites[run], k] * model.sample_power[k, run]
                total[run] = noise[run]
            _find_unknown(model, row, 1, unknown, total)
            _update_messages(model, row, antennas if k >= 0 else 1, unknown, total, noise, moves)


@kernel
def unpredictable_shares(model: PowerModel) -> Unpredictable:
    n_links, n_runs = model.sample_power.shape
    antennas = len(model.noise) - n_links
    first, mean = np.zeros((n_links, n_runs)), np.empty((n_links, n_runs))
    unknown = np.empty(model.precision.shape)
    for k in range(n_links):
        _find_unknown(model, antennas + k, antennas, unknown, first[k])
        for run in range(n_runs):
            noise, power = model.noise[antennas + k, run], model.sample_power[k, run]
            first[k, run] = mean[k, run] = (noise + first[k, run]) / power
            if antennas > 1:
                mean[k, run] = _mean_over_antennas(unknown[:, run], noise, power, antennas)
    return Unpredictable(first, mean)


@in_place
def _find_unknown(
    model: PowerModel, row: int, copies: int, unknown: np.ndarray, total: np.ndarray
) -> None:
    """Set `unknown` (M, J) to the power of each user that a row cannot predict, as if `copies` of
    its antennas were not heard. Add its sum over the users to `total` (J,)."""
    powers, messages, precision = model.powers[row], model.messages[row], model.precision
    for user in range(len(unknown)):
        for run in range(len(total)):
            from_others = precision[user, run] - copies * messages[user, run]
            unknown[user, run] = powers[user, run] / max(from_others, 1.0)
            total[run] += unknown[user, run]


@in_place
def _update_messages(
    model: PowerModel,
    row: int,
    copies: int,
    unknown: np.ndarray,
    total: np.ndarray,
    noise: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Update what `copies` like antennas tell of each user, in the runs that `moves` marks."""
    powers, messages, precision = model.powers[row], model.messages[row], model.precision
    for user in range(len(unknown)):
        for run in range(len(total)):
            before = messages[user, run]
            told = powers[user, run] / max(total[run] - unknown[user, run], noise[run])
            now = told if moves[run] else before
            precision[user, run] += copies * (now - before)
            messages[user, run] = now


@in_place
def _mean_over_antennas(unknown: np.ndarray, noise: float, power: float, antennas: int) -> float:
    """The geometric mean of the unpredictable share, as each antenna reduces what is `unknown`."""
    mean = 1.0
    for _ in range(antennas):
        total = 0.0
        for user in range(len(unknown)):
            total += unknown[user]
        total = noise + total + _USUAL_DISTORTION * power
        mean *= (total / power) ** (1 / antennas)
        for user in range(len(unknown)):
            unknown[user] *= 1 - unknown[user] / total
    return max(mean - _USUAL_DISTORTION, noise / power)
