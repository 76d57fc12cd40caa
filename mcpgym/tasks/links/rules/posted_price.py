"""Each site buys the links whose predicted gain exceeds the price that their sender posts."""

from collections.abc import Sequence

import gymnasium as gym
import numpy as np

from mcpgym.backhaul import settle
from mcpgym.baselines.base import Knowledge
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.scenario import Scenario
from mcpgym.tasks.links.rules import market
from mcpgym.tasks.links.rules.base import GAIN_SCALE, GROWTH, PRICE, SCARCITY, LinksBaseline
from mcpgym.tasks.links.rules.predicted_gains import MEMORY, PredictedGains
from mcpgym.tasks.links.rules.trust import CAUTION, caution_grid

# A feedback above 10 could make the markup overflow.
_FEEDBACK = Parameter(float, high=10, tried=(0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.7, 1, 1.5, 2))
# The share of a markup's logarithm that lasts from one interval to the next.
_PERSISTENCE = 0.95
# Bounds the logarithm of load over capacity, which is infinite without a limit on capacity.
_LARGEST_MISS = 3.0
# A link that takes all of 1 + its queue's capacity pays this share more for congestion.
_BULK_SURCHARGE = 0.7


class PostedPrice(LinksBaseline):
    """A link's predicted gain at each resolution, less a price that follows its sender's queue."""

    name = "posted-price"
    knows = Knowledge.LOCAL
    parameter_types = {
        "price": PRICE,
        "growth": GROWTH,
        "scarcity": SCARCITY,
        "feedback": _FEEDBACK,
        "memory": MEMORY,
        "gain_scale": GAIN_SCALE,
        "caution": CAUTION,
    }
    start = {
        "price": 0.17,
        "growth": 0.6,
        "scarcity": 1.2,
        "feedback": 0.3,
        "memory": 0.45,
        "gain_scale": 1,
        "caution": 1,
    }

    @classmethod
    def grid(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        return super().grid(scenario) | caution_grid(scenario)

    def __init__(self, env: gym.Env, parameters: Parameters) -> None:
        super().__init__(env, parameters)
        # The markups that held before an interval, by its number and the links that led to it.
        self._earlier_markups: dict[tuple[int, bytes], np.ndarray] = {}

    def decide(self) -> np.ndarray:
        env, levels, given = self.env, self.last_levels(), self.parameters
        if not levels.size:
            return levels.ravel()
        now, last_load = (env.elapsed, levels.tobytes()), self._last_queue_load()
        earlier = self._earlier_markups.get(now, np.zeros(levels.shape))
        markup = self._markup(earlier, last_load) if env.elapsed else earlier

        gains = PredictedGains(env, levels, given["memory"], given["gain_scale"], self.caution())
        market.buy(gains, levels, self._prices(markup, last_load), rounds=levels.shape[1])
        # Asking twice changes nothing, and no markup outlives the run of steps that it came from.
        self._earlier_markups = {now: earlier, (env.elapsed + 1, levels.tobytes()): markup}
        return levels.ravel()

    def _last_queue_load(self) -> np.ndarray:
        """(N_B, K). A site works out that of a shared queue from the senders that it can see."""
        env, candidates = self.env, self.env.candidates
        load = self.level_loads()[self.last_levels()]
        seen = np.bincount(candidates.ravel(), load.ravel(), env.n_sites)[candidates]
        if self.sites_per_queue() > 1:
            seen[:] = seen.mean(axis=1, keepdims=True) * env.n_sites
        return seen

    def _markup(self, earlier: np.ndarray, last_load: np.ndarray) -> np.ndarray:
        """(N_B, K), a logarithm. It rises while a queue's load exceeds its capacity."""
        senders, capacity = self.sites_per_queue(), self.env.capacity[self.queue_of_links()]
        miss = np.log(senders + last_load) - np.log(senders + capacity)
        step = self.parameters["feedback"] * miss.clip(-_LARGEST_MISS, _LARGEST_MISS)
        return _PERSISTENCE * earlier + step

    def _prices(self, markup: np.ndarray, last_load: np.ndarray) -> np.ndarray:
        """(N_B, K, levels): what the load costs by itself, and a charge for congestion."""
        env, given = self.env, self.parameters
        queues, loads = self.queue_of_links(), self.level_loads()
        backlog = env.backlog / self.sites_per_queue()
        posted = given["price"] * self.scarcity() ** given["scarcity"]
        posted *= 1 + given["growth"] * backlog
        capacity = env.capacity[queues]
        bulk = 1 + _BULK_SURCHARGE * loads / (1 + capacity[..., None])
        congestion = (posted[queues] * np.exp(markup))[..., None] * bulk
        return loads * (self._load_price(last_load, capacity)[..., None] + congestion)

    def _load_price(self, last_load: np.ndarray, capacity: np.ndarray) -> np.ndarray:
        """(N_B, K): what one more unit of load costs while it fits into the capacity."""
        backhaul = self.env.episode_scenario.backhaul
        if backhaul.cost_model is None:
            return np.full(capacity.shape, backhaul.link_price)
        states = np.stack([np.minimum(last_load, capacity).clip(1), capacity.clip(1)], axis=2)
        distinct, which = np.unique(states.reshape(-1, 2), axis=0, return_inverse=True)
        load, room = distinct.T
        less, more = settle(backhaul, self.sites_per_queue(), [load - 1, load], 0.0, room)[2]
        return (more - less)[which].reshape(capacity.shape)
