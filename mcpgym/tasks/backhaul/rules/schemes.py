"""Baselines that compute an equalizer of their own, and hand the env a `Solution`."""

import math
from collections.abc import Callable
from typing import Any, cast

import gymnasium as gym
import numpy as np

from mcpgym.algorithms.forward.selection import forward_selection
from mcpgym.algorithms.functions import sparse_lmmse
from mcpgym.algorithms.greedy import greedy_clustering
from mcpgym.algorithms.solution import Solution
from mcpgym.baselines import seeds
from mcpgym.baselines.base import Aim, Baseline, Knowledge
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.baselines.tuning import Tuner
from mcpgym.envs.scheme_receivers import SchemeReceivers
from mcpgym.envs.single import simulator_of
from mcpgym.tasks.backhaul.env import MCPBackhaulEnv
from mcpgym.tasks.backhaul.rules.samples import Samples, between_lams

_STATIC_LAMS = np.array([0.0, *np.geomspace(0.03, 1000.0, 11), math.inf])
_PRICE_FACTORS = (0, 0.5, 1, 1.5, 2.5, 5, 10, 15, 25, 40, 80, math.inf)


def _best_value(
    rewards_of: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    grid: np.ndarray,
    pick: Callable[[np.ndarray], Any],
) -> float:
    """The best value of a rising grid that ends with infinity, or a better one before infinity.

    Args:
        rewards_of: a grid -> its values, perhaps with more between them, and their rewards.
        pick: rewards -> the index of the best, which settles ties.
    """
    best, most = math.nan, -math.inf
    while True:
        values, rewards = rewards_of(grid)
        if rewards.max() > most:
            best, most = float(values[pick(rewards)]), rewards.max()
        # A value that earns what infinity earns has no links left, and nor has a larger one.
        if rewards[-2:].max() < rewards.max() or math.isclose(*rewards[-2:]):
            return best
        larger = grid[-2] * (grid[-2] / grid[-3]) ** np.arange(1, 5)
        grid = np.r_[grid[:-1], larger, math.inf]


def _last_best(rewards: np.ndarray) -> int:
    """Of values of λ that tie the largest is safest: it adds no link on a drop not yet seen."""
    return int(np.flatnonzero(rewards == rewards.max())[-1])


class CentralScheme(Baseline):
    """Solves in one place, whatever the scenario's solver."""

    env: MCPBackhaulEnv
    knows = Knowledge.KNOWN_CHANNEL
    aim = Aim.NOTHING
    central = True

    def solve(self, H: np.ndarray) -> Solution:
        """The equalizer for the present interval, whose known channel with unit noise is `H`."""
        raise NotImplementedError

    def decide(self) -> Solution:
        receivers = scheme_receivers(self.env)
        return receivers.for_raw_samples(self.solve(receivers.channels.H[0]))


def scheme_receivers(env: MCPBackhaulEnv) -> SchemeReceivers:
    simulator = simulator_of(env)
    simulator.require_start()
    return cast(SchemeReceivers, simulator.receivers)


class Greedy(CentralScheme):
    """The greedy clusters that the paper compares with: no link leaves a cluster."""

    name = "greedy"
    parameter_types = {
        "cluster_size": Parameter(int, low=1),
        "net_gain": Parameter(bool),
        "outside_interference": Parameter(bool),
    }

    @classmethod
    def check(cls, given: Parameters, env: MCPBackhaulEnv) -> None:
        if given.get("net_gain") and not given.get("outside_interference", True):
            raise ValueError(
                "the network's gain counts all interference; leave out net_gain or "
                "outside_interference"
            )

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        if "cluster_size" in given:
            return {}
        samples = tuner.shared(Samples)
        spread = np.geomspace(1, samples.n_sites, 16).round().tolist()
        sizes = sorted({*range(1, min(samples.n_sites, 8)), *spread})
        options = [{"cluster_size": int(size), **given} for size in sizes]
        return options[samples.replay(samples.table_of(cls, options)).constant_rewards().argmax()]

    def solve(self, H: np.ndarray) -> Solution:
        env = self.env
        # One seed for the whole episode: new starting sites in every interval would regroup the
        # network, and pay for it, for no gain.
        seed = seeds.STREAM + abs(env.np_random_seed)
        return greedy_clustering(
            H, antennas=env.antennas, serving=env.serving, seed=seed, **self.parameters
        )


class Static(CentralScheme):
    """The sparse equalizer with one absolute λ, over clusters that geography fixes."""

    name = "static"
    parameter_types = {"lam": Parameter(float, infinite=True), "n_clusters": Parameter(int, low=1)}

    def __init__(self, env: gym.Env, parameters: Parameters) -> None:
        super().__init__(env, parameters)
        self._layout = simulator_of(self.env).state.radio.layout
        self._clusters = self._layout.static_clusters(parameters.get("n_clusters"))
        self.parameters["n_clusters"] = int(self._clusters.max()) + 1

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        if "lam" in given:
            return {}
        samples = tuner.shared(Samples)

        def rewards_of(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            table = samples.table_of(cls, [{**given, "lam": lam} for lam in grid])
            lams, table, _ = between_lams(grid, table)
            return lams, samples.replay(table).constant_rewards()

        return {"lam": _best_value(rewards_of, _STATIC_LAMS, _last_best)}

    def solve(self, H: np.ndarray) -> Solution:
        if (layout := simulator_of(self.env).episodes[0].layout) is not self._layout:
            self._layout = layout
            self._clusters = layout.static_clusters(self.parameters["n_clusters"])
        return sparse_lmmse(
            H,
            self.parameters["lam"],
            antennas=self.env.antennas,
            serving=self.env.serving,
            clusters=self._clusters,
            refit=self.scenario.cooperation.refit,
        )


class Forward(CentralScheme):
    """Forward selection of the links that the capacity carries, each gaining more than `price`."""

    name = "forward"
    parameter_types = {"price": Parameter(float, infinite=True)}

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        if "price" in given:
            return {}
        samples = tuner.shared(Samples)

        def rewards_of(prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            replay = samples.replay(samples.table_of(cls, [{"price": price} for price in prices]))
            # Each sample stayed within the capacity it met, so no queue belongs in its replay.
            ample = np.maximum(replay.capacities, replay.samples.load.max())
            return prices, replay._replace(capacities=ample).constant_rewards()

        link_price = tuner.scenario.backhaul.link_price or 0.01
        return {"price": _best_value(rewards_of, link_price * np.array(_PRICE_FACTORS), np.argmax)}

    def solve(self, H: np.ndarray) -> Solution:
        env, price = self.env, self.parameters["price"]
        free = math.floor(min(max(env.capacity - env.backlog, 0), env.n_sites * (env.n_sites - 1)))
        return forward_selection(
            H, links=free, price=price, antennas=env.antennas, serving=env.serving
        )
