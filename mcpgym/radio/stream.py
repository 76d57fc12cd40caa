"""One episode's channel and what is known of it, handed out a few intervals at a time."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mcpgym.radio.geometry import Complexes, Floats
from mcpgym.radio.layout import Layout
from mcpgym.radio.pilots import Pilots
from mcpgym.radio.sources import KNOWLEDGE, Intervals, Known, complex_normal, random_stream

# A block is long enough to spread Python's overhead, and small enough to stay in the cache.
_BLOCK_ENTRIES = 2**14
_BLOCK_INTERVALS = 32


@dataclass(frozen=True, eq=False)
class Block:
    """T consecutive intervals, in fresh C-contiguous arrays.

    Attributes:
        H: the true channel, (T, N_A, N_U), for unit noise and transmit power.
        H_known: what the network knows of it; `H` itself under perfect knowledge.
        amplitude: the root of the long-term gains, (T or 1, N_B or N_A, N_U).
        error_variance: of each link's estimate before any delay, in the shape of `amplitude`.
            None if the estimate has no error. Where there is an `error_covariance`, a site's
            row is the mean of its diagonal.
        serving: each user's site, (T, N_U).
        users_m: positions, (T, N_U, 2); None unless the channel is simulated.
        error_covariance: of H − H_known at each site, (T or 1, N_B, N_U, A, A).
        pilot: each user's pilot, (T, N_U).
        dcc: whether a site is one of a user's DCC sites, (T, N_B, N_U).

    The last three are None without pilots, but a trace with an estimate has `error_covariance`.
    """

    H: Complexes
    H_known: Complexes
    amplitude: Floats
    error_variance: Floats | None
    serving: NDArray[np.int64]
    users_m: Floats | None
    error_covariance: Complexes | None = None
    pilot: NDArray[np.int64] | None = None
    dcc: NDArray[np.bool_] | None = None


class Source(Protocol):
    """The true channel of one episode: a simulation or a replay."""

    def correlation(self, lag: int) -> float | Floats:
        """Of the fading over `lag` intervals: one number, or one for each site."""

    def take(self, count: int) -> Intervals:
        """The next `count` intervals, in fresh arrays."""


class Knowledge:
    """Turns the true channel into the known one.

    With ε = `csi_error` and a link's long-term gain g, the estimate is

        Ĥ = (1 − ε) H + sqrt(ε (1 − ε) g) n,    n ~ CN(0, 1), new in every interval.

    That is the MMSE estimate of a Rayleigh channel from a noisy pilot: the error H − Ĥ has
    variance ε g and is uncorrelated with Ĥ. Interval t knows the estimate of interval
    max(t − `csi_delay_steps`, 0).
    """

    def __init__(
        self, seed: np.random.SeedSequence, csi_error: float, csi_delay_steps: int
    ) -> None:
        self._error = csi_error
        self._rng = random_stream(seed, KNOWLEDGE)
        self._recent: deque[Complexes] = deque(maxlen=csi_delay_steps + 1)

    def of(self, truth: Intervals) -> Known:
        """The known channel in the intervals that follow those of the last call."""
        estimates = (1 - self._error) * truth.H
        if self._error:
            antennas_per_row = truth.H.shape[1] // truth.amplitude.shape[1]
            spread = math.sqrt(self._error * (1 - self._error)) * truth.amplitude
            noise = complex_normal(self._rng, truth.H.shape)
            estimates += spread.repeat(antennas_per_row, axis=1) * noise
        known = np.empty_like(estimates)
        for t, estimate in enumerate(estimates):
            self._recent.append(estimate)
            known[t] = self._recent[0]
        return Known(known, self._error * truth.amplitude**2 if self._error else None)


class Stream:
    """The intervals of an episode of `length` steps, and one more for its last observation.

    `entries` is the size of one interval's H. Without `knowledge`, the network knows the estimate
    that the source has recorded, or else the true channel.

    Attributes:
        layout: the sites of this episode.
        data_share: the share of the samples that carry data and no pilot.
    """

    def __init__(
        self,
        source: Source,
        layout: Layout,
        knowledge: Knowledge | Pilots | None,
        length: int,
        entries: int,
        data_share: float = 1.0,
    ) -> None:
        self.source, self.layout, self.length = source, layout, length
        self.data_share = knowledge.data_share if isinstance(knowledge, Pilots) else data_share
        self._knowledge = knowledge
        self._block = min(max(_BLOCK_ENTRIES // entries, 1), _BLOCK_INTERVALS)
        self._left = length + 1

    def next_block(self, intervals: int | None = None) -> Block:
        """The next `intervals` (default: a number that suits the network), or all that are left."""
        count = min(intervals or self._block, self._left)
        if count == 0:
            raise IndexError(f"all {self.length + 1} intervals of this episode have been read")
        truth = self.source.take(count)
        self._left -= count
        known = self._knowledge.of(truth) if self._knowledge else truth.known or Known(truth.H)
        return Block(
            H=truth.H,
            amplitude=truth.amplitude,
            serving=truth.serving,
            users_m=truth.users_m,
            **known._asdict(),
        )
