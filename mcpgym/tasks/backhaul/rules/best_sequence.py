"""The sequence of candidates with the highest return, when all intervals are known beforehand.

One interval reaches the next only through the backlog, and more backlog never costs less later. So
of the sequences up to an interval, only those matter that no other beats in backlog and in return
at once. Dynamic programming carries this Pareto front forward. The backlog is never rounded.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpgym.backhaul import Terms, queue_interval


class Interval(NamedTuple):
    """The (C,) utility and load of C candidates, and the capacity that they meet."""

    utility: np.ndarray
    load: np.ndarray
    capacity: float


def best_sequence(terms: Terms, intervals: Sequence[Interval]) -> tuple[list[int], np.ndarray]:
    """The candidate to take in each interval, from an empty queue on, and the reward of each.

    It counts the prices of load, delay and overflow, and none for regrouping or signalling.
    """
    backlogs, returns = np.zeros(1), np.zeros(1)
    history = []
    for utility, load, capacity in intervals:
        useful = _pareto_front(load, utility - terms.link_price * load)
        left, _, cost = queue_interval(terms, load[useful, None], backlogs, capacity, 0, 0)
        totals = returns + utility[useful, None] - cost
        kept = _pareto_front(left.ravel(), totals.ravel())
        candidate, parent = np.unravel_index(kept, totals.shape)
        backlogs, returns = left[candidate, parent], totals[candidate, parent]
        history.append((useful[candidate].astype(np.int32), parent.astype(np.int32), returns))

    state = int(returns.argmax())
    choices, earned = [], []
    for candidate, parent, returns in reversed(history):
        choices.append(int(candidate[state]))
        earned.append(returns[state])
        state = parent[state]
    return choices[::-1], np.diff(earned[::-1], prepend=0.0)


def _pareto_front(burden: np.ndarray, value: np.ndarray) -> np.ndarray:
    """By rising burden, the entries whose value no other entry reaches with as little burden."""
    order = np.argsort(burden, kind="stable")
    rises = np.diff(np.maximum.accumulate(value[order]), prepend=-np.inf) > 0
    records = order[rises]
    # Of records with the same burden, the last has the highest value.
    return records[np.diff(burden[records], append=np.inf) > 0]
