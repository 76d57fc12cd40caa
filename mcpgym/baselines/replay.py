"""What each of many candidate decisions would bring, and the queue replayed over such tables."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcpgym.backhaul import Backhaul, settle
from mcpgym.baselines.parameters import Parameters

# A user's cost model is called once for each candidate, step and episode.
_EPISODES_WITH_COST_MODEL = 12


class Table(NamedTuple):
    """The outcome of C candidates on one channel, or with leading axes on several.

    Attributes:
        utility: (..., C) as judged on the known channel.
        true_utility: (..., C) on the true channel.
        load: (..., C) in streams.
        pairs: (..., C, bytes) from `pair_bits`.
    """

    utility: np.ndarray
    true_utility: np.ndarray
    load: np.ndarray
    pairs: np.ndarray


class Queue(NamedTuple):
    """The backhaul as a decision meets it. In a replay, the two numbers have a row an episode."""

    backhaul: Backhaul
    n_sites: int
    backlog: ArrayLike
    capacity: ArrayLike

    def charge(
        self, load: ArrayLike, changed_pairs: ArrayLike, signalling: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """The backlog that each candidate leaves, and its cost."""
        backhaul, n_sites, backlog, capacity = self
        left, _, cost = settle(
            backhaul, n_sites, load, backlog, capacity, changed_pairs, signalling
        )
        return left, cost

    def scores(
        self, prices: Parameters, utility: Any, load: Any, changed_pairs: Any, signalling: Any
    ) -> np.ndarray:
        """Each candidate's reward now, less a charge for the backlog b that it leaves.

        The charge is (shadow_price + price_growth · b / N_B) · b. A low capacity lasts, and so does
        a backlog, so it is raised by (median capacity / capacity) ** scarcity.
        """
        left, cost = self.charge(load, changed_pairs, signalling)
        price = prices.get("shadow_price", 0.0)
        if growth := prices.get("price_growth"):
            price = price + growth * left / self.n_sites
        median = self.backhaul.capacity_per_site * self.n_sites
        if prices.get("scarcity") and 0 < median < math.inf:
            price = price * (median / np.asarray(self.capacity)) ** prices["scarcity"]
        return utility - cost - price * left


def charges_regrouping(backhaul: Backhaul) -> bool:
    """Whether the cost can depend on the previous interval's clusters."""
    return backhaul.regroup_price > 0 or backhaul.cost_model is not None


def pair_bits(clusters: np.ndarray, backhaul: Backhaul) -> np.ndarray:
    """One bit for each pair of sites, set if they share a cluster; none if regrouping is free."""
    first, second = np.triu_indices(clusters.shape[-1] if charges_regrouping(backhaul) else 0, 1)
    return np.packbits(clusters[..., first] == clusters[..., second], axis=-1)


def regrouped(before: np.ndarray | None, after: np.ndarray) -> np.ndarray | int:
    """Pairs of sites that joined or parted, from `pair_bits`. Episodes start with None: no pair."""
    if not after.shape[-1]:
        return 0
    return np.bitwise_count(after if before is None else before ^ after).sum(
        axis=-1, dtype=np.int64
    )


# (queue, table, previous pairs), one row an episode -> (episodes, candidates) scores.
Scores = Callable[[Queue, Table, np.ndarray | None], np.ndarray]


class QueueReplay(NamedTuple):
    """Episodes made of sampled intervals, which score a policy without solving anything.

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

    def with_samples(self, samples: Table, signalling: np.ndarray) -> "QueueReplay":
        """The same capacities with other candidates. Drops repeat to fill the episodes."""
        repeats = len(self.capacities) // len(samples.load)
        samples = Table(*(np.concatenate([part] * repeats) for part in samples))
        return self._replace(samples=samples, signalling=signalling)

    def affordable(self) -> "QueueReplay":
        """Only the first episodes, if a user's cost model would make all of them slow."""
        kept = slice(None if self.backhaul.cost_model is None else _EPISODES_WITH_COST_MODEL)
        samples = Table(*(part[kept] for part in self.samples))
        return self._replace(samples=samples, capacities=self.capacities[kept])

    def constant_rewards(self) -> np.ndarray:
        """The mean reward of keeping to each candidate."""
        return self._returns(None).mean(axis=0) / self.capacities.shape[1]

    def best_constant(self, preferred: np.ndarray, shortlist: int) -> int:
        """The best candidate to keep to; of those that tie, the first in `preferred`.

        Under a user's cost model, a few episodes first pick a `shortlist` of so many.
        """
        if self.backhaul.cost_model is not None:
            rough = self.affordable().constant_rewards()[preferred]
            preferred = preferred[np.sort(np.argsort(-rough, kind="stable")[:shortlist])]
        return int(preferred[self.among(preferred).constant_rewards().argmax()])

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
