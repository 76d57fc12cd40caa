"""One episode's channel, handed out a few intervals at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcpgym.radio.geometry import Complexes, Floats
from mcpgym.radio.knowledge import Knowledge
from mcpgym.radio.sources import Source

# A block is long enough to spread Python's overhead, and small enough to stay in the cache.
_BLOCK_ENTRIES = 2**14
_BLOCK_INTERVALS = 32


@dataclass(frozen=True, eq=False)
class Block:
    """T consecutive intervals, in fresh C-contiguous arrays.

    Attributes:
        H: the true channel, (T, N_A, N_U), for unit noise and transmit power.
        H_known: what the network knows of it; `H` itself under perfect knowledge.
        serving: each user's site, (T, N_U).
        users_m: positions, (T, N_U, 2); None unless the channel is simulated.
    """

    H: Complexes
    H_known: Complexes
    serving: NDArray[np.int64]
    users_m: Floats | None


class Stream:
    """The intervals of an episode of `length` steps, and one more for its last observation.

    `entries` is the size of one interval's H.
    """

    def __init__(
        self, source: Source, knowledge: Knowledge | None, length: int, entries: int
    ) -> None:
        self.length = length
        self._source = source
        self._knowledge = knowledge
        self._block = min(max(_BLOCK_ENTRIES // entries, 1), _BLOCK_INTERVALS)
        self._left = length + 1

    def next_block(self, intervals: int | None = None) -> Block:
        """The next `intervals` (default: a number that suits the network), or all that are left."""
        count = min(intervals or self._block, self._left)
        if count == 0:
            raise IndexError(f"all {self.length + 1} intervals of this episode have been read")
        truth = self._source.take(count)
        self._left -= count
        known = truth.H if self._knowledge is None else self._knowledge.of(truth)
        return Block(truth.H, known, truth.serving, truth.users_m)
