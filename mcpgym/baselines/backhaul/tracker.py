"""The baseline that follows the queue and never sees the channel."""

from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym.baselines.backhaul.samples import Samples
from mcpgym.baselines.backhaul.search import SHADOW_PRICE
from mcpgym.baselines.backhaul.tables import Queue, regrouped
from mcpgym.baselines.base import BACKHAUL_ID, Baseline, Knowledge, Parameters
from mcpgym.baselines.parameters import Number
from mcpgym.baselines.tuning import Tuner, climb

_MARGIN = Number(
    tried=(0.5, 0.55, 0.6, 0.67, 0.74, 0.8, 0.87, 0.93, 1.0, 1.07, 1.15, 1.25, 1.35, 1.5)
)
_DRAIN = Number(tried=(0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.2))


class Tracker(Baseline):
    """Follows capacity and backlog, knowing only each action's mean utility and load."""

    name = "tracker"
    env_ids = (BACKHAUL_ID,)
    knows = Knowledge.QUEUE
    parameter_types = {"shadow_price": SHADOW_PRICE, "margin": _MARGIN, "drain": _DRAIN}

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
        efficient = _efficient(means)
        means = {key: row[efficient] for key, row in means.items()}
        replay = replay.among(efficient).affordable()

        def reward(values: Parameters) -> float:
            return replay.reward(lambda queue, _table, _before: _scores(values, queue, means))

        axes = {"shadow_price": SHADOW_PRICE, "drain": _DRAIN, "margin": _MARGIN}
        grid = {key: number.tried for key, number in axes.items() if key not in given}
        best = climb(reward, grid, {"shadow_price": 0.0, "margin": 1.0, "drain": 1.0, **given})
        return {**best, "actions": {key: row.tolist() for key, row in means.items()}}

    def decide(self) -> Any:
        env, means = self.env, self._means
        queue = Queue(self.scenario.backhaul, env.n_sites, env.backlog, env.capacity)
        best = _scores(self.parameters, queue, means).argmax()
        return env.encode_action(float(means["lam"][best]), int(means["n_clusters"][best]))


def _scores(parameters: Parameters, queue: Queue, means: dict[str, np.ndarray]) -> np.ndarray:
    """The score of `lookahead`, from each action's mean outcome.

    ``margin`` scales the expected load, which leaves room for its fluctuation, and ``drain`` is
    the share of the backlog that the policy tries to clear in one interval.
    """
    queue = queue._replace(backlog=parameters["drain"] * np.asarray(queue.backlog))
    load = parameters["margin"] * means["load"]
    left, cost = queue.charge(load, means["regrouped"], means["signalling"])
    return means["utility"] - cost - parameters["shadow_price"] * left


def _efficient(means: dict[str, np.ndarray]) -> np.ndarray:
    """The actions that no other beats in utility and in every cost at once, by rising load."""
    costs = np.array([means["load"], -means["utility"], means["regrouped"], means["signalling"]]).T
    kept: list[int] = []
    for action in np.lexsort(costs.T[::-1]):
        if not (costs[kept] <= costs[action]).all(axis=1).any():
            kept.append(action)
    return np.array(kept)
