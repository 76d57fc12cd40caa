"""Sites change one link at a time while its gain exceeds its price.

`levels` (N_B, K) are indices into `backhaul.bits`. A site's gains depend on its own links alone,
so all sites can make one change from the same table of gains.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mcpgym._numba import in_place, kernel

# A change must pay more than rounding, or two equal choices could take turns for ever.
_LEAST_PROFIT = 1e-9


class Gains(Protocol):
    """What links are worth to their sites."""

    table: np.ndarray  # (N_B, K, levels) the utility that a link adds to its site's other links

    def update(self, levels: np.ndarray, sites: np.ndarray) -> None:
        """Bring the rows of `table` up to date for the `sites` (N_B,) that are True."""


class Routes(NamedTuple):
    """How links load the queues. Loads are in the steps of a table of costs."""

    queues: np.ndarray  # (N_B, K) the queue that each link passes
    steps: np.ndarray  # (levels,) the load of a link at each level


def buy(gains: Gains, levels: np.ndarray, prices: np.ndarray, rounds: int) -> None:
    """Improve `levels` at the fixed `prices` (N_B, K, levels). No site depends on another."""
    for _ in range(rounds):
        changed = _change_at_prices(gains.table, levels, prices)
        if not changed.any():
            return
        gains.update(levels, changed)


def bargain(
    gains: Gains, levels: np.ndarray, routes: Routes, stages: Sequence[np.ndarray], rounds: int
) -> None:
    """Improve `levels`, where a link's price is what it adds to the cost of its queue.

    Each of the `stages` is a table of costs (queues, steps of load), used for at most `rounds`.
    In the last, two sites may also trade: one lowers its link so that the other can raise its own.
    """
    for costs in stages:
        for _ in range(rounds):
            changed = _change_at_costs(gains.table, levels, *routes, costs)
            if costs is stages[-1]:
                _trade(gains.table, levels, *routes, costs, changed)
            if not changed.any():
                break
            gains.update(levels, changed)


@in_place
def _cost(costs: np.ndarray, queue: int, load: float) -> float:
    below = min(int(load), costs.shape[1] - 2)
    return costs[queue, below] + (load - below) * (costs[queue, below + 1] - costs[queue, below])


@kernel
def _loads(levels: np.ndarray, queues: np.ndarray, steps: np.ndarray, n_queues: int) -> np.ndarray:
    load = np.zeros(n_queues)
    for site in range(len(levels)):
        for k, queue in enumerate(queues[site]):
            load[queue] += steps[levels[site, k]]
    return load


@kernel
def _best_change(gains: np.ndarray, levels: np.ndarray, prices: np.ndarray) -> tuple[int, int]:
    """The link of one site whose change pays most, and its new level; −1 if none pays."""
    best, most = (-1, 0), _LEAST_PROFIT
    for k, present in enumerate(levels):
        now = gains[k, present] - prices[k, present]
        for level in range(gains.shape[1]):
            profit = gains[k, level] - prices[k, level] - now
            if profit > most:
                best, most = (k, level), profit
    return best


@kernel
def _change_at_prices(gains: np.ndarray, levels: np.ndarray, prices: np.ndarray) -> np.ndarray:
    changed = np.zeros(len(levels), np.bool_)
    for site in range(len(levels)):
        k, level = _best_change(gains[site], levels[site], prices[site])
        if k >= 0:
            levels[site, k], changed[site] = level, True
    return changed


@kernel
def _change_at_costs(
    gains: np.ndarray, levels: np.ndarray, queues: np.ndarray, steps: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """The sites take turns, and each meets the loads that the earlier ones have left."""
    changed, load = np.zeros(len(levels), np.bool_), _loads(levels, queues, steps, len(costs))
    prices = np.empty(gains.shape[1:])
    for site in range(len(levels)):
        for k, queue in enumerate(queues[site]):
            other_load = load[queue] - steps[levels[site, k]]
            for level in range(len(steps)):
                prices[k, level] = _cost(costs, queue, other_load + steps[level])
        k, level = _best_change(gains[site], levels[site], prices)
        if k >= 0:
            load[queues[site, k]] += steps[level] - steps[levels[site, k]]
            levels[site, k], changed[site] = level, True
    return changed


@kernel
def _trade(
    gains: np.ndarray,
    levels: np.ndarray,
    queues: np.ndarray,
    steps: np.ndarray,
    costs: np.ndarray,
    changed: np.ndarray,
) -> None:
    """In each queue, make the best trade between two sites that have not `changed` yet."""
    load, n_levels = _loads(levels, queues, steps, len(costs)), len(steps)
    offers, links = _best_offers(gains, levels, queues, len(costs), changed)
    rises = [(low, high) for high in range(n_levels) for low in range(high)]
    for queue in range(len(costs)):
        now, most = _cost(costs, queue, load[queue]), _LEAST_PROFIT
        seller = buyer = (-1, 0, 0)  # a site, its link and that link's new level
        for kept, held in rises:
            for old, new in rises:
                gain = offers[queue, held, kept] + offers[queue, old, new]
                if gain == -np.inf:
                    continue
                one, other = links[queue, held, kept, 0], links[queue, old, new, 0]
                after = load[queue] + steps[kept] - steps[held] + steps[new] - steps[old]
                profit = gain + now - _cost(costs, queue, after)
                if profit > most and one != other and not (changed[one] or changed[other]):
                    seller = (one, links[queue, held, kept, 1], kept)
                    buyer, most = (other, links[queue, old, new, 1], new), profit
        if seller[0] >= 0:
            for site, k, level in (seller, buyer):
                levels[site, k], changed[site] = level, True


@kernel
def _best_offers(
    gains: np.ndarray, levels: np.ndarray, queues: np.ndarray, n_queues: int, changed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By queue, old level and new level: the most that such a change gains, and its (site, k)."""
    n_levels = gains.shape[2]
    offers = np.full((n_queues, n_levels, n_levels), -np.inf)
    links = np.zeros((n_queues, n_levels, n_levels, 2), np.int64)
    for site in range(len(levels)):
        if changed[site]:
            continue
        for k, queue in enumerate(queues[site]):
            old = levels[site, k]
            for new in range(n_levels):
                gain = gains[site, k, new] - gains[site, k, old]
                if gain > offers[queue, old, new]:
                    offers[queue, old, new] = gain
                    links[queue, old, new, 0], links[queue, old, new, 1] = site, k
    return offers, links
