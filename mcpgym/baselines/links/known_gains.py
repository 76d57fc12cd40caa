"""What links are worth on the whole known channel."""

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.linear import covariance, members
from mcpgym.algorithms.quantised.kernels import decode, gather_site, link_gains
from mcpgym.algorithms.quantised.plain import distortion
from mcpgym.envs import MCPLinksEnv


class KnownGains:
    """The `Gains` that the env's equalizers expect, times `scale`."""

    def __init__(self, env: MCPLinksEnv, levels: np.ndarray, scale: float = 1.0) -> None:
        scenario, (H, error_power) = env.episode_scenario, env.belief
        R = covariance(H) + np.diag(error_power)
        sources = np.column_stack([np.arange(env.n_sites), env.candidates])
        fair = scenario.utility == "proportional_fair"
        self._network = (H, R, env.antennas, sources, env.serving, fair, float(scale))
        self._distortions = distortion(scenario.backhaul.bits)
        self.table = np.zeros((*levels.shape, len(self._distortions)))
        self.update(levels, np.ones(env.n_sites, bool))

    def update(self, levels: np.ndarray, sites: np.ndarray) -> None:
        _fill(*self._network, self._distortions, levels, sites, self.table)


@kernel
def _fill(
    H: np.ndarray,
    R: np.ndarray,
    antennas: int,
    sources: np.ndarray,
    serving: np.ndarray,
    fair: bool,
    scale: float,
    distortions: np.ndarray,
    levels: np.ndarray,
    sites: np.ndarray,
    table: np.ndarray,
) -> None:
    for site in range(len(sites)):
        if not sites[site]:
            continue
        local = gather_site(H, R, antennas, sources[site], members(serving, site))
        found = decode(local, distortions[levels[site]])
        for level in range(1, len(distortions)):
            at_level = np.full(levels.shape[1], distortions[level])
            for k, gain in enumerate(link_gains(local, found, at_level, fair)):
                table[site, k, level] = scale * gain
