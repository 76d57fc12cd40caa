"""Episodes that come from a `ChannelTrace`: a recording's, or one that a user's model makes."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from mcpgym import _checks
from mcpgym.radio.geometry import Floats
from mcpgym.radio.pilots import dcc_sites
from mcpgym.radio.sources import EPISODE, Fading, Intervals, Known, random_stream
from mcpgym.traces import trace_values
from mcpgym.traces.extras import error_variances
from mcpgym.traces.stored import extras_of
from mcpgym.traces.trace import ChannelTrace

# Enough intervals to average the fading out of a long-term gain.
_AVERAGED_INTERVALS = 256
# How many episodes of a trace, and of a user's model, tell how its sites are coupled.
_SAMPLED_TRACE_EPISODES = 64
_SAMPLED_MODEL_EPISODES, _SAMPLED_MODEL_STEPS = 8, 16


class ChannelModel(Protocol):
    """What a channel model of your own must have. Give it as `channel={"model": model}`.

    Any object with these members will do. An optional attribute `sites_m` gives the positions of
    the sites in metres, of shape (n_sites, 2).
    """

    @property
    def n_sites(self) -> int:
        """The number of sites, the same in every episode."""

    @property
    def antennas(self) -> int:
        """The number of antennas at each site, the same in every episode."""

    @property
    def n_users(self) -> int:
        """The number of users, the same in every episode."""

    def episode(self, rng: np.random.Generator, steps: int) -> ChannelTrace:
        """Draw the channels of one episode.

        Args:
            rng: The episode's random numbers. Draw from it alone, so that a seed repeats the
                episode.
            steps: The number of steps wanted.

        Returns:
            A trace of one episode with `steps` intervals. Fewer intervals end the episode early.
            One more is used for the last observation, which otherwise repeats the last channel.
            The trace may have an `estimate` and its `error_covariance`.
        """


def long_term_gains(trace: ChannelTrace, episode: int, first: int = 0) -> Floats:
    """Mean power gains (N_B, N_U) over each site's antennas and the intervals from `first`."""
    values = trace.episode(episode)[0][first : first + _AVERAGED_INTERVALS]
    power = values if trace.gains_only else np.abs(values) ** 2
    return power.reshape(len(power), trace.n_sites, trace.antennas, -1).mean(axis=(0, 2))


def sample_gains(source: ChannelTrace | ChannelModel) -> Iterator[Floats]:
    """The long-term gains of some episodes, the same in every call."""
    if isinstance(source, ChannelTrace):
        count = min(source.n_episodes, _SAMPLED_TRACE_EPISODES)
        for episode in np.linspace(0, source.n_episodes - 1, count).astype(int).tolist():
            yield long_term_gains(source, episode)
    else:
        for seed in np.random.SeedSequence(0).spawn(_SAMPLED_MODEL_EPISODES):
            yield long_term_gains(draw_trace(source, seed, _SAMPLED_MODEL_STEPS), 0)


def choose_stretch(
    trace: ChannelTrace, seed: np.random.SeedSequence, steps: int, episode: int | None
) -> tuple[int, int]:
    """The episode to replay and the interval to start from.

    A recording with room for several runs of `steps` intervals is cut into that many, and the
    seed picks one; else all but the start of a long measurement would go unused.
    """
    if episode is not None:
        return _checks.integer("episode", episode, 0, trace.n_episodes - 1), 0
    rng = random_stream(seed, EPISODE)
    episode = int(rng.integers(trace.n_episodes))
    stretches = max(1, int(trace.lengths[episode]) // steps)
    return episode, steps * int(rng.integers(stretches))


def draw_trace(model: ChannelModel, seed: np.random.SeedSequence, steps: int) -> ChannelTrace:
    """One episode from the user's `model`, held to the sizes that it declares."""
    trace = model.episode(random_stream(seed, EPISODE), steps)
    if not isinstance(trace, ChannelTrace):
        raise TypeError(
            f"channel.model.episode returned a {type(trace).__name__}; "
            "return mcpgym.ChannelTrace(H, antennas=...)"
        )
    for name in ("antennas", "n_sites", "n_users", "n_episodes"):
        declared = 1 if name == "n_episodes" else getattr(model, name)
        if getattr(trace, name) != declared:
            raise ValueError(
                f"channel.model.episode returned a trace with {name}={getattr(trace, name)}, "
                f"where {declared} is needed; give H the axes (time, antenna, user) and the "
                "trace the model's antennas"
            )
    return trace


class Replay:
    """One episode of a trace. Past its end the last interval repeats.

    A trace of long-term gains needs `fading`, and if it has a single interval, lasts for any
    number of steps.

    Complex channels have the long-term gains that were recorded with them, or else their mean
    power. With an estimate, that is the estimate's mean power plus the present error variance,
    which needs no true channel and is never less than the error.
    """

    def __init__(
        self,
        trace: ChannelTrace,
        episode: int,
        first: int,
        steps: int,
        fading: Fading | None,
    ) -> None:
        self._trace, self._episode, self._next, self._fading = trace, episode, first, fading
        self._first = first
        recorded = int(trace.lengths[episode]) - first
        self.length = steps if trace.gains_only and recorded == 1 else min(steps, recorded)
        self.data_share = trace.data_share
        if trace.estimate is not None:
            estimates = trace.estimate[episode, first : first + min(recorded, _AVERAGED_INTERVALS)]
            self._mean_power = trace_values.power(estimates, trace.antennas).mean(axis=0)
        elif not trace.gains_only:
            self._mean_power = long_term_gains(trace, episode, first)

    def correlation(self, lag: int) -> float | Floats:
        """Of the fading over `lag` intervals. A complex trace has one for each site.

        A phase that turns alike at all antennas of a user's signal changes no SINR, and recordings
        often drift so. The product of one antenna's entry with another's conjugate is free of that
        phase, and its correlation is ρ². Each site averages it over the pairs that it is part of.
        """
        if self._fading is not None:
            return self._fading.correlation(lag)
        H = self._trace.episode(self._episode)[0][self._first :][: _AVERAGED_INTERVALS + lag]
        if not 0 < lag < len(H):
            return 1.0
        mean_power = np.mean(np.abs(H) ** 2, axis=0)
        H = H / np.sqrt(np.where(mean_power > 0, mean_power, 1.0))

        def over_pairs(entries: np.ndarray) -> Floats:
            others = entries.sum(axis=1, keepdims=True) - entries
            by_antenna = (entries * others.conj()).real.sum(axis=(0, 2))
            return by_antenna.reshape(self._trace.n_sites, -1).sum(axis=1)

        power = np.abs(H) ** 2
        together = over_pairs(H[lag:] * H[:-lag].conj())
        apart = (over_pairs(power[lag:]) + over_pairs(power[:-lag])) / 2
        squared = np.divide(together, apart, out=np.ones_like(apart), where=apart > 0)
        return np.sqrt(np.clip(squared, 0.0, 1.0))

    def take(self, count: int) -> Intervals:
        """The next `count` intervals, in fresh arrays."""
        values, serving = self._trace.episode(self._episode)
        times = np.minimum(np.arange(self._next, self._next + count), len(values) - 1)
        self._next += count
        values, serving = np.ascontiguousarray(values[times]), np.ascontiguousarray(serving[times])
        if self._fading is not None:
            amplitude = np.sqrt(values)
            return Intervals(self._fading.apply(amplitude), amplitude, serving, None)
        gains, errors = self._extra("gains", times), self._extra("error_covariance", times)
        if errors is None:
            gains = self._mean_power[np.newaxis] if gains is None else gains
            return Intervals(values, np.sqrt(gains), serving, None)
        variance = error_variances(errors)
        gains = self._mean_power + variance if gains is None else gains
        rows = gains.shape[1] // self._trace.n_sites  # of `gains`, for each site
        pilot, dcc = self._extra("pilot", times), None
        if pilot is not None:
            site_gains = gains.reshape(count, -1, rows, gains.shape[2]).mean(axis=2)
            dcc = dcc_sites(site_gains, serving, pilot)
        estimates = self._extra("estimate", times)
        known = Known(estimates, variance.repeat(rows, axis=1), errors, pilot, dcc)
        return Intervals(values, np.sqrt(gains), serving, None, known=known)

    def _extra(self, name: str, times: np.ndarray) -> Any:
        """One of the trace's extras at these times, in a fresh array. None if it is absent."""
        if (array := extras_of(self._trace).get(name)) is None:
            return None
        in_episode = array[self._episode % len(array)]
        return in_episode[times % len(in_episode)]
