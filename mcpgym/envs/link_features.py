"""What the modes "global" and "channel" add, in the tasks whose links have bits."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym._numba import kernel
from mcpgym.algorithms.quantised.kernels import (
    Site,
    decode,
    link_gains,
    predictable_bits,
    site_utility,
)
from mcpgym.envs.observations import CHANNEL_BOUND, clip_features, feature_record
from mcpgym.envs.state import State

GLOBAL = feature_record(
    *(
        f"{name}_{setting}"
        for setting in ("alone", "given_last", "given_all")
        for name in ("gain", "predictable_bits")
    ),
    "site_gain_given_last",
    "site_gain_given_all",
)
_N_GLOBAL = GLOBAL.itemsize // 4


@kernel
def gain_feature(gain: float) -> float:
    return np.sqrt(max(gain, 0.0))


@kernel
def observe_links(
    site: Site, last: np.ndarray, valuations: np.ndarray, rows: np.ndarray, first: int
) -> None:
    """Set the GLOBAL features, from column `first` of the K `rows`. `last` are distortions."""
    exact, none = np.zeros(len(last)), np.full(len(last), np.inf)
    found = (decode(site, none), decode(site, last), decode(site, exact))
    gains = [link_gains(site, each, exact, valuations) for each in found]
    bits = [predictable_bits(site, each) for each in found]
    alone = site_utility(site, found[0], valuations)
    given_last = gain_feature(site_utility(site, found[1], valuations) - alone)
    given_all = gain_feature(site_utility(site, found[2], valuations) - alone)
    for k in range(len(last)):
        row = rows[k, first : first + _N_GLOBAL]
        x = row.view(GLOBAL)[0]
        x.gain_alone, x.predictable_bits_alone = gain_feature(gains[0][k]), bits[0][k] / 4
        x.gain_given_last = gain_feature(gains[1][k])
        x.predictable_bits_given_last = bits[1][k] / 4
        x.gain_given_all = gain_feature(gains[2][k])
        x.predictable_bits_given_all = bits[2][k] / 4
        x.site_gain_given_last, x.site_gain_given_all = given_last, given_all
        clip_features(row)


def with_network(
    space: spaces.Space[Any], state: State, shape: tuple[int, ...]
) -> spaces.Space[Any]:
    """In the mode "channel", the space with room for gains, candidates of `shape` and serving."""
    if not isinstance(space, spaces.Dict):
        return space
    n_sites, n_users = state.radio.n_sites, state.radio.n_users
    more: dict[str, Any] = {
        "gains": spaces.Box(0, CHANNEL_BOUND, (n_sites * n_users,)),
        "candidates": spaces.Box(0, max(n_sites - 1, 1), shape, np.int64),
        "serving": spaces.Box(0, max(n_sites - 1, 1), (n_users,), np.int64),
    }
    return spaces.Dict(dict(space.spaces) | more)


def show_network(
    observation: Any, gains: np.ndarray, sources: np.ndarray, serving: np.ndarray
) -> Any:
    """The observation with the entries that `with_network` made room for."""
    if isinstance(observation, dict):
        shown = np.log10(1 + np.sqrt(gains)).clip(0, CHANNEL_BOUND)
        observation["gains"] = shown.reshape(*gains.shape[:-2], -1).astype(np.float32)
        observation["candidates"], observation["serving"] = sources[..., 1:].copy(), serving.copy()
    return observation
