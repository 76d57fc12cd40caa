"""The channels that the experiments run on, and what they measure on each."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcpgym.algorithms.functions import lambda_for_links, lmmse, sparse_lmmse, user_rates
from mcpgym.algorithms.greedy import greedy_clustering
from mcpgym.algorithms.solution import Solution
from mcpgym.scenario import Channel, Network, Radio

N_SITES = 19
ALL_BLIND = "greedy, equalizer blind too"
GREEDY_READINGS: dict[str, dict[str, Any]] = {
    "greedy": {},
    "greedy, blind to outside users": {"outside_interference": False},
    ALL_BLIND: {"outside_interference": False},
    "greedy by net gain": {"net_gain": True},
}


@dataclass(frozen=True)
class Drop:
    """One channel, with users in the order of their sites, and a seed for the algorithms."""

    H: np.ndarray
    antennas: int
    users_m: np.ndarray
    seed: int

    def rates(self, solutions: Iterable[Solution]) -> np.ndarray:
        """(solutions, users) rates in bit/s/Hz."""
        return np.array([user_rates(solution.W, self.H) for solution in solutions])

    def cell_rates(self, solutions: Iterable[Solution]) -> np.ndarray:
        """Each solution's sum rate over the number of cells."""
        return self.rates(solutions).mean(axis=1) * self.H.shape[1] * self.antennas / len(self.H)

    def sparse(self, links: int) -> tuple[float, Solution]:
        """The paper's distributed cooperation, with λ set for `links` links on this channel."""
        lam = lambda_for_links(self.H, links, antennas=self.antennas)
        return lam, sparse_lmmse(self.H, lam, antennas=self.antennas)

    def greedy(self, size: int, reading: str = "greedy") -> Solution:
        options = GREEDY_READINGS[reading]
        found = greedy_clustering(self.H, size, antennas=self.antennas, seed=self.seed, **options)
        if reading != ALL_BLIND:
            return found
        # The LMMSE of a channel with nothing between clusters is each cluster's own.
        labels = np.repeat(found.clusters, self.antennas)
        return replace(found, W=lmmse(self.H * (labels[:, None] == labels)))


@dataclass(frozen=True)
class Sampler:
    """Independent drops. Drop i of a network is the same in every experiment and every mode."""

    count: int
    seed: int
    advance: Callable[[int], None]

    def drops(self, radio: Radio) -> Iterator[Drop]:
        for index in range(self.count):
            seeds = np.random.SeedSequence([self.seed, index])
            block = radio.start(seeds, 1).next_block(1)
            assert block.users_m is not None
            order = np.argsort(block.serving[0], kind="stable")
            seed = int(seeds.generate_state(1)[0])
            yield Drop(block.H[0][:, order], radio.antennas, block.users_m[0][order], seed)

    def measure(
        self, radio: Radio, measure: Callable[[Drop], dict[Any, Any]]
    ) -> dict[Any, np.ndarray]:
        """Each entry that `measure` returns, as an array with the drops on its first axis."""
        rows = []
        for drop in self.drops(radio):
            rows.append(measure(drop))
            self.advance(1)
        return {key: np.array([row[key] for row in rows], float) for key in rows[0]}


def network(*, rings: int = 2, antennas: int = 1, **channel: Any) -> Radio:
    """The paper's network; `channel` changes options of its channel."""
    return Radio(Network(rings=rings, antennas=antennas), Channel(**channel))


def at_links(links: np.ndarray, values: np.ndarray, target: float) -> np.ndarray:
    """Each drop's value where the mean curve has `target` links; both are (drops, settings).

    All drops mix the same two neighbouring settings, so the mean of the result lies on the
    straight line that the plot draws between them. Past either end, that end is used.
    """
    mean = links.mean(axis=0)
    order = np.argsort(mean, kind="stable")
    weights = [np.interp(target, mean[order], order == setting) for setting in range(len(mean))]
    return values @ np.array(weights)
