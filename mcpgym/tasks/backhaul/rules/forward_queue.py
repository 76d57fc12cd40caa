"""Forward selection that may use the queue, at a price on the backlog that it leaves."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from mcpgym.algorithms.problem import Problem
from mcpgym.algorithms.solution import Solution
from mcpgym.backhaul import Backhaul
from mcpgym.baselines import seeds
from mcpgym.baselines.base import Aim
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.baselines.replay import Table, charges_regrouping, pair_bits
from mcpgym.baselines.sampling import central_env, measure_drops
from mcpgym.baselines.tuning import Drop, Tuner, climb, tune_on_grid
from mcpgym.envs.single import simulator_of
from mcpgym.scenario import Scenario
from mcpgym.scenario.channel import imperfectly_known
from mcpgym.tasks.backhaul.env import MCPBackhaulEnv
from mcpgym.tasks.backhaul.rules.link_choices import LinkChoices, balanced_partitions, cluster_load
from mcpgym.tasks.backhaul.rules.samples import Samples
from mcpgym.tasks.backhaul.rules.schemes import CentralScheme, scheme_receivers
from mcpgym.tasks.backhaul.rules.search import best_candidate, scores

_PRICE = Parameter(float, tried=(0.0, *np.geomspace(0.004, 4.0, 37).round(4).tolist()))
_GROWTH = Parameter(float, tried=(0.0, *np.geomspace(0.001, 1.0, 13).round(4).tolist()))
_SCARCITY = Parameter(float, tried=tuple(k / 10 for k in range(16)))
# At first, candidates exceed the free capacity by at most this many streams a site.
_QUEUED_PER_SITE = 2
# Tuning keeps the best candidate under each of this many loads.
_TUNING_LOADS = 48


class ForwardQueue(CentralScheme):
    """The clusters and the number of links with the best reward, less a price on the backlog."""

    name = "forward-queue"
    aim = Aim.SLOPES
    parameter_types = {
        "shadow_price": _PRICE,
        "price_growth": _GROWTH,
        "scarcity": _SCARCITY,
        "price": _PRICE,
        "clusters": Parameter(bool),
    }
    in_all = False  # it takes longer than `lookahead`

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        start = {"shadow_price": 0.0, "price_growth": 0.0, "scarcity": 0.0, "price": 0.0}
        grid = {key: cls.parameter_types[key].tried for key in start if key not in given}
        # Only an estimate promises more of a link than the link brings.
        if not imperfectly_known(tuner.scenario.channel):
            grid.pop("price", None)
        if not grid:
            return start
        samples = tuner.shared(Samples)
        clustering = given.get("clusters", True)
        table = Table(*samples.sample(cls.name, samples.scheme_episodes, _sample_drops, clustering))
        replay = samples.replay(table).affordable()

        def reward(values: Parameters) -> float:
            return replay.reward(functools.partial(scores, values))

        return tune_on_grid(climb, reward, grid, start | given, cls.parameter_types)

    def solve(self, H: np.ndarray) -> Solution:
        env, backhaul, last = self.env, self.env.episode_scenario.backhaul, self.env.solution
        partitions = _partitions(env, env.capacity, self.parameters.get("clusters", True))
        if last is not None and charges_regrouping(backhaul):
            partitions.append(last.clusters)
        most_load = max(env.capacity - env.backlog, 0) + _QUEUED_PER_SITE * env.n_sites
        while True:
            candidates = _Candidates(env, partitions, most_load)
            best = best_candidate(self.parameters, env, candidates.table)
            if not most_load - 1 < candidates.table.load[best] <= most_load:
                return candidates.solution(best)
            most_load *= 2  # the best candidate was the last, so more links may be better still


def _problem(env: MCPBackhaulEnv) -> Problem:
    return scheme_receivers(env).channels.problem(0)


def _partitions(env: MCPBackhaulEnv, capacity: float, clustering: bool) -> list[np.ndarray]:
    """Every site on its own, and with `clustering` the clusters that need not overflow."""
    partitions, backhaul = [np.arange(env.n_sites)], env.episode_scenario.backhaul
    if clustering:
        most_load = capacity + backhaul.buffer_per_site * env.n_sites
        seed = (seeds.STREAM + abs(env.np_random_seed)) % 2**31  # the same throughout an episode
        partitions += balanced_partitions(_problem(env), backhaul, most_load, seed)
    return partitions


class _Candidates:
    """Each partition with each number of links between its clusters, up to the load `most_load`.

    Attributes:
        table: the candidates on the known channel.
    """

    def __init__(
        self, env: MCPBackhaulEnv, partitions: Sequence[np.ndarray], most_load: float
    ) -> None:
        scenario, problem = env.episode_scenario, _problem(env)
        valuations = simulator_of(env).state.utility.valuations[0]
        self._candidates: list[tuple[LinkChoices, int]] = []
        parts = []
        for clusters in partitions:
            inside = cluster_load(clusters, scenario.backhaul)
            most_links = math.floor(min(max(most_load - inside, 0), env.n_sites**2))
            choices = LinkChoices(problem, clusters, most_links, valuations)
            links = np.arange(len(choices.utility))
            pairs = np.tile(pair_bits(clusters, scenario.backhaul), (len(links), 1))
            parts.append(Table(choices.utility, choices.utility, inside + links, pairs))
            self._candidates += [(choices, count) for count in links.tolist()]
        self.table = Table(*map(np.concatenate, zip(*parts, strict=True)))

    def solution(self, index: int) -> Solution:
        """The equalizer of one row of `table`."""
        choices, links = self._candidates[index]
        return choices.solution(links)


def _sample_drops(scenario: Scenario, drops: list[Drop], clustering: bool) -> list[np.ndarray]:
    """The (drops, intervals, candidates) table of the best candidates under rising loads."""
    env = central_env(scenario)
    capacity = _high_capacity(scenario.backhaul, env.n_sites)

    def measure() -> Table:
        partitions = _partitions(env, capacity, clustering)
        candidates = _Candidates(env, partitions, capacity + _QUEUED_PER_SITE * env.n_sites)
        table = candidates.table
        # No load above that of the best utility is of use. The limits lie densest at low loads.
        limits = table.load[table.utility.argmax()] * np.linspace(0, 1, _TUNING_LOADS) ** 1.5
        kept = np.where(table.load <= limits[:, None], table.utility, -np.inf).argmax(axis=1)
        table = Table(*(part[kept] for part in table))
        if not imperfectly_known(scenario.channel):
            return table
        true_utility = [env.preview(candidates.solution(index))[1]["utility"] for index in kept]
        return table._replace(true_utility=np.array(true_utility))

    return measure_drops(env, drops, env.encode_action(math.inf, env.n_sites), measure)


def _high_capacity(backhaul: Backhaul, n_sites: int) -> float:
    """Two standard deviations above the median. A replay meets capacities of its own."""
    return backhaul.capacity_per_site * n_sites * math.exp(2 * backhaul.capacity_sigma)
