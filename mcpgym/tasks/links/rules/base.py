"""What the baselines of MCPLinks-v0 share: the last links, the queues and their prices."""

from typing import cast

import numpy as np

from mcpgym.backhaul import link_load, scarcity
from mcpgym.baselines.parameters import Parameter
from mcpgym.baselines.playing import PlayedBaseline
from mcpgym.envs.single import simulator_of
from mcpgym.tasks.links.env import MCPLinksEnv
from mcpgym.tasks.links.receivers import LinksReceivers

# The charge for congestion: its size, its growth with the backlog, and its power of `scarcity`.
PRICE = Parameter(float, tried=(0, *(float(f"{0.17 * 1.4**k:.2g}") for k in range(-12, 15))))
GROWTH = Parameter(float, tried=(0, 0.025, 0.05, 0.1, 0.2, 0.35, 0.6, 1, 2, 4, 8, 16))
SCARCITY = Parameter(float, high=10, tried=(0, 0.3, 0.6, 0.9, 1.2, 1.5, 2, 2.5, 3))
# A factor on the gains that a rule expects of its links.
GAIN_SCALE = Parameter(
    float, tried=(0.1, 0.2, 0.3, 0.42, 0.56, 0.75, 1, 1.3, 1.8, 2.5, 4, 8, 16, 32)
)


class LinksBaseline(PlayedBaseline):
    """A rule that reads the links and queues of its env."""

    env: MCPLinksEnv

    def last_levels(self) -> np.ndarray:
        """(N_B, K): the level that each link was asked at in the last interval, before any cut."""
        asked = self._receivers.links[0]["asked_bits"]
        return np.searchsorted(self.env.episode_scenario.backhaul.bits, asked)

    def level_loads(self) -> np.ndarray:
        """(levels,): the load of a link at each level."""
        return link_load(self.env.episode_scenario.backhaul.bits)

    def queue_of_links(self) -> np.ndarray:
        """(N_B, K): the queue that each link passes."""
        candidates = self.env.candidates
        return candidates if self.sites_per_queue() == 1 else np.zeros_like(candidates)

    def sites_per_queue(self) -> int:
        """How many senders share a queue."""
        return self.env.n_sites // len(self.env.capacity)

    def scarcity(self) -> np.ndarray:
        """Of each queue: 1 at the default median capacity of 3 streams a site, 0 if unlimited."""
        return scarcity(self.env.capacity / self.sites_per_queue())

    def caution(self) -> float:
        """That of `trust`. Parameters that release 1.1.0 stored have none."""
        return self.parameters.get("caution", 0.0)

    def room(self) -> np.ndarray:
        """Of each queue: the most load that it takes without overflowing."""
        queues = self._receivers.queues
        return queues.shown(queues.room())

    @property
    def _receivers(self) -> LinksReceivers:
        return cast(LinksReceivers, simulator_of(self.env).receivers)
