"""The random course of one episode, which no action and no solver can change."""

from typing import Any, NamedTuple

import numpy as np

from mcpgym.backhaul import draw_capacities
from mcpgym.scenario import Radio, Scenario


class Setting(NamedTuple):
    """The options that an episode is played under, and what follows from them."""

    scenario: Scenario
    radio: Radio
    initial_memory: Any  # of the task's receivers


class Episode:
    """Channels, capacities and the scheme's seed, each from a random stream of its own."""

    def __init__(
        self, setting: Setting, rng: np.random.Generator, index: int | None = None
    ) -> None:
        self.setting, scenario, radio = setting, setting.scenario, setting.radio
        channel, capacity, scheme = np.random.SeedSequence(int(rng.integers(2**63))).spawn(3)
        self._stream = radio.start(channel, scenario.episode_steps, index)
        self.length: int = self._stream.length
        self.capacities = draw_capacities(
            scenario.backhaul, radio.n_sites, self.length + 1, np.random.default_rng(capacity)
        )
        # One for the whole episode, so that sites regroup only when the channel gives them cause.
        self.scheme_seed = int(np.random.default_rng(scheme).integers(2**31))
        self.elapsed = 0
        self.block = self._stream.next_block()
        self.offset = 0

    @property
    def over(self) -> bool:
        return self.elapsed == self.length

    @property
    def users_m(self) -> np.ndarray | None:
        return None if self.block.users_m is None else self.block.users_m[self.offset]

    def advance(self) -> None:
        """Move on to the next interval, which is `block` at `offset`."""
        if self.offset + 1 == len(self.block.H):
            self.block, self.offset = self._stream.next_block(), -1
        self.elapsed += 1
        self.offset += 1
