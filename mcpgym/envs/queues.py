"""The backhaul queues of a batch of envs, and the bill for loading them."""

from typing import Any

import numpy as np

from mcpgym._numba import kernel
from mcpgym.backhaul import Backhaul, Terms, compiled_queue_interval, settle, terms_of
from mcpgym.envs.outcome import Outcomes, RatesAndLoads

_TERMS = np.dtype([(name, np.float64) for name in Terms._fields])


class Queues:
    """One queue for the whole network of each env.

    Attributes:
        capacity, backlog: (n, most queues) in streams: what the next action will meet.
        counts: (n,) how many queues each env has in its present episode.
    """

    def __init__(self, n: int, n_sites: int, most: int = 1) -> None:
        self.n_sites, self.counts = n_sites, np.ones(n, np.int64)
        self.capacity, self.backlog = np.zeros((n, most)), np.zeros((n, most))
        self.terms = np.zeros(n, _TERMS)
        self.own_costs: dict[int, Backhaul] = {}

    def is_shared(self, backhaul: Backhaul) -> bool:
        """Whether all senders share one queue under these options, or each has its own."""
        return True

    def count(self, backhaul: Backhaul) -> int:
        return 1 if self.is_shared(backhaul) else self.n_sites

    def shown(self, amounts: np.ndarray) -> Any:
        """`capacity` or `backlog`, as a single env shows it."""
        return amounts.item()

    def begin(self, row: int, backhaul: Backhaul) -> None:
        """Empty the queues of an env, and set its prices."""
        self.counts[row] = count = self.count(backhaul)
        self.backlog[row] = 0.0
        self.terms[row] = terms_of(backhaul, self.n_sites // count)
        self.own_costs.pop(row, None)
        if backhaul.cost_model is not None:
            self.own_costs[row] = backhaul

    def charge(self, outcomes: Outcomes) -> Outcomes:
        """The same outcomes, with what their loads do to the queues and what they cost."""
        _charge(self.terms, self.counts, self.capacity, self.backlog, outcomes.rates_and_loads)
        for row in self.own_costs:
            jobs, queues = np.flatnonzero(outcomes.env == row), np.arange(self.counts[row])
            load, records = outcomes.queue_load[np.ix_(jobs, queues)], outcomes.records[jobs, None]
            costs = self.own_cost(row, queues, load, records)
            outcomes.records["backhaul_cost"][jobs] = costs.sum(axis=1)
        return outcomes

    def own_cost(
        self, row: int, queues: np.ndarray, load: np.ndarray, records: np.ndarray
    ) -> np.ndarray:
        """What the user's cost model asks for these loads on these queues of an env."""
        present = (self.backlog[row, queues], self.capacity[row, queues])
        extras = (records["regrouped"], records["signalling"])
        return settle(
            self.own_costs[row], self.n_sites // self.counts[row], load, *present, *extras
        )[2]


@kernel
def _charge(
    terms: np.ndarray,
    counts: np.ndarray,
    capacity: np.ndarray,
    backlog: np.ndarray,
    results: RatesAndLoads,
) -> None:
    for job, env in enumerate(results.env):
        record = results.records[job]
        for queue in range(counts[env]):
            left, overflow, cost = compiled_queue_interval(
                terms[env],
                results.queue_load[job, queue],
                backlog[env, queue],
                capacity[env, queue],
                record.regrouped,
                record.signalling,
            )
            results.queue_backlog[job, queue] = left
            record.capacity += capacity[env, queue]
            record.backlog += left
            record.overflow += overflow
            record.backhaul_cost += cost
