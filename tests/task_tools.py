"""What the tests of several tasks share."""

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

import mcpgym

SITES, LINKS, CELL_FREE = "MCPSites-v0", "MCPLinks-v0", "MCPCellFree-v0"


def same(first, second):
    return data_equivalence(tuple(first), tuple(second), exact=True)


def without_masks_of_restarts(result):
    """A `SyncVectorEnv`'s result as a batch gives it: a restart is no step with figures of zero."""
    *outcome, infos = result
    if len(outcome) == 1:  # a reset
        return result
    played = infos["n_clusters"] > 0
    kept = ("_reference_utility", "_final_obs", "_final_info")
    masks = {key: infos[key] & played for key in infos if key.startswith("_") and key not in kept}
    return *outcome, infos | masks


def play(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


def random_channels(seed, steps, sites, antennas, users):
    """(steps, sites · antennas, users), with gains that are spread over 30 dB."""
    rng = np.random.default_rng(seed)
    amplitude = 10 ** rng.uniform(-0.5, 1, (sites, users)).repeat(antennas, axis=0)
    return amplitude * (rng.normal(size=(steps, sites * antennas, users, 2)) @ [1, 1j])


def uneven_trace(antennas=2):
    """Five sites without positions: one serves three users, one serves one, three serve nobody."""
    H = random_channels(0, 12, 5, antennas, 4)
    return mcpgym.ChannelTrace(H, antennas=antennas, serving=[3, 3, 0, 3])


class Model:
    n_sites, antennas, n_users = 4, 1, 6

    def episode(self, rng, steps):
        return mcpgym.ChannelTrace(random_channels(rng, steps, 4, 1, 6))


def squared_load(*, load, overflow, **_):
    return 0.02 * load**2 + overflow


SMALL = {"rings": 1}
SITE_LIST = [(0, 0), (700, 100), (200, 900), (-800, 300), (100, -600)]
VARIANTS = {
    "default": {},
    "antennas": {"network": SMALL | {"antennas": 3, "users_per_site": 2}},
    "handover": {"network": SMALL, "channel": {"speed_kmh": 300, "handover_hysteresis_db": 0}},
    "estimates": {
        "network": SMALL | {"antennas": 2},
        "channel": {"csi_error": 0.1, "csi_delay_steps": 2},
    },
    "fair": {"network": SMALL | {"wrap_around": True}, "utility": "proportional_fair"},
    "trace": {"channel": {"trace": uneven_trace(), "csi_error": 0.05, "csi_delay_steps": 1}},
    "gains": {"channel": {"trace": mcpgym.ChannelTrace(np.eye(3, 5) * 90 + 4, values="gains")}},
    "model": {"channel": {"model": Model()}},
    "site list": {"network": {"sites": SITE_LIST}, "backhaul": {"cost_model": squared_load}},
    "no queue": {"network": SMALL, "backhaul": {"capacity_per_site": np.inf}},
    "one site": {"network": {"rings": 0, "antennas": 2}},
    "pilots": {"network": SMALL, "channel": {"pilots": 3}},
    "cell-free": {
        "scenario": "cell-free-book",
        "network": {"sites": 7, "users": 5, "antennas": 2, "side_m": 200},
        "channel": {"pilots": 2},
    },
    "channel mode": {"network": SMALL, "observation_mode": "channel"},
}
