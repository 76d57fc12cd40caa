"""The random course of one episode, which no action and no solver can change."""

from typing import Any, NamedTuple

import numpy as np

from mcpgym.backhaul import Capacities
from mcpgym.scenario import Radio, Scenario


class Setting(NamedTuple):
    """The options that an episode is played under, and what follows from them."""

    scenario: Scenario
    radio: Radio
    initial_memory: Any  # of the task's receivers
    n_queues: int


class Episode:
    """Channels, capacities and the scheme's seed, each from a random stream of its own."""

    def __init__(
        self, setting: Setting, rng: np.random.Generator, index: int | None = None
    ) -> None:
        self.setting, scenario, radio = setting, setting.scenario, setting.radio
        channel, capacity, scheme = np.random.SeedSequence(int(rng.integers(2**63))).spawn(3)
        self._stream = radio.start(channel, scenario.episode_steps, index)
        self.length: int = self._stream.length
        self._capacities = Capacities(
            scenario.backhaul,
            radio.n_sites // setting.n_queues,
            setting.n_queues,
            np.random.default_rng(capacity),
        )
        # One for the whole episode, so that sites regroup only when the channel gives them cause.
        self.scheme_seed = int(np.random.default_rng(scheme).integers(2**31))
        self.elapsed = 0
        self._next_block()

    def _next_block(self) -> None:
        self.block, self.offset = self._stream.next_block(), 0
        self._block_capacities = self._capacities.take(len(self.block.H))

    @property
    def over(self) -> bool:
        return self.elapsed == self.length

    @property
    def users_m(self) -> np.ndarray | None:
        return None if self.block.users_m is None else self.block.users_m[self.offset]

    @property
    def capacity(self) -> np.ndarray:
        """Of each queue in the present interval."""
        return self._block_capacities[self.offset]

    @property
    def amplitude(self) -> np.ndarray:
        """The root of the present long-term gains, with a row for each site or each antenna."""
        return self.block.amplitude[self.offset % len(self.block.amplitude)]

    def correlation(self, lag: int) -> float | np.ndarray:
        """Of the fading over `lag` intervals: one number, or one for each site."""
        return self._stream.source.correlation(lag)

    def advance(self) -> None:
        """Move on to the next interval, which is `block` at `offset`."""
        if self.offset + 1 == len(self.block.H):
            self._next_block()
        else:
            self.offset += 1
        self.elapsed += 1
