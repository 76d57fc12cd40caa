"""Baselines whose prices clear: each queue's price follows the requests until they fit.

A queue's cost has a kink where its load meets the capacity. Against that cost, the first requests
would take the capacity and keep out better ones. So the cost is first smoothed, which makes the
price rise steadily with the load, and then sharpened in stages.
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mcpgym.backhaul import settle
from mcpgym.baselines.base import Knowledge
from mcpgym.baselines.parameters import Parameter
from mcpgym.scenario import Radio, Scenario
from mcpgym.scenario.channel import imperfectly_known
from mcpgym.tasks.links.rules import market
from mcpgym.tasks.links.rules.base import GAIN_SCALE, GROWTH, PRICE, SCARCITY, LinksBaseline
from mcpgym.tasks.links.rules.known_gains import KnownGains
from mcpgym.tasks.links.rules.predicted_gains import MEMORY, PredictedGains
from mcpgym.tasks.links.rules.trust import CAUTION, caution_grid

# Whether a decision begins with every link at its highest level, and not with the last links.
# That is slower, but it keeps links that pay only together, as they do with several antennas.
_RESTART = Parameter(bool, high=1, tried=(False, True))
# How far each stage smooths a queue's price, in streams for each of its senders.
_SMOOTHING = (1.25, 0.75, 0.25)
# The largest link is at most this many steps of the table of costs.
_FINEST_STEPS = 12


class Clearing(LinksBaseline):
    """A subclass says what links are worth.

    Attributes:
        changes_per_link: in one stage, a site makes at most this many changes for each candidate.
    """

    parameter_types = {
        "price": PRICE,
        "growth": GROWTH,
        "scarcity": SCARCITY,
        "gain_scale": GAIN_SCALE,
        "caution": CAUTION,
        "restart": _RESTART,
    }
    start = {
        "price": 0.33,
        "growth": 0.1,
        "scarcity": 0.6,
        "gain_scale": 1,
        "caution": 1,
        "restart": False,
    }
    changes_per_link: ClassVar[float]

    @classmethod
    def grid(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        # With one antenna a site, a restart doubles the time and gains next to nothing.
        one_antenna = Radio(scenario.network, scenario.channel).antennas == 1
        grid = super().grid(scenario) | caution_grid(scenario)
        return {**grid, **({"restart": (False,)} if one_antenna else {})}

    def gains(self, levels: np.ndarray) -> market.Gains:
        """What links are worth in the present interval, beginning with these."""
        raise NotImplementedError

    def decide(self) -> np.ndarray:
        levels, loads, queues = self.last_levels(), self.level_loads(), self.queue_of_links()
        if not levels.size:
            return levels.ravel()
        step = max(loads[1:].min(), loads.max() / _FINEST_STEPS)
        most_load = np.bincount(queues.ravel()).max() * loads.max()
        costs = self.queue_costs(step * np.arange(np.ceil(most_load / step) + 1))
        widths = [round(links * self.sites_per_queue() / step) for links in _SMOOTHING]
        routes = market.Routes(queues, loads / step)
        rounds = max(round(self.changes_per_link * levels.shape[1]), 4)
        if self.parameters["restart"]:
            levels[:], rounds = len(loads) - 1, max(rounds, levels.shape[1])
        market.bargain(self.gains(levels), levels, routes, _stages(costs, widths), rounds)
        return levels.ravel()

    def queue_costs(self, loads: np.ndarray) -> np.ndarray:
        """(queues, loads): this interval's cost, and a charge for the backlog that it leaves.

        Load that is cut costs nothing, but takes bits from other links. It is charged as backlog.
        """
        env, given, senders = self.env, self.parameters, self.sites_per_queue()
        backhaul, carried = env.episode_scenario.backhaul, loads
        if backhaul.overflow == "cut":
            carried = np.minimum(loads, self.room()[:, None])
        left, _, cost = settle(
            backhaul, senders, carried, env.backlog[:, None], env.capacity[:, None]
        )
        left = left + (loads - carried)
        price = given["price"] * self.scarcity()[:, None] ** given["scarcity"]
        return cost + price * left * (1 + given["growth"] * left / senders)


def _stages(costs: np.ndarray, widths: list[int]) -> list[np.ndarray]:
    """`costs` with its slopes averaged twice over ± each of `widths` steps, and then itself."""
    from scipy.ndimage import uniform_filter1d

    stages = []
    for width in widths:
        slopes = np.diff(costs)
        for _ in range(2):
            slopes = uniform_filter1d(slopes, 2 * width + 1, mode="nearest")
        stages.append(np.column_stack([np.zeros(len(costs)), slopes.cumsum(axis=1)]))
    return [*stages, costs]


class Auction(Clearing):
    """The predicted gains of `posted-price`, at prices that clear."""

    name = "auction"
    knows = Knowledge.LOCAL_AND_REQUESTS
    parameter_types = Clearing.parameter_types | {"memory": MEMORY}
    start = {**Clearing.start, "memory": 0.3}
    changes_per_link = 0.25

    def gains(self, levels: np.ndarray) -> market.Gains:
        given = self.parameters
        return PredictedGains(
            self.env, levels, given["memory"], given["gain_scale"], self.caution()
        )


class Search(Clearing):
    """The gains on the known channel, at prices that clear."""

    name = "search"
    knows = Knowledge.KNOWN_CHANNEL
    changes_per_link = 4

    @classmethod
    def grid(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        # Only under imperfect knowledge do the rates paid differ from those expected.
        exact = {} if imperfectly_known(scenario.channel) else {"gain_scale": (1,)}
        return {**super().grid(scenario), **exact}

    def gains(self, levels: np.ndarray) -> market.Gains:
        return KnownGains(self.env, levels, self.parameters["gain_scale"], self.caution())
