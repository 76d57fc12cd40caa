"""What a site can expect of its links when it knows only powers: no phases, and no remote fading.

The model is Gaussian belief propagation. Each antenna that the site hears tells it of each user
with a precision: that user's power over the noise and over what the other antennas leave unknown
of the other users. From these precisions follows the share of a candidate's sample that the site
cannot predict. By the chain rule of mutual information, an exact link adds to a user's rate the
logarithm of a ratio: that share, over the same if the user's symbol were known.

So a site has one *run* of the model with all users unknown, and one more for each of its own users,
in which that user's symbol counts as known. Within a run each step waits for the one before it.
The runs are independent, so `REAL_LANES` of them take each step together, in SIMD.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, inlined, kernel
from mcpgym._numba.arrays import total
from mcpgym._numba.lanes import REAL_LANES, at_least, load, store
from mcpgym.algorithms.linear import power
from mcpgym.tasks.links.beliefs import Beliefs

# That of 8 bits. One antenna of a candidate helps to predict the next as if it arrived with this.
_USUAL_DISTORTION = 1 / 255
NOBODY = -1


class PowerModel(NamedTuple):
    """J runs: one for each of S sites, then one for each of their users. A site follows M users.

    The A + K rows are a site's own antennas, then one for each candidate that stands for A of them.
    Copies of the first run fill J up to a multiple of `REAL_LANES`.
    """

    sites: np.ndarray  # (J,) the run's site, by its place among the S
    columns: np.ndarray  # (J,) the run's known user, by its place among the M, or NOBODY
    active: np.ndarray  # (J,) 1, or 0 for a run that is to stay as it is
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

    A row of `followed` lists a site's users and any others. A short list is filled with NOBODY.
    """
    n_sites, n_links = len(followed), beliefs.sources.shape[2] - 1
    n_rows, n_followed = beliefs.H.shape[1] // beliefs.powers.shape[1] + n_links, _longest(followed)
    sites, columns = _list_runs(serving, first_site, followed)
    n_runs = len(sites)
    model = PowerModel(
        sites,
        columns,
        active=np.ones(n_runs),
        powers=np.empty((n_rows, n_followed, n_runs)),
        noise=np.empty((n_rows, n_runs)),
        sample_power=np.empty((n_links, n_runs)),
        messages=np.empty((n_rows, n_followed, n_runs)),
        precision=np.empty((n_followed, n_runs)),
    )
    for run in range(n_sites):
        _fill_site(model, run, beliefs, env, first_site + run, followed[run])
    _fill_other_runs(model, n_sites)
    return model


@in_place
def _longest(followed: np.ndarray) -> int:
    length = 0
    for site in range(len(followed)):
        while length < followed.shape[1] and followed[site, length] != NOBODY:
            length += 1
    return length


@kernel
def _list_runs(
    serving: np.ndarray, first_site: int, followed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `sites` and `columns` of a model."""
    count = len(followed)
    room = count + len(serving) + REAL_LANES
    sites, columns = np.empty(room, np.int64), np.empty(room, np.int64)
    for run in range(room):
        sites[run], columns[run] = run if run < count else 0, NOBODY
    for user in range(len(serving)):
        site, column = serving[user] - first_site, 0
        if 0 <= site < len(followed):
            while followed[site, column] != user:
                column += 1
            sites[count], columns[count] = site, column
            count += 1
    count += -count % REAL_LANES
    return sites[:count], columns[:count]


@in_place
def _fill_site(
    model: PowerModel, run: int, beliefs: Beliefs, env: int, site: int, followed: np.ndarray
) -> None:
    """Only the site's own rows hold the present channel."""
    antennas = len(model.noise) - len(model.sample_power)
    for row in range(len(model.noise)):
        if row < antennas:
            source = site * antennas + row
            rest = beliefs.R[env, source, source].real
        else:
            source = beliefs.sources[env, site, row - antennas + 1]
            rest = model.sample_power[row - antennas, run] = beliefs.powers[env, source]
        for column in range(len(model.precision)):
            user = np.uint64(followed[column])
            if followed[column] == NOBODY:
                heard = 0.0
            elif row < antennas:
                heard = power(beliefs.H[env, source, user])
            else:
                heard = beliefs.explained_gains[env, source, user]
            model.powers[row, column, run] = heard
            rest -= heard
        model.noise[row, run] = max(rest, 1.0)


@in_place
def _fill_other_runs(model: PowerModel, n_sites: int) -> None:
    """A user's run is that of its site, without the user's own power. No run has heard anything."""
    for row in range(len(model.noise)):
        for column in range(len(model.precision)):
            _copy_from_sites(model.powers[row, column], model.sites, n_sites)
        for run in range(n_sites, len(model.sites)):
            if model.columns[run] != NOBODY:
                model.powers[row, model.columns[run], run] = 0.0
        _copy_from_sites(model.noise[row], model.sites, n_sites)
        model.messages[row].fill(0.0)
    for k in range(len(model.sample_power)):
        _copy_from_sites(model.sample_power[k], model.sites, n_sites)
    model.precision.fill(1.0)


@inlined
def _copy_from_sites(by_run: np.ndarray, sites: np.ndarray, n_sites: int) -> None:
    for run in range(np.uint64(n_sites), np.uint64(len(sites))):
        by_run[run] = by_run[np.uint64(sites[run])]


@kernel
def pass_messages(model: PowerModel, distortions: np.ndarray, passes: int) -> None:
    """Update the precisions row by row, for links with these `distortions` (S, K)."""
    n_rows, n_runs = model.noise.shape
    antennas = n_rows - len(model.sample_power)
    noise, unknown = np.empty((n_rows, n_runs)), np.empty((len(model.precision), REAL_LANES))
    for run in range(n_runs):
        for row in range(n_rows):
            noise[row, run], k = model.noise[row, run], row - antennas
            if k >= 0:
                noise[row, run] += distortions[model.sites[run], k] * model.sample_power[k, run]
    for start in range(0, n_runs, REAL_LANES):
        if total(model.active[start : start + REAL_LANES]) == 0:
            continue
        for _ in range(passes):
            for row in range(n_rows):
                copies = 1 if row < antennas else antennas
                _update_messages(model, row, start, copies, unknown, load(noise[row], start))


@kernel
def unpredictable_shares(model: PowerModel) -> Unpredictable:
    """Those of runs that are not active are not set."""
    n_links, n_runs = model.sample_power.shape
    antennas = len(model.noise) - n_links
    first, unknown = np.empty((n_links, n_runs)), np.empty((len(model.precision), REAL_LANES))
    mean = first if antennas == 1 else np.empty((n_links, n_runs))
    for start in range(0, n_runs, REAL_LANES):
        if total(model.active[start : start + REAL_LANES]) == 0:
            continue
        for k in range(n_links):
            row = antennas + k
            noise = load(model.noise[row], start)
            disturbance = _find_unknown(model, row, start, antennas, unknown, noise)
            store(first[k], start, disturbance / load(model.sample_power[k], start))
            if antennas > 1:
                _mean_over_antennas(model, k, start, unknown, mean[k])
    return Unpredictable(first, mean)


@inlined
def _find_unknown(
    model: PowerModel, row: int, start: int, copies: int, unknown: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """For the runs from `start`: the `noise`, plus the power that a row cannot predict.

    That is as if `copies` of its antennas were not heard. `unknown` gets each user's part.
    """
    disturbance = noise
    for user in range(len(unknown)):
        from_row = load(model.messages[row, user], start) * copies
        from_others = at_least(load(model.precision[user], start) - from_row, 1.0)
        part = load(model.powers[row, user], start) / from_others
        store(unknown[user], 0, part)
        disturbance = disturbance + part
    return disturbance


@inlined
def _update_messages(
    model: PowerModel, row: int, start: int, copies: int, unknown: np.ndarray, noise: np.ndarray
) -> None:
    """Update what `copies` like antennas tell of each user. Infinite noise is no link."""
    disturbance = _find_unknown(model, row, start, 1, unknown, noise)
    active = load(model.active, start)
    for user in range(len(unknown)):
        messages, precision = model.messages[row, user], model.precision[user]
        from_others = at_least(disturbance - load(unknown[user], 0), noise)
        told, before = load(model.powers[row, user], start) / from_others, load(messages, start)
        now = told * active + (before - before * active)  # exactly one or the other
        store(precision, start, load(precision, start) + (now - before) * copies)
        store(messages, start, now)


@in_place
def _mean_over_antennas(
    model: PowerModel, k: int, start: int, unknown: np.ndarray, mean: np.ndarray
) -> None:
    """Set the `mean` (J,) of the runs from `start`, as each antenna reduces what is `unknown`."""
    antennas = len(model.noise) - len(model.sample_power)
    for lane in range(REAL_LANES):
        run, product = start + lane, 1.0
        noise, whole = model.noise[antennas + k, run], model.sample_power[k, run]
        for _ in range(antennas if model.active[run] else 0):
            disturbance = noise + _USUAL_DISTORTION * whole
            for user in range(len(unknown)):
                disturbance += unknown[user, lane]
            product *= (disturbance / whole) ** (1 / antennas)
            for user in range(len(unknown)):
                unknown[user, lane] *= 1 - unknown[user, lane] / disturbance
        mean[run] = max(product - _USUAL_DISTORTION, noise / whole)
