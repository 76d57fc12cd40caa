"""What the env hands to a renderer."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Frame:
    """The last step of an episode; ``W`` and ``info`` are None before the first.

    ``users_m`` is (N_U, 2), or None where users have no position. ``history`` maps "load",
    "capacity" and "backlog" to one value, in links, for each step so far.
    """

    step: int
    users_m: np.ndarray | None
    serving: np.ndarray
    W: np.ndarray | None
    info: dict[str, Any] | None
    history: dict[str, np.ndarray]


def links_between(
    W: np.ndarray, serving: np.ndarray, clusters: np.ndarray, antennas: int
) -> np.ndarray:
    """(links, 2) pairs (a, b) of sites in different clusters, where b uses the antennas of a."""
    users, senders = np.nonzero((W != 0).reshape(len(W), -1, antennas).any(axis=2))
    used = np.zeros((len(clusters), len(clusters)), dtype=bool)
    used[senders, serving[users]] = True
    return np.argwhere(used & (clusters[:, None] != clusters))
