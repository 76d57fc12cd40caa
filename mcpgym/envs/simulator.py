"""The order of events in an interval, for a batch of envs. One env is a batch of 1.

A task gives the simulator its parts. A "row" is the place of one env in the batch's arrays.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from mcpgym import _checks
from mcpgym.envs.actions import Actions
from mcpgym.envs.episode import Episode, EpisodeOptions
from mcpgym.envs.observations import Observer
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.queues import Queues
from mcpgym.envs.receivers import Receivers
from mcpgym.envs.state import State
from mcpgym.scenario import Radio, Scenario, load_scenario


@dataclass
class Simulator:
    """Only `start` and `advance` change the envs, and neither can refuse.

    Attributes:
        differences: (simulator, decisions, their outcomes) -> (n, agents). If it is set, outcomes
            have its result as the array "difference_rewards".
    """

    state: State
    actions: Actions
    receivers: Receivers
    queues: Queues
    observer: Observer
    threads: int
    episodes: dict[int, Episode] = field(default_factory=dict)
    differences: Callable[["Simulator", Any, Outcomes], np.ndarray] | None = None

    def __post_init__(self) -> None:
        self._usual = EpisodeOptions(self.state.scenario, self.state.radio)
        self._usual_neighbours = self.receivers.neighbours(self.state.radio.layout)

    def options_of(self, row: int) -> EpisodeOptions:
        """Those of an env's present episode, or before the first, those of the scenario."""
        return self.episodes[row].options if row in self.episodes else self._usual

    def neighbours_of(self, row: int) -> Any:
        """Likewise."""
        return self.episodes[row].neighbours if row in self.episodes else self._usual_neighbours

    def draw(
        self, rngs: dict[int, np.random.Generator], options: Mapping[str, Any] | None = None
    ) -> dict[int, Episode]:
        """A new episode for each of these rows, for `start`. `options` are those of `reset`."""
        changes = reset_options(options)
        _checks.known_keys("reset option", changes, ["episode", "channel", "backhaul"])
        index = changes.pop("episode", None)
        chosen = self._changed_options(changes) if changes else self._usual
        states = [(rng.bit_generator, rng.bit_generator.state) for rng in rngs.values()]
        try:
            return {row: self._episode(chosen, rng, index) for row, rng in rngs.items()}
        except Exception:  # a refused reset must not change the episodes that follow
            for generator, state in states:
                generator.state = state
            raise

    def _episode(self, options: EpisodeOptions, rng: np.random.Generator, index: Any) -> Episode:
        episode = Episode(options, self.queues.count(options.scenario.backhaul), rng, index)
        episode.neighbours = self._usual_neighbours
        if episode.layout is not self.state.radio.layout:
            episode.neighbours = self.receivers.neighbours(episode.layout)
        return episode

    def _changed_options(self, changes: dict[str, Any]) -> EpisodeOptions:
        usual, scenario = self._usual, load_scenario(self._usual.scenario, **changes)
        radio = Radio(scenario.network, scenario.channel) if "channel" in changes else usual.radio
        sizes, usual_sizes = _sizes(scenario, radio), _sizes(usual.scenario, usual.radio)
        for name, size in sizes.items():
            if size != usual_sizes[name]:
                raise ValueError(
                    f"the reset options give {size} {name} where this env has {usual_sizes[name]}, "
                    "and an episode cannot change the spaces; make another env for them"
                )
        return EpisodeOptions(scenario, radio)

    def start(self, episodes: dict[int, Episode]) -> None:
        """Begin these episodes, by row."""
        try:
            for row, episode in episodes.items():
                self.episodes[row] = episode
                self.state.begin(row, episode)
                self.actions.begin(row, episode.options.scenario.backhaul)
                self.queues.begin(row, episode.options.scenario.backhaul)
                self.receivers.begin(row, episode)
            self._enter_interval(list(episodes))
        except BaseException:  # such as Ctrl-C while a kernel compiles
            self.episodes.clear()  # what is half done must not be played on
            raise

    def before_first_step(self) -> Outcomes:
        """The `info` of `reset`: a step's keys, with zeros for all that no action has decided."""
        outcomes = self.receivers.blank()
        outcomes.records["reference_utility"] = self._reference_utility
        outcomes.records["converged"] = True
        return outcomes

    def require_start(self) -> None:
        if len(self.episodes) < self.state.n:
            raise ResetNeeded("the env has no episode yet; call reset() first")

    def outcomes(self, actions: Any) -> Outcomes:
        """What one action an env would achieve and cost."""
        decisions = self.actions.decode_all(actions)
        outcomes = self.settle(self.receivers.receive(decisions, self.threads))
        if self.differences is not None:
            outcomes.arrays["difference_rewards"] = self.differences(self, decisions, outcomes)
        return outcomes

    def settle(self, outcomes: Outcomes) -> Outcomes:
        """The same outcomes, with what their rates are worth and what their loads cost."""
        records, envs = outcomes.records, outcomes.env
        records["utility"] = self.state.utility.pay(envs, outcomes.arrays["user_rates"])
        records["reference_utility"] = self._reference_utility[envs]
        return self.queues.charge(outcomes)

    def advance(self, outcomes: Outcomes, rows: list[int]) -> None:
        """Let the outcomes happen, and move the envs `rows` on to their next interval."""
        try:
            self.queues.backlog[:] = outcomes.queue_backlog
            self.receivers.remember(outcomes)
            self.state.utility.advance(np.array(rows, np.int64), outcomes.arrays["user_rates"])
            for row in rows:
                self.episodes[row].advance()
            self._enter_interval(rows)
        except BaseException:  # as in `start`
            self.episodes.clear()
            raise

    def _enter_interval(self, rows: list[int]) -> None:
        for row in rows:
            episode = self.episodes[row]
            self.state.load(row, episode)
            self.queues.capacity[row] = episode.capacity
        indices, threads = np.array(rows, np.int64), self.threads if len(rows) > 1 else 1
        self.receivers.prepare(indices, threads)
        alone = self.state.truth.reference_rates
        self._reference_utility = self.state.utility.pay(self.receivers.all_envs, alone)
        self.observer.update(indices, threads)


def reset_options(options: Any) -> dict[str, Any]:
    """A copy of the `options` of a `reset`."""
    try:
        return dict(options or {})
    except (TypeError, ValueError):
        raise ValueError(
            f"options={options!r} must be a dict, such as {{'channel': {{'speed_kmh': 30}}}}"
        ) from None


def _sizes(scenario: Scenario, radio: Radio) -> dict[str, int]:
    """What the spaces depend on, of all that channel and backhaul options can change."""
    return {
        "sites": radio.n_sites,
        "antennas a site": radio.antennas,
        "users": radio.n_users,
        "levels of backhaul.bits": len(scenario.backhaul.bits),
    }
