"""The order of events in an interval: observe, solve, pay, advance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from mcpgym import _checks
from mcpgym.backhaul import settle
from mcpgym.envs.actions import Actions
from mcpgym.envs.episode import Episode
from mcpgym.envs.observations import Observer
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.solvers import Solvers
from mcpgym.envs.state import State
from mcpgym.scenario import Radio, Scenario


class Simulator:
    """`n` envs of one scenario. Only `start` and `advance` change them, and neither can refuse."""

    def __init__(self, scenario: Scenario, n: int, threads: int = 1) -> None:
        self.scenario, self.n, self.threads = scenario, n, threads
        self.radio = Radio(scenario.network, scenario.channel)
        self.actions = Actions(scenario.action_mode, scenario.cooperation, self.radio.n_sites)
        self.state = State(scenario, self.radio, n)
        self.solvers = Solvers(self.state)
        self.observer = Observer(self.state)
        self.episodes: dict[int, Episode] = {}

    def draw(self, rng: np.random.Generator, options: dict[str, Any] | None = None) -> Episode:
        """A new episode, for `start`. `options` are those of `reset`."""
        _checks.known_keys("reset option", options or {}, ["episode"])
        return Episode(self.scenario, self.radio, rng, (options or {}).get("episode"))

    def start(self, episodes: dict[int, Episode]) -> None:
        """Begin these episodes, by row."""
        for row, episode in episodes.items():
            self.episodes[row] = episode
            self.state.begin(row, episode)
        self._observe(list(episodes))

    def require_start(self) -> None:
        if len(self.episodes) < self.n:
            raise ResetNeeded("the env has no episode yet; call reset() first")

    def outcomes(self, actions: Sequence[Any] | np.ndarray) -> Outcomes:
        """What one action an env would achieve and cost."""
        return self.paid(self.solvers.solve(self.actions.decode_all(actions), self.threads))

    def paid(self, outcomes: Outcomes) -> Outcomes:
        """The same outcomes, with the backhaul's part filled in."""
        self.charge(outcomes.records)
        outcomes.records["reference_utility"] = self.state.reference_utility
        return outcomes

    def charge(self, records: np.ndarray) -> None:
        """Put each record's load on the present queue, and note what follows."""
        state = self.state
        records["capacity"] = state.capacity
        records["backlog"], records["overflow"], records["backhaul_cost"] = settle(
            self.scenario.backhaul,
            self.radio.n_sites,
            records["load"],
            state.backlog,
            state.capacity,
            records["regrouped"],
            records["signalling"],
        )

    def advance(self, outcomes: Outcomes, rows: list[int]) -> None:
        """Let the outcomes happen, and move the envs `rows` on to their next interval."""
        state = self.state
        state.backlog[:] = outcomes.records["backlog"]
        state.clusters[:] = outcomes.clusters
        state.warm = list(outcomes.warm)
        for row in rows:
            self.episodes[row].advance()
        self._observe(rows)

    def _observe(self, rows: list[int]) -> None:
        for row in rows:
            self.state.load(row, self.episodes[row])
        self.observer.update(np.array(rows, np.int64), self.threads if len(rows) > 1 else 1)
