"""What the other levels of each entry of an action would have earned. Training learns from this.

An *entry* is one number of a multidiscrete action: a site's λ in MCPSites-v0, and the bits of one
link in MCPLinks-v0. Each entry is varied by itself, while all others stay as the action has them.
"""

from typing import Any, NamedTuple

import numpy as np

from mcpgym.backhaul import settle
from mcpgym.envs.simulator import Simulator


class Alternatives(NamedTuple):
    """The outcome of each of the L levels of each of the E entries, in n envs."""

    reward: np.ndarray  # (n, E, L) the env's, but for a constant of the entry
    backlog: np.ndarray  # (n, E, L) that is left in the entry's queue
    capacity: np.ndarray  # (n, E, 1) of that queue
    sites_per_queue: np.ndarray  # (n, 1, 1)


def alternatives(simulator: Simulator, actions: Any) -> Alternatives:
    """For one sound multidiscrete action an env, before it is played. Signalling is not priced."""
    simulator.require_start()
    queues, levels = simulator.queues, np.reshape(actions, (len(actions), -1)).astype(np.int64)
    effects = simulator.receivers.level_effects(levels, simulator.threads)
    queue = np.where(queues.counts[:, None] > 1, effects.sender, 0)
    chosen_load = np.take_along_axis(effects.load, levels[..., None], axis=2)[..., 0]
    found = Alternatives(
        reward=np.empty(effects.load.shape),
        backlog=np.empty(effects.load.shape),
        capacity=np.take_along_axis(queues.capacity, queue, axis=1)[..., None],
        sites_per_queue=(queues.n_sites // queues.counts)[:, None, None],
    )
    for row, own in enumerate(queue):
        from_others = np.bincount(own, chosen_load[row])[own] - chosen_load[row]
        found.backlog[row], _, cost = settle(
            simulator.options_of(row).scenario.backhaul,
            found.sites_per_queue[row].item(),
            np.maximum(from_others, 0)[:, None] + effects.load[row],
            queues.backlog[row, own, None],
            found.capacity[row],
        )
        found.reward[row] = effects.utility[row] - cost
    return found
