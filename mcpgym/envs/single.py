"""The Gymnasium form of every task."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from mcpgym import _checks
from mcpgym.algorithms.solution import Solution
from mcpgym.envs.display import Display
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.spec import EpisodeSpec
from mcpgym.envs.state import State
from mcpgym.envs.task import Task
from mcpgym.rendering import FPS, MODES
from mcpgym.scenario import Scenario, scenario_of_task
from mcpgym.traces.stored import record
from mcpgym.traces.trace import ChannelTrace

T = TypeVar("T")


class overridable(Generic[T]):
    """A property that a subclass may assign to, as it could before the name was ours."""

    def __init__(self, getter: Callable[[Any], T]) -> None:
        self.fget, self.__doc__ = getter, getter.__doc__

    def __get__(self, env: Any, owner: type | None = None) -> T:
        return self if env is None else self.fget(env)  # type: ignore[return-value]


class Simulated:
    """What the single and the batched form share."""

    task: ClassVar[Task]
    _simulator: Simulator
    _spec: EnvSpec | None = None

    @property
    def scenario(self) -> Scenario:
        """The options that the env was made with."""
        return self._simulator.state.scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        raise AttributeError(
            "an env's scenario cannot be replaced; make a new env, or change one episode with "
            "reset(options={'channel': {...}, 'backhaul': {...}})"
        )

    @overridable
    def feature_names(self) -> tuple[str, ...]:
        """The name of each entry along the last axis of the observation, or of its "summary"."""
        return self._simulator.observer.feature_names

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of how the env was made, with the true length of its episodes."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        steps = self._simulator.state.radio.longest_episode(self.scenario.episode_steps)
        self._spec = spec and EpisodeSpec.of(spec, steps)


class SingleEnv(Simulated, gym.Env[Any, Any]):
    """One env of a task. Each task's subclass describes its actions, observations and reward."""

    metadata = {"render_modes": list(MODES), "render_fps": FPS}
    _acts_by_gains = False  # whether the long-term gains decide what an action means

    def __init__(
        self, scenario: Any = None, *, render_mode: str | None = None, **overrides: Any
    ) -> None:
        state = State(scenario_of_task(self.task.id, scenario, overrides), 1)
        self._simulator = self.task.simulator(state, 1)
        self._display = Display(self.task, self._simulator, 0, render_mode)
        self._last: Outcomes | None = None
        radio = state.radio
        self.n_sites, self.antennas, self.n_users = radio.n_sites, radio.antennas, radio.n_users
        self.render_mode = render_mode
        self.action_space = self._simulator.actions.space
        self.observation_space = self._simulator.observer.space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode. `info` has a step's keys, with zeros for all that an action decides.

        Args:
            seed: decides the drop, the fading and the capacity.
            options: "channel" and "backhaul" change those options for this episode, as in
                `{"channel": {"snr_db": 0}}`. On a trace, "episode" picks one by its index.
        """
        if seed is not None:
            seed = _checks.integer("seed", seed, 0)
        rng = self.np_random if seed is None else seeding.np_random(seed)[0]
        episodes = self._simulator.draw({0: rng}, options)
        super().reset(seed=seed)
        self._np_random = rng
        self._simulator.start(episodes)
        self._last = None
        self._display.restart()
        return self._simulator.observer.observation(0), self._simulator.before_first_step().info(0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one interval. An action that is refused leaves the env as it was.

        Args:
            action: a point of `action_space`. A task whose step runs a scheme also takes a
                `Solution` of your own.

        Returns:
            The observation, the reward, `terminated` (always False), `truncated` and `info`.
        """
        simulator = self._simulator
        self._last = outcomes = self._outcomes(action)
        self._display.record(outcomes)
        simulator.advance(outcomes, [0])
        observation, reward = simulator.observer.observation(0), outcomes.rewards.item()
        return observation, reward, False, simulator.episodes[0].over, outcomes.info(0)

    def preview(self, action: Any) -> tuple[float, dict[str, Any]]:
        """The reward and `info` that `step(action)` would return. Changes no state.

        Like the step, it is paid on the true channel. Under `csi_error` or `csi_delay_steps` no
        fair policy can know that, so a policy should use `sweep` or `H_known` there.
        """
        outcomes = self._outcomes(action)
        return outcomes.rewards.item(), outcomes.info(0)

    def _outcomes(self, action: Any) -> Outcomes:
        simulator = self._started
        if simulator.episodes[0].over:
            raise ResetNeeded(
                f"the episode ended after {self.elapsed} steps; call reset(), or make the env "
                "with a larger episode_steps (and on a trace, a longer recording)"
            )
        if isinstance(action, Solution):
            return simulator.settle(simulator.receivers.adopt(action))
        return simulator.outcomes([action])

    def record_episode(self, seed: int) -> ChannelTrace:
        """The channels of the episode that `reset(seed=seed)` begins. Changes no state.

        An estimate from pilots or from a trace is kept, with its error covariance and overhead.
        """
        rng = seeding.np_random(_checks.integer("seed", seed, 0))[0]
        episode = self._simulator.draw({0: rng})[0]
        intervals = []
        while not episode.over:
            intervals.append((episode.block, episode.offset))
            episode.advance()
        return record(intervals, episode.layout, episode.data_share, with_gains=self._acts_by_gains)

    def render(self) -> Any:
        """The last step: an RGB array, text, or None when a window shows it."""
        self._simulator.require_start()
        return self._display.render()

    def close(self) -> None:
        self._display.close()

    @property
    def _started(self) -> Simulator:
        self._simulator.require_start()
        return self._simulator

    @property
    def H(self) -> np.ndarray:
        """(N_A, N_U): the true channel that the next action will meet."""
        return self._present("H")

    @property
    def H_known(self) -> np.ndarray:
        """(N_A, N_U): the network's estimate of `H`. A fair policy reads this, and not `H`."""
        return self._present("H_known")

    @overridable
    def error_covariance(self) -> np.ndarray | None:
        """(N_B, N_U, A, A): that of `H` − `H_known` at each site, where the error counts as noise.

        That is with pilots, or with an estimate of your own. Otherwise it is None.
        """
        return self._present("error_covariance")

    @overridable
    def pilot(self) -> np.ndarray | None:
        """(N_U,): the pilot that each user sends, from 0. None without pilots."""
        return self._present("pilot")

    @overridable
    def dcc(self) -> np.ndarray | None:
        """(N_B, N_U): whether a site is one of a user's DCC sites. None without pilots.

        Those are its master, and each site at which it is the strongest user on its pilot.
        """
        return self._present("dcc")

    @overridable
    def average_rates(self) -> np.ndarray:
        """(N_U,): each user's running average rate. From 1, a step moves it 5 % of the way."""
        return self._started.state.utility.averages[0].copy()

    @overridable
    def weights(self) -> np.ndarray:
        """(N_U,): what a little more rate for each user is worth to the utility, at its average."""
        return self._started.state.utility.weights()[0]

    def _present(self, name: str) -> Any:
        """A copy of the present interval's entry in a field of the episode's block."""
        episode = self._started.episodes[0]
        values = getattr(episode.block, name)
        return None if values is None else values[episode.offset % len(values)].copy()

    @property
    def serving(self) -> np.ndarray:
        """(N_U,): the site that serves each user in the next step."""
        return self._started.state.serving[0].copy()

    @property
    def capacity(self) -> Any:
        """The free capacity that the next action will meet, as a load.

        Where links have bits it is an array, with one number for each queue.
        """
        queues = self._started.queues
        return queues.shown(queues.capacity)

    @property
    def backlog(self) -> Any:
        """The backlog that the next action will meet, in the form of `capacity`."""
        queues = self._started.queues
        return queues.shown(queues.backlog)

    @property
    def elapsed(self) -> int:
        """Steps since the last reset."""
        return self._started.episodes[0].elapsed

    @overridable
    def episode_length(self) -> int:
        """Steps in the present episode: `episode_steps`, or fewer on a short trace."""
        return self._started.episodes[0].length

    @overridable
    def episode_scenario(self) -> Scenario:
        """`scenario`, with the changes that `reset` made for the present episode."""
        return self._simulator.options_of(0).scenario

    @property
    def solution(self) -> Solution | None:
        """The equalizer and clusters of the last step; None before the first."""
        return None if self._last is None else self._last.solution(0)


def display_of(env: SingleEnv) -> Display:
    """What draws an env, for the package's own commands."""
    return env._display


def simulator_of(env: Simulated) -> Simulator:
    """What is behind an env's public members, for the package's own rules and learners."""
    return env._simulator
