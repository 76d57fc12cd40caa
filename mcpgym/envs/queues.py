"""The backhaul queues of a batch of envs, and the bill for loading them."""

import numpy as np

from mcpgym._numba import kernel
from mcpgym.backhaul import Backhaul, Terms, compiled_queue_interval, settle, terms_of
from mcpgym.envs.outcome import Bill, Outcomes

_TERMS = np.dtype([(name, np.float64) for name in Terms._fields])


class Queues:
    """`capacity` and `backlog`, in links, are (n, queues): what the next action will meet."""

    def __init__(self, n: int, n_sites: int) -> None:
        self._n_sites = n_sites
        self.capacity, self.backlog = np.zeros((n, 1)), np.zeros((n, 1))
        self._terms = np.zeros(n, _TERMS)
        self._own_costs: dict[int, Backhaul] = {}

    def begin(self, row: int, backhaul: Backhaul) -> None:
        """Empty the queues of an env, and set its prices."""
        self.backlog[row] = 0.0
        self._terms[row] = terms_of(backhaul, self._n_sites)
        self._own_costs.pop(row, None)
        if backhaul.cost_model is not None:
            self._own_costs[row] = backhaul

    def charge(self, outcomes: Outcomes) -> Outcomes:
        """The same outcomes, with what their loads do to the queues and what they cost."""
        _charge(self._terms, self.capacity, self.backlog, outcomes.bill)
        for row, backhaul in self._own_costs.items():
            jobs = outcomes.env == row
            records = outcomes.records[jobs, np.newaxis]
            queues = (outcomes.queue_load[jobs], self.backlog[row], self.capacity[row])
            extras = (records["regrouped"], records["signalling"])
            costs = settle(backhaul, self._n_sites, *queues, *extras)[2]
            outcomes.records["backhaul_cost"][jobs] = costs.sum(axis=1)
        return outcomes


@kernel
def _charge(terms: np.ndarray, capacity: np.ndarray, backlog: np.ndarray, bill: Bill) -> None:
    for job, env in enumerate(bill.env):
        record = bill.records[job]
        for queue in range(capacity.shape[1]):
            left, overflow, cost = compiled_queue_interval(
                terms[env],
                bill.queue_load[job, queue],
                backlog[env, queue],
                capacity[env, queue],
                record.regrouped,
                record.signalling,
            )
            bill.queue_backlog[job, queue] = left
            record.capacity += capacity[env, queue]
            record.backlog += left
            record.overflow += overflow
            record.backhaul_cost += cost
