"""Runs the backhaul queue over sampled tables, which scores a policy without solving anything."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpgym.backhaul import Backhaul
from mcpgym.baselines.backhaul.tables import Queue, Table, regrouped

# (queue, table, previous pairs), one row an episode -> (episodes, candidates) scores.
Scores = Callable[[Queue, Table, np.ndarray | None], np.ndarray]

# A user's cost model is called once for each candidate, step and episode.
_EPISODES_WITH_COST_MODEL = 12


class QueueReplay(NamedTuple):
    """Episodes made of sampled intervals.

    Attributes:
        samples: (episodes, intervals, candidates). An episode walks to and fro through its
            intervals, so that one follows another as it did in the simulation.
        dwell_steps: steps that each interval stands for.
        capacities: (episodes, steps).
        signalling: (candidates,) mean scalars sent.
    """

    backhaul: Backhaul
    n_sites: int
    samples: Table
    dwell_steps: int
    capacities: np.ndarray
    signalling: np.ndarray

    def among(self, candidates: np.ndarray) -> "QueueReplay":
        """The same episodes with only these candidates."""
        samples = Table(*(part[:, :, candidates] for part in self.samples))
        return self._replace(samples=samples, signalling=self.signalling[candidates])

    def affordable(self) -> "QueueReplay":
        """Only the first episodes, if a user's cost model would make all of them slow."""
        kept = slice(None if self.backhaul.cost_model is None else _EPISODES_WITH_COST_MODEL)
        samples = Table(*(part[kept] for part in self.samples))
        return self._replace(samples=samples, capacities=self.capacities[kept])

    def constant_rewards(self) -> np.ndarray:
        """The mean reward of keeping to each candidate."""
        return self._returns(None).mean(axis=0) / self.capacities.shape[1]

    def reward(self, scores: Scores) -> float:
        """The mean reward of taking the candidate with the best score in every step."""
        return float(self._returns(scores).mean() / self.capacities.shape[1])

    def _returns(self, scores: Scores | None) -> np.ndarray:
        """(episodes, 1) returns under `scores`, or without them one column a candidate."""
        count = self.samples.load.shape[1]
        order = [*range(count), *range(count - 2, 0, -1)]
        walk = [Table(*(part[:, k] for part in self.samples)) for k in order]
        rows = np.arange(len(self.capacities))[:, None]
        backlog = total = np.zeros(rows.shape)
        before = None
        for step, capacity in enumerate(self.capacities.T):
            queue = Queue(self.backhaul, self.n_sites, backlog, capacity[:, None])
            table, sent = walk[step // self.dwell_steps % len(walk)], self.signalling
            if scores is not None:
                best = scores(queue, table, before).argmax(axis=-1, keepdims=True)
                table, sent = Table(*(part[rows, best] for part in table)), sent[best]
            backlog, cost = queue.charge(table.load, regrouped(before, table.pairs), sent)
            total = total + table.true_utility - cost
            before = table.pairs
        return total
