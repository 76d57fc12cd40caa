"""What links are worth on the whole known channel."""

from typing import cast

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.linear import members
from mcpgym.algorithms.quantised.kernels import decode, gather_site, link_gains
from mcpgym.algorithms.quantised.plain import distortion
from mcpgym.envs.single import simulator_of
from mcpgym.tasks.links.beliefs import Beliefs
from mcpgym.tasks.links.env import MCPLinksEnv
from mcpgym.tasks.links.receivers import LinksReceivers
from mcpgym.tasks.links.rules.trust import trusted_valuations


class KnownGains:
    """The `Gains` that the env's equalizers expect, as far as they are paid, times `scale`."""

    def __init__(
        self, env: MCPLinksEnv, levels: np.ndarray, scale: float = 1.0, caution: float = 0.0
    ) -> None:
        receivers = cast(LinksReceivers, simulator_of(env).receivers)
        users = (receivers.state.serving[0], trusted_valuations(receivers, caution))
        self._network = (receivers.beliefs, env.antennas, *users, float(scale))
        self._distortions = distortion(env.episode_scenario.backhaul.bits)
        self.table = np.zeros((*levels.shape, len(self._distortions)))
        self.update(levels, np.ones(env.n_sites, bool))

    def update(self, levels: np.ndarray, sites: np.ndarray) -> None:
        _fill(*self._network, self._distortions, levels, sites, self.table)


@kernel
def _fill(
    beliefs: Beliefs,
    antennas: int,
    serving: np.ndarray,
    valuations: np.ndarray,
    scale: float,
    distortions: np.ndarray,
    levels: np.ndarray,
    sites: np.ndarray,
    table: np.ndarray,
) -> None:
    for site, sources in enumerate(beliefs.sources[0]):
        if not sites[site]:
            continue
        users = members(serving, site)
        local = gather_site(beliefs.H[0], beliefs.R[0], antennas, sources, users)
        found = decode(local, distortions[levels[site]])
        for level in range(1, len(distortions)):
            at_level = np.full(levels.shape[1], distortions[level])
            for k, gain in enumerate(link_gains(local, found, at_level, valuations)):
                table[site, k, level] = scale * gain
