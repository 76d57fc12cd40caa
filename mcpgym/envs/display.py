"""Remembers what one env of a batch has to show."""

from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym import _checks
from mcpgym.backhaul import Terms, queue_interval
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.task import Task
from mcpgym.rendering import MODES, Frame, QueueStep, Renderer, Setup


class Display:
    """Feeds a Renderer, which it builds for the first picture. Idle without a render mode."""

    def __init__(self, task: Task, simulator: Simulator, row: int, mode: str | None) -> None:
        self._task, self._simulator, self._row = task, simulator, row
        self._mode = None if mode is None else _checks.choice("render_mode", mode, MODES)
        # Set before the first picture, this fixes the time axis. Otherwise the axis grows, since
        # an env is not told of a wrapper or a loop that stops it early.
        self.stops_at: int | None = None
        self._renderer: Renderer | None = None
        self._drawn_for: tuple[Any, ...] = ()  # what a `Setup` depends on
        self._totals: list[list[float]] = []  # for each step, the fields of a `QueueStep`

    def restart(self) -> None:
        """Call after an episode has begun."""
        if self._mode is None:
            return
        self._totals = []
        episode = self._simulator.episodes[self._row]
        backhaul, n_queues = (
            episode.options.scenario.backhaul,
            self._simulator.queues.counts[self._row],
        )
        options = (backhaul.buffer_per_site, backhaul.bits, backhaul.topology, backhaul.overflow)
        drawn_for = (episode.length, episode.layout, options)
        if self._drawn_for != drawn_for:
            self.close()
            self._drawn_for = drawn_for
        averages = self._simulator.state.utility.averages[self._row].copy()
        self._keep(averages, None, None, QueueStep(*np.zeros((len(QueueStep._fields), n_queues))))

    def record(self, outcomes: Outcomes) -> None:
        """Call before the env advances, while users and queues are as the step met them."""
        if self._mode is None:
            return
        info, queues = outcomes.info(self._row), self._simulator.queues
        self._totals.append([info[name] for name in QueueStep._fields])
        load, backlog, capacity = (
            amounts[self._row, : queues.counts[self._row]].copy()
            for amounts in (outcomes.queue_load, queues.backlog, queues.capacity)
        )
        left, overflow, _ = queue_interval(self._terms(), load, backlog, capacity, 0, 0)
        utility = self._simulator.state.utility
        averages = utility.averages_after(self._row, outcomes.arrays["user_rates"])
        self._keep(averages, outcomes.W[self._row], info, QueueStep(load, capacity, left, overflow))

    def _terms(self) -> Terms:
        return Terms(*self._simulator.queues.terms.item(self._row))

    def _keep(
        self,
        averages: np.ndarray,
        W: np.ndarray | None,
        info: dict[str, Any] | None,
        queues: QueueStep,
    ) -> None:
        simulator, row = self._simulator, self._row
        users = (simulator.episodes[row].users_m, simulator.state.serving[row].copy(), averages)
        self._scene = (*users, simulator.receivers.candidates(row), W, info, queues)
        if self._mode == "human":
            self.render()

    def _setup(self) -> Setup:
        episode = self._simulator.episodes[self._row]
        scenario, radio = episode.options
        return Setup(
            scenario=scenario,
            steps=episode.length,
            stops_at=self.stops_at,
            layout_m=episode.layout.drawn_m,
            to_scale=episode.layout.sites_m is not None,
            square=episode.layout.square,
            antennas=radio.antennas,
            n_users=radio.n_users,
            buffer=self._terms().buffer,
            shared_queue=self._simulator.queues.is_shared(scenario.backhaul),
        )

    def render(self) -> Any:
        if self._mode is None:
            gym.logger.warn('render() needs a mode: gym.make(..., render_mode="rgb_array")')
            return None
        if self._renderer is None:
            self._renderer = Renderer(
                self._mode, self._task.text(self._setup()), self._task.picture
            )
        names = QueueStep._fields
        history = dict(zip(names, np.reshape(self._totals, (-1, len(names))).T, strict=True))
        return self._renderer.draw(Frame(len(self._totals), *self._scene, history))

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
