"""What the env hands to a renderer."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcpgym.radio.square import Square

_ROUNDING = 1e-9  # a demand that just fills its sender may lose this much


@dataclass(frozen=True)
class Setup:
    """What stays the same in all frames of an episode."""

    scenario: Any  # the episode's
    steps: int  # the episode's length
    stops_at: int | None  # the last step that will be played, if that is known
    layout_m: np.ndarray  # (N_B, 2) where to draw the sites
    to_scale: bool  # whether those are real positions
    square: Square | None  # of a cell-free network
    antennas: int
    n_users: int
    buffer: float  # of one queue, in streams
    shared_queue: bool  # one queue for the network, and not one for each sender

    @property
    def excess_name(self) -> str:
        """The word for load that does not fit a queue."""
        return "cut" if self.scenario.backhaul.overflow == "cut" else "overflow"


class QueueStep(NamedTuple):
    """The last step of each queue, in streams. `backlog` is what the step left."""

    load: np.ndarray
    capacity: np.ndarray
    backlog: np.ndarray
    overflow: np.ndarray


@dataclass(frozen=True)
class Frame:
    """The last step of an episode; ``W`` and ``info`` are None before the first.

    ``users_m`` is (N_U, 2), or None where users have no position. ``history`` maps "load",
    "capacity", "backlog" and "overflow" to the network's total, in streams, for each step so far.
    """

    step: int
    users_m: np.ndarray | None
    serving: np.ndarray
    average_rates: np.ndarray  # (N_U,) running averages, with this step's rates
    candidates: np.ndarray | None  # (agents, K), in a task that has them
    W: np.ndarray | None
    info: dict[str, Any] | None
    queues: QueueStep
    history: dict[str, np.ndarray]


def links_between(
    W: np.ndarray, serving: np.ndarray, clusters: np.ndarray, antennas: int
) -> np.ndarray:
    """(links, 2) pairs (a, b) of sites in different clusters, where b uses the antennas of a."""
    users, senders = np.nonzero((W != 0).reshape(len(W), -1, antennas).any(axis=2))
    used = np.zeros((len(clusters), len(clusters)), dtype=bool)
    used[senders, serving[users]] = True
    return np.argwhere(used & (clusters[:, None] != clusters))


def links_with_bits(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """(agents, K) each: the candidates, and the bits that they sent. 0 is no link."""
    assert frame.candidates is not None
    return frame.candidates, frame.info["bits"] if frame.info else np.zeros(frame.candidates.shape)


def cut_load(info: dict[str, Any]) -> np.ndarray:
    """(N_B,): the load that each sender was asked for and did not send, where links have bits."""
    cut = info["sender_demand"] - info["sender_load"]
    return np.where(cut > _ROUNDING, cut, 0.0)


def excess_load(setup: Setup, frame: Frame) -> np.ndarray:
    """What did not fit each queue, where links have bits: it overflowed, or it was cut."""
    if frame.info is None:
        return frame.queues.overflow
    cut = cut_load(frame.info)
    return frame.queues.overflow + (cut.sum() if setup.shared_queue else cut)


def has_users(setup: Setup, frame: Frame) -> np.ndarray:
    """(N_B,): whether each site serves anybody."""
    return np.bincount(frame.serving, minlength=len(setup.layout_m)) > 0
