"""Baselines that score many actions in every interval and take the best."""

import functools
from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym.baselines.base import Aim, Baseline, Knowledge, charges_signalling
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.baselines.replay import Queue, Table, pair_bits, regrouped
from mcpgym.baselines.tuning import Tuner, climb, tune_on_grid
from mcpgym.scenario.channel import imperfectly_known
from mcpgym.tasks.backhaul.env import MCPBackhaulEnv
from mcpgym.tasks.backhaul.rules.grid import grid_actions, sweep_grid
from mcpgym.tasks.backhaul.rules.samples import Samples

# In steps of 10 %: utility is nearly linear in load, so a price a little off costs much.
_SHADOW_PRICE = Parameter(float, tried=(0.0, *np.geomspace(0.004, 4.0, 73).round(4).tolist()))
_MARGINS = (0.5, 0.55, 0.6, 0.67, 0.74, 0.8, 0.87, 0.93, 1.0, 1.07, 1.15, 1.25, 1.35, 1.5)
_DRAINS = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.2)
_MARGIN, _DRAIN = Parameter(float, tried=_MARGINS), Parameter(float, tried=_DRAINS)
_TRUSTS = tuple(tenths / 10 for tenths in range(11))


def scores(
    parameters: Parameters, queue: Queue, table: Table, before: np.ndarray | None
) -> np.ndarray:
    """Each candidate's reward now, less ``shadow_price`` times the backlog it leaves.

    An equalizer looks better on the estimate it was made for than it does on the true channel, so
    under imperfect knowledge the utility counts as ``trust`` times itself plus ``correction``,
    or less a ``price`` for each stream of load.
    """
    utility, sent = table.utility, parameters.get("signalling", 0)
    if "correction" in parameters:
        utility = parameters.get("trust", 1.0) * utility + parameters["correction"]
    if "price" in parameters:
        utility = utility - parameters["price"] * table.load
    return queue.scores(parameters, utility, table.load, regrouped(before, table.pairs), sent)


def best_candidate(parameters: Parameters, env: MCPBackhaulEnv, table: Table) -> int:
    """The row of `table` with the highest of the `scores` in the env's present interval."""
    backhaul, last = env.episode_scenario.backhaul, env.solution
    before = None if last is None else pair_bits(last.clusters, backhaul)
    queue = Queue(backhaul, env.n_sites, env.backlog, env.capacity)
    return int(scores(parameters, queue, table, before).argmax())


class OneStep(Baseline):
    """The best reward now, whatever that leaves in the queue."""

    name = "one-step"
    env: MCPBackhaulEnv
    knows = Knowledge.KNOWN_CHANNEL
    aim = Aim.VALUE
    keeps_to_grid = True
    shares_sweeps = True

    def __init__(self, env: gym.Env, parameters: Parameters) -> None:
        super().__init__(env, parameters)
        lams = self.scenario.cooperation.lam_grid
        self._lam, self._n_clusters = grid_actions(lams, self.env.n_sites)

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        """What a search must know beyond its sweep, given its ``trust`` in the estimate."""
        known = {}
        if charges_signalling(tuner.scenario) and tuner.shared(Samples).signalling.any():
            known["signalling"] = tuner.shared(Samples).signalling.tolist()
        if imperfectly_known(tuner.scenario.channel):
            table = tuner.shared(Samples).grid
            shortfall = table.true_utility - given.get("trust", 1.0) * table.utility
            known["correction"] = shortfall.mean(axis=(0, 1)).tolist()
        return known

    def decide(self) -> Any:
        env = self.env
        table = self.shared_sweep(lambda: sweep_grid(env, truth=False), env.elapsed)
        best = best_candidate(self.parameters, env, table)
        return env.encode_action(float(self._lam[best]), int(self._n_clusters[best]))


class Lookahead(OneStep):
    """The best reward now, less a shadow price on the backlog that is left."""

    name = "lookahead"
    parameter_types = {"shadow_price": _SHADOW_PRICE}

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        grid, start = {}, dict(given)
        if "shadow_price" not in given:
            grid["shadow_price"], start["shadow_price"] = _SHADOW_PRICE.tried, 0.0
        if imperfectly_known(tuner.scenario.channel):
            grid["trust"], start["trust"] = _TRUSTS, 1.0
        if not grid:
            return OneStep.tune(tuner, given)
        samples = tuner.shared(Samples)
        replay = samples.replay(samples.grid, samples.signalling).affordable()

        def reward(values: Parameters) -> float:
            return replay.reward(functools.partial(scores, values | OneStep.tune(tuner, values)))

        best = tune_on_grid(climb, reward, grid, start, cls.parameter_types)
        return best | OneStep.tune(tuner, best)


class Tracker(Baseline):
    """Follows capacity and backlog, knowing only each action's mean utility and load."""

    name = "tracker"
    env: MCPBackhaulEnv
    knows = Knowledge.QUEUE
    aim = Aim.VALUE
    parameter_types = {"shadow_price": _SHADOW_PRICE, "margin": _MARGIN, "drain": _DRAIN}

    def __init__(self, env: gym.Env, parameters: Parameters) -> None:
        super().__init__(env, parameters)
        self._means = {key: np.array(row) for key, row in parameters["actions"].items()}

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        replay, lam, n_clusters = tuner.shared(Samples).actions
        pairs = replay.samples.pairs
        changes = regrouped(pairs[:, :-1], pairs[:, 1:]) + np.zeros((1, 1, len(lam)))
        means = {
            "lam": lam,
            "n_clusters": n_clusters,
            "utility": replay.samples.true_utility.mean(axis=(0, 1)),
            "load": replay.samples.load.mean(axis=(0, 1)),
            "regrouped": changes.mean(axis=(0, 1)),
            "signalling": replay.signalling,
        }
        efficient = _undominated_actions(means)
        means = {key: row[efficient] for key, row in means.items()}
        replay = replay.among(efficient).affordable()

        def reward(values: Parameters) -> float:
            return replay.reward(lambda queue, _table, _before: _mean_scores(values, queue, means))

        axes = {"shadow_price": _SHADOW_PRICE, "drain": _DRAIN, "margin": _MARGIN}
        grid = {key: number.tried for key, number in axes.items() if key not in given}
        start = {"shadow_price": 0.0, "margin": 1.0, "drain": 1.0, **given}
        best = tune_on_grid(climb, reward, grid, start, axes)
        return {**best, "actions": {key: row.tolist() for key, row in means.items()}}

    def decide(self) -> Any:
        env, means = self.env, self._means
        queue = Queue(env.episode_scenario.backhaul, env.n_sites, env.backlog, env.capacity)
        best = _mean_scores(self.parameters, queue, means).argmax()
        return env.encode_action(float(means["lam"][best]), int(means["n_clusters"][best]))


def _mean_scores(parameters: Parameters, queue: Queue, means: dict[str, np.ndarray]) -> np.ndarray:
    """The score of `lookahead`, from each action's mean outcome.

    ``margin`` scales the expected load, which leaves room for its fluctuation, and ``drain`` is
    how much of the backlog the policy tries to clear in one interval. It may exceed 1.
    """
    queue = queue._replace(backlog=parameters["drain"] * np.asarray(queue.backlog))
    load = parameters["margin"] * means["load"]
    return queue.scores(parameters, means["utility"], load, means["regrouped"], means["signalling"])


def _undominated_actions(means: dict[str, np.ndarray]) -> np.ndarray:
    """The actions that no other beats in utility and in every cost at once, by rising load."""
    costs = np.array([means["load"], -means["utility"], means["regrouped"], means["signalling"]]).T
    kept: list[int] = []
    for action in np.lexsort(costs.T[::-1]):
        if not (costs[kept] <= costs[action]).all(axis=1).any():
            kept.append(action)
    return np.array(kept)
