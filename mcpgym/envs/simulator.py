"""The order of events in an interval, for a batch of envs. One env is a batch of 1.

A task gives the simulator its parts. A "row" is the place of one env in the batch's arrays.
"""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from mcpgym import _checks
from mcpgym.algorithms.solution import Solution
from mcpgym.envs.episode import Episode, Setting
from mcpgym.envs.observations import Observer
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.queues import Queues
from mcpgym.envs.state import State
from mcpgym.scenario import Radio


class Actions(Protocol):
    """The action space, and what its points stand for."""

    space: spaces.Space[Any]

    def decode_all(self, actions: Any) -> Any:
        """One action an env, as the task's receivers take them. Refuses a bad one."""


class Receivers(Protocol):
    """The sites at work: from decoded actions to equalizers, rates and loads."""

    def initial_memory(self, radio: Radio) -> Any:
        """What they know when an episode on this network begins."""

    def begin(self, row: int, memory: Any) -> None:
        """Forget the last episode of an env."""

    def prepare(self, rows: np.ndarray, threads: int) -> None:
        """Work out what any action on the new intervals needs, and `State.reference_utility`."""

    def receive(self, decisions: Any, threads: int) -> Outcomes:
        """What the decisions achieve, and how they load the queues. Changes no state."""

    def adopt(self, solution: Solution) -> Outcomes:
        """The same for a user's own equalizer, in a batch of one."""

    def remember(self, outcomes: Outcomes) -> None:
        """Keep what later intervals need of the outcomes that happened."""


@dataclass
class Simulator:
    """Only `start` and `advance` change the envs, and neither can refuse."""

    state: State
    actions: Actions
    receivers: Receivers
    queues: Queues
    observer: Observer
    threads: int
    episodes: dict[int, Episode] = field(default_factory=dict)

    def __post_init__(self) -> None:
        scenario, radio = self.state.scenario, self.state.radio
        self._setting = Setting(scenario, radio, self.receivers.initial_memory(radio))

    def draw(self, rng: np.random.Generator, options: dict[str, Any] | None = None) -> Episode:
        """A new episode, for `start`. `options` are those of `reset`."""
        _checks.known_keys("reset option", options or {}, ["episode"])
        return Episode(self._setting, rng, (options or {}).get("episode"))

    def start(self, episodes: dict[int, Episode]) -> None:
        """Begin these episodes, by row."""
        for row, episode in episodes.items():
            self.episodes[row] = episode
            self.state.begin(row, episode)
            self.queues.begin(row, episode.setting.scenario.backhaul)
            self.receivers.begin(row, episode.setting.initial_memory)
        self._enter_interval(list(episodes))

    def require_start(self) -> None:
        if len(self.episodes) < self.state.n:
            raise ResetNeeded("the env has no episode yet; call reset() first")

    def outcomes(self, actions: Any) -> Outcomes:
        """What one action an env would achieve and cost."""
        decisions = self.actions.decode_all(actions)
        return self.queues.charge(self.receivers.receive(decisions, self.threads))

    def advance(self, outcomes: Outcomes, rows: list[int]) -> None:
        """Let the outcomes happen, and move the envs `rows` on to their next interval."""
        self.queues.backlog[:] = outcomes.queue_backlog
        self.receivers.remember(outcomes)
        for row in rows:
            self.episodes[row].advance()
        self._enter_interval(rows)

    def _enter_interval(self, rows: list[int]) -> None:
        for row in rows:
            episode = self.episodes[row]
            self.state.load(row, episode)
            self.queues.capacity[row] = episode.capacities[episode.elapsed]
        indices, threads = np.array(rows, np.int64), self.threads if len(rows) > 1 else 1
        self.receivers.prepare(indices, threads)
        self.observer.update(indices, threads)
