"""The bits of each sender in turn, on the whole known channel and under given powers.

A user has at most one link at a sender. So while all other links stay, what a sender's links are
worth is a sum of one curve for each of them, and the cut can be worked out for any requests.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, inlined, kernel, row_product
from mcpgym.algorithms.linear import factor
from mcpgym.algorithms.quantised.kernels import Decoding, Site, decode
from mcpgym.envs.sender_queues import distortion_of, distortions_of, load_of
from mcpgym.tasks.cell_free.beliefs import Beliefs
from mcpgym.tasks.cell_free.decoding import air_of, gather_user
from mcpgym.tasks.cell_free.rules.objective import (
    LEAST_GAIN,
    Objective,
    cost_of,
    cut_bits,
    grant,
    utility_of,
)

# A curve is known at every half bit up to a limit. Its last knot is the exact link.
_KNOTS_PER_BIT = 2
_MOST_BITS = 40


class Sender(NamedTuple):
    """One sender's choice among the levels, for its n links."""

    curves: np.ndarray  # (n, knots) each link's utility
    levels: np.ndarray  # the bits that may be asked for, rising from 0
    queue: np.record
    limit: float  # the demand above which the links are cut
    others: float  # the load of other senders on the same queue
    softness: float


@kernel
def choose_bits(
    beliefs: Beliefs,
    objective: Objective,
    power: np.ndarray,
    levels: np.ndarray,
    softness: float,
    asked: np.ndarray,
) -> bool:
    """Improve the requests `asked` (N_U, K) of each sender in turn. Returns whether any changed.

    A shared queue is not cut here. It is left to its prices, whose kinks have this `softness`.
    """
    sources, air, shared = beliefs.sources[0], air_of(beliefs, 0, power), len(objective.queues) == 1
    cuts = objective.cuts and not shared
    in_force = Objective(objective.aims, objective.queues, objective.queue_of, cuts)
    bits = grant(in_force, power, asked)[0]
    sites = [gather_user(air, sources[user], user) for user in range(len(power))]
    found = [decode(site, distortions_of(bits[user])) for user, site in enumerate(sites)]
    stale, knots, load, changed = np.zeros(len(power), np.bool_), _knots(levels), 0.0, False
    for value in bits.flat:
        load += load_of(value)
    for site in range(len(air.noise)):
        links = _links_of(sources, power, site)
        curves, chosen = np.empty((len(links), len(knots))), np.zeros(len(links), np.int64)
        for i, (user, k) in enumerate(links):
            if stale[user]:
                found[user], stale[user] = decode(sites[user], distortions_of(bits[user])), False
            _fill_curve(sites[user], found[user], k, objective.aims[user], knots, curves[i])
            while chosen[i] < len(levels) - 1 and levels[chosen[i]] < asked[user, k]:
                chosen[i] += 1
            load -= load_of(bits[user, k])
        queue = objective.queues[0 if shared else site]
        limit = queue.room if cuts else np.inf
        sender = Sender(curves, levels, queue, limit, load if shared else 0.0, softness)
        _improve(sender, chosen)
        share = _demand_and_share(sender, chosen)[1]
        for i, (user, k) in enumerate(links):
            changed |= asked[user, k] != levels[chosen[i]]
            asked[user, k], granted = levels[chosen[i]], cut_bits(levels[chosen[i]], share)
            stale[user] = granted != bits[user, k]
            bits[user, k] = granted
            load += load_of(granted)
    return changed


@kernel
def _knots(levels: np.ndarray) -> np.ndarray:
    """The distortion at each knot of a curve."""
    most = levels[-1] if levels[-1] < np.inf else max(levels[-2], 8.0)
    knots = np.zeros(int(min(most, _MOST_BITS) * _KNOTS_PER_BIT) + 3)
    for knot in range(len(knots) - 1):
        knots[knot] = distortion_of(knot / _KNOTS_PER_BIT)
    return knots


@kernel
def _links_of(sources: np.ndarray, power: np.ndarray, sender: int) -> list[tuple[int, int]]:
    """The users who are on and have this candidate, each with its place among their candidates."""
    links = []
    for user in range(len(sources)):
        for k in range(sources.shape[1] - 1):
            if sources[user, k + 1] == sender and power[user] > 0:
                links.append((user, k))
    return links


@kernel
def _fill_curve(
    site: Site, found: Decoding, k: int, aim: np.record, knots: np.ndarray, curve: np.ndarray
) -> None:
    """The user's utility with its link k at each of the distortions `knots`."""
    n, without = site.antennas, found.mse_without[k, 0]
    M, first = np.empty((n + 1, n), np.complex128), (k + 1) * n
    curve[0] = utility_of(without, aim)
    for knot in range(1, len(knots)):
        for i in range(n):
            for j in range(i + 1):
                M[i, j] = found.innovation[k, i, j]
            M[i, i] += knots[knot] * site.R[first + i, first + i].real
            M[n, i] = found.cross[k, 0, i]
        factor(M, n, n + 1)
        curve[knot] = utility_of(without - row_product(M, n, M, n, 0, n).real, aim)


@inlined
def _demand_and_share(sender: Sender, chosen: np.ndarray) -> tuple[float, float]:
    demand = 0.0
    for i in range(len(chosen)):
        demand += load_of(sender.levels[chosen[i]])
    return demand, sender.limit / demand if demand > sender.limit else 1.0


@inlined
def _worth(sender: Sender, chosen: np.ndarray) -> float:
    """The utility of the links at the `chosen` levels, after the cut, less the queue's cost."""
    curves, (demand, share) = sender.curves, _demand_and_share(sender, chosen)
    worth = -cost_of(sender.others + demand * share, sender.queue, sender.softness)
    last = curves.shape[1] - 1
    for i in range(len(chosen)):
        place = min(cut_bits(sender.levels[chosen[i]], share) * _KNOTS_PER_BIT, last)
        knot = min(int(place), last - 1)
        worth += curves[i, knot] + (place - knot) * (curves[i, knot + 1] - curves[i, knot])
    return worth


@in_place
def _best_level(sender: Sender, chosen: np.ndarray, link: int, best: float) -> float:
    """Give a link the level that is worth most, if that is more than `best`. Returns the higher."""
    kept = chosen[link]
    for level in range(len(sender.levels)):
        chosen[link] = level
        worth = _worth(sender, chosen)
        if worth > best + LEAST_GAIN:
            best, kept = worth, level
    chosen[link] = kept
    return best


@in_place
def _improve(sender: Sender, chosen: np.ndarray) -> None:
    """Change single links while that pays, and then pairs, as one link may have to make room."""
    best, top = _worth(sender, chosen), len(sender.levels) - 1
    while True:
        before = best
        for link in range(len(chosen)):
            best = _best_level(sender, chosen, link, best)
        for link in range(len(chosen) if best == before else 0):
            for other in range(len(chosen)):
                for step in (-top, -1, 1):
                    kept, moved = chosen[other], min(max(chosen[other] + step, 0), top)
                    if other != link and moved != kept:
                        chosen[other] = moved
                        worth = _best_level(sender, chosen, link, best)
                        chosen[other], best = moved if worth > best else kept, worth
        if best == before:
            return
