"""Power control on the whole known channel, under given links. Each kernel changes `power`."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import copy_into, kernel
from mcpgym.algorithms.quantised.kernels import decode
from mcpgym.algorithms.utility import LEAST_MSE
from mcpgym.envs.sender_queues import distortions_of
from mcpgym.tasks.cell_free.beliefs import Beliefs
from mcpgym.tasks.cell_free.decoding import air_of, gather_user, leaks
from mcpgym.tasks.cell_free.rules.objective import (
    LEAST_GAIN,
    Objective,
    grant,
    utility_of,
    utility_slope,
)
from mcpgym.tasks.cell_free.rules.trials import (
    Trials,
    new_trials,
    noise_factors,
    set_power,
    try_power,
)

_UNHEARD = 1e-12  # an SINR that is all rounding
_BALANCING_ROUNDS = 300
_BALANCED = 1e-5  # the largest relative change of a power at which max-min control stops


@kernel
def wmmse(
    beliefs: Beliefs,
    objective: Objective,
    asked: np.ndarray,
    least: float,
    rounds: int,
    power: np.ndarray,
) -> None:
    """Weighted MMSE: find the combiners, then the powers from `least` to 1 that suit them best."""
    n_users, bits = len(power), grant(objective, power, asked)[0]
    for _ in range(rounds):
        air, wanted, leaked = air_of(beliefs, 0, power), np.empty(n_users), np.zeros(n_users)
        for user in range(n_users):
            site = gather_user(air, beliefs.sources[0, user], user)
            distortions = distortions_of(bits[user])
            found = decode(site, distortions)
            mse = min(max(found.mse[0], LEAST_MSE), 1.0)
            weight = max(utility_slope(mse, objective.aims[user]), 0.0) / mse
            wanted[user] = weight * (1 - mse)
            for other, leak in enumerate(leaks(beliefs, 0, site, found.W[0], distortions)):
                leaked[other] += weight * leak
        for user in range(n_users):
            best = (wanted[user] / max(leaked[user], 1e-300)) ** 2 / power[user]
            power[user] = min(max(best, least), 1.0)


class Granted(NamedTuple):
    """What the requests of the users who are on come to."""

    factors: np.ndarray  # their `noise_factors`
    cost: float


@kernel
def _granted(objective: Objective, power: np.ndarray, asked: np.ndarray) -> Granted:
    bits, cost = grant(objective, power, asked)
    return Granted(noise_factors(asked, bits), cost)


@kernel
def _worth(trials: Trials, aims: np.ndarray, links: Granted, mover: int, power: float) -> float:
    """The objective, if the `mover` sent with this power."""
    mse, utility = np.empty(len(aims)), 0.0
    try_power(trials, links.factors, mover, power, mse)
    for user in range(len(aims)):
        utility += utility_of(mse[user], aims[user])
    return utility - links.cost


@kernel
def worth_of(beliefs: Beliefs, objective: Objective, asked: np.ndarray, power: np.ndarray) -> float:
    """The objective, at these links and powers."""
    trials, links = new_trials(beliefs, power, asked), _granted(objective, power, asked)
    return _worth(trials, objective.aims, links, 0, power[0])


@kernel
def walk_powers(
    beliefs: Beliefs, objective: Objective, asked: np.ndarray, levels: np.ndarray, power: np.ndarray
) -> bool:
    """Move each user in turn along the rising `levels`, of which the first is off, while that pays.

    A user also tries going off, or coming on from full power down. Returns whether any has moved.
    """
    trials, aims = new_trials(beliefs, power, asked), objective.aims
    links = _granted(objective, power, asked)
    best, moved = _worth(trials, aims, links, 0, power[0]), False
    for user in range(len(power)):
        # Going off or coming on changes what all are granted.
        switched = power.copy()
        switched[user] = 0.0 if power[user] > 0 else 1.0
        other_links = _granted(objective, switched, asked)
        new, worth = switched[user], _worth(trials, aims, other_links, user, switched[user])
        if new > 0:
            new, worth = _walk(trials, aims, other_links, levels, user, new, worth)
        else:
            walked, walked_worth = _walk(trials, aims, links, levels, user, power[user], best)
            if walked_worth >= worth:
                new, worth, other_links = walked, walked_worth, links
        if worth > best + LEAST_GAIN:
            set_power(trials, user, new)
            links, best, moved = other_links, worth, True
    return moved


@kernel
def _walk(
    trials: Trials,
    aims: np.ndarray,
    links: Granted,
    levels: np.ndarray,
    user: int,
    power: float,
    worth: float,
) -> tuple[float, float]:
    """From a power with this worth, go down or else up while the worth rises. Returns both."""
    start, best = 1, power
    while levels[start] < power:
        start += 1
    for step, end in ((-1, 0), (1, len(levels))):
        for level in range(start + step, end, step):
            tried = _worth(trials, aims, links, user, levels[level])
            if tried < worth + LEAST_GAIN:
                break
            best, worth = levels[level], tried
        if best != power:
            break
    return best, worth


@kernel
def _sinr(trials: Trials, factors: np.ndarray) -> np.ndarray:
    """(N_U,), and infinite for a user who is off, so that it is never the least."""
    sinr = np.empty(len(factors))
    try_power(trials, factors, 0, trials.power[0], sinr)
    for user, mse in enumerate(sinr):
        sinr[user] = 1 / max(mse, LEAST_MSE) - 1 if trials.power[user] > 0 else np.inf
    return sinr


@kernel
def max_min(
    beliefs: Beliefs,
    objective: Objective,
    asked: np.ndarray,
    levels: np.ndarray,
    between_levels: bool,
    power: np.ndarray,
) -> None:
    """From full power, find the powers with the highest least SINR, on `levels` or in their range.

    A user whose SINR is 0 is switched off and left out, since all powers would else be as good.
    """
    factors = _granted(objective, power, asked).factors
    for user, sinr in enumerate(_sinr(new_trials(beliefs, power, asked), factors)):
        if sinr < _UNHEARD:
            power[user] = 0.0
    factors = _granted(objective, power, asked).factors
    if between_levels:
        _balance(beliefs, asked, factors, levels[1], power)
    else:
        _raise_the_worst(beliefs, asked, factors, levels, power)


@kernel
def _raise_the_worst(
    beliefs: Beliefs, asked: np.ndarray, factors: np.ndarray, levels: np.ndarray, power: np.ndarray
) -> None:
    """All who are on begin at the lowest level, and the worst user goes up one level at a time.

    It must, for any higher least SINR, since the others only rise. So the best choice is passed.
    """
    at, tried, best = np.ones(len(power), np.int64), np.empty(len(power)), -1.0
    for user in range(len(power)):
        tried[user] = levels[1] if power[user] > 0 else 0.0
    trials = new_trials(beliefs, tried, asked)
    while True:
        sinr, worst = _sinr(trials, factors), 0
        for user in range(len(power)):
            worst = user if sinr[user] < sinr[worst] else worst
        if sinr[worst] > best:
            best = sinr[worst]
            copy_into(power, trials.power)
        at[worst] += 1
        if at[worst] == len(levels) or best == np.inf:
            return
        set_power(trials, worst, levels[at[worst]])


@kernel
def _balance(
    beliefs: Beliefs, asked: np.ndarray, factors: np.ndarray, least: float, power: np.ndarray
) -> None:
    """Divide each power by its SINR and scale all so that the largest is 1, until they settle."""
    for _ in range(_BALANCING_ROUNDS):
        sinr, most, change = _sinr(new_trials(beliefs, power, asked), factors), 0.0, 0.0
        for user in range(len(power)):
            most = max(most, power[user] / max(sinr[user], LEAST_MSE))
        for user in range(len(power)):
            if power[user] > 0:
                ratio = max(1 / (max(sinr[user], LEAST_MSE) * most), least / power[user])
                # Full steps would swing to and fro between two users who drown each other.
                power[user] = min(power[user] * ratio**0.8, 1.0)
                change = max(change, abs(ratio - 1))
        if change < _BALANCED:
            return
