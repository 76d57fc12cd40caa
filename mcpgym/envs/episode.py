"""The random course of one episode, which no action and no solver can change."""

from typing import Any, NamedTuple

import numpy as np

from mcpgym.backhaul import Capacities
from mcpgym.scenario import Radio, Scenario

# Weights shrink with ρ. They must not vanish, since only their direction decides the rate.
_LEAST_CORRELATION = 1e-3


class EpisodeOptions(NamedTuple):
    """The options that an episode is played under, and the source of its channels."""

    scenario: Scenario
    radio: Radio


class Episode:
    """Channels, capacities and the scheme's seed, each from a random stream of its own.

    Attributes:
        layout: where its sites stand.
        data_share: the share of the samples that carry data and no pilot.
        neighbours: what the task's receivers made of that.
    """

    neighbours: Any = None

    def __init__(
        self, options: EpisodeOptions, n_queues: int, rng: np.random.Generator, index: int | None
    ) -> None:
        self.options, (scenario, radio) = options, options
        channel, capacity, scheme = np.random.SeedSequence(int(rng.integers(2**63))).spawn(3)
        self._stream = radio.start(channel, scenario.episode_steps, index)
        self.length, self.layout = self._stream.length, self._stream.layout
        self.data_share = self._stream.data_share
        self._capacities = Capacities(
            scenario.backhaul,
            radio.n_sites // n_queues,
            n_queues,
            np.random.default_rng(capacity),
        )
        # One for the whole episode, so that sites regroup only when the channel gives them cause.
        self.scheme_seed = int(np.random.default_rng(scheme).integers(2**31))
        self.elapsed = self._estimate_age = 0
        self._correlation: float | np.ndarray = 1.0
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

    @property
    def error_variance(self) -> np.ndarray | float:
        """Of each link's present estimate before any delay, in the shape of `amplitude`."""
        errors = self.block.error_variance
        return 0.0 if errors is None else errors[self.offset % len(errors)]

    @property
    def error_covariance(self) -> np.ndarray | None:
        """(N_B, N_U, A, A) of the present estimate, if the rates that it achieves are paid."""
        errors = self.block.error_covariance
        return None if errors is None else errors[self.offset % len(errors)]

    @property
    def estimate_correlation(self) -> float | np.ndarray:
        """ρ, between the present fading and that of the estimate: one number, or one a site."""
        age = min(self.elapsed, self.options.scenario.channel.csi_delay_steps)
        if age != self._estimate_age:
            correlation = self._stream.source.correlation(age)
            magnitude = np.maximum(np.abs(correlation), _LEAST_CORRELATION)
            self._estimate_age, self._correlation = age, np.copysign(magnitude, correlation)
        return self._correlation

    def advance(self) -> None:
        """Move on to the next interval, which is `block` at `offset`."""
        if self.offset + 1 == len(self.block.H):
            self._next_block()
        else:
            self.offset += 1
        self.elapsed += 1
