"""A batch of envs that steps as one, on several threads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mcpgym import _checks
from mcpgym._threads import usable_cores
from mcpgym.envs.display import Display
from mcpgym.envs.simulator import reset_options
from mcpgym.envs.single import Simulated, SingleEnv
from mcpgym.envs.state import State
from mcpgym.scenario import Scenario, load_scenario, scenario_of_task


def limited_to(max_episode_steps: int | None, scenario: Scenario) -> Scenario:
    """The scenario under Gymnasium's limit on an episode, which None and -1 lift."""
    if max_episode_steps in (None, -1):
        return scenario
    limit = _checks.integer("max_episode_steps", max_episode_steps, 1)
    return load_scenario(scenario, episode_steps=min(limit, scenario.episode_steps))


class BatchEnv(Simulated, VectorEnv):
    """Many envs of a task, with the results of a `SyncVectorEnv` over them."""

    metadata = SingleEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        """Make `num_envs` envs.

        Args:
            num_envs: the size of the batch.
            scenario, render_mode, **overrides: as for the single env.
            autoreset_mode: a Gymnasium `AutoresetMode` or its value: "NextStep", "SameStep" or
                "Disabled".
            threads: for the compiled solvers; by default one a core. Results do not depend on it.
                cvxpy, ADMM and a scheme of your own take the envs in turn.
            max_episode_steps: ends episodes sooner than the scenario does. -1 is no limit.
        """
        self.num_envs = n = _checks.integer("num_envs", num_envs, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            names = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(_checks.choice("autoreset_mode", autoreset_mode, names))
        threads = usable_cores() if threads is None else _checks.integer("threads", threads, 1)
        scenario = scenario_of_task(self.task.id, scenario, overrides)
        scenario = limited_to(max_episode_steps, scenario)
        self._simulator = self.task.simulator(State(scenario, n), min(threads, n))
        self._displays = [Display(self.task, self._simulator, row, render_mode) for row in range(n)]
        self._randomness = [seeding.np_random() for _ in range(n)]  # (generator, its seed)
        self.autoreset_mode = autoreset_mode
        self.metadata = self.metadata | {"autoreset_mode": autoreset_mode}
        self.render_mode = render_mode
        self.single_action_space = self._simulator.actions.space
        self.single_observation_space = self._simulator.observer.space
        self.action_space = batch_space(self.single_action_space, n)
        self.observation_space = batch_space(self.single_observation_space, n)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Begin episodes; env i gets `seed + i`, or `seed[i]`.

        `options` are those of the single env, and "reset_mask". They do not outlast an autoreset.
        """
        n, options = self.num_envs, reset_options(options)
        if seed is None:
            seeds: list[Any] = [None] * n
        elif isinstance(seed, Sequence | np.ndarray):
            seeds = [each if each is None else _checks.integer("seed", each, 0) for each in seed]
        else:
            seeds = [_checks.integer("seed", seed, 0) + row for row in range(n)]
        if len(seeds) != n:
            raise ValueError(
                f"{len(seeds)} seeds were given; give one, or one for each of {n} envs"
            )
        mask = np.asarray(options.pop("reset_mask", [True] * n))
        if mask.shape != (n,) or mask.dtype != bool:
            raise ValueError(f"reset_mask={mask.tolist()} must hold {n} booleans")
        if not mask.all():
            self._simulator.require_start()
        randomness = [
            seeding.np_random(seed) if wanted and seed is not None else old
            for seed, wanted, old in zip(seeds, mask, self._randomness, strict=True)
        ]
        rngs = {row: randomness[row][0] for row in np.flatnonzero(mask).tolist()}
        self._begin(self._simulator.draw(rngs, options))
        self._randomness = randomness
        infos = self._simulator.before_first_step().infos(mask)
        return self._simulator.observer.observation(slice(None)), infos

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        """Each env's generator."""
        return tuple(rng for rng, _ in self._randomness)

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed of each env's generator."""
        return tuple(seed for _, seed in self._randomness)

    def _begin(self, episodes: dict[int, Any]) -> None:
        self._simulator.start(episodes)
        for row in episodes:
            self._displays[row].restart()

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play one interval in every env. A refused action leaves all of them as they were."""
        simulator, n, mode = self._simulator, self.num_envs, self.autoreset_mode
        simulator.require_start()
        if not (isinstance(actions, np.ndarray) and actions.ndim):
            actions = list(actions) if np.iterable(actions) else []
        if len(actions) != n:
            raise ValueError(f"give one action for each of the {n} envs: {self.action_space}")
        episodes = [simulator.episodes[row] for row in range(n)]
        live = np.array([not episode.over for episode in episodes])
        rows = np.flatnonzero(live).tolist()
        if mode == AutoresetMode.DISABLED and len(rows) < n:
            raise ResetNeeded(
                f"env {live.argmin()} has ended; call reset(options={{'reset_mask': truncated}})"
            )
        outcomes = simulator.outcomes(actions)
        truncated = np.array([episode.elapsed + 1 == episode.length for episode in episodes])
        ending = truncated if mode == AutoresetMode.SAME_STEP else ~live
        # Drawn before anything moves, since a user's channel model may raise.
        rngs = {row: self._randomness[row][0] for row in np.flatnonzero(ending).tolist()}
        fresh = simulator.draw(rngs)

        if self.render_mode is not None:
            for row in rows:
                self._displays[row].record(outcomes)
        simulator.advance(outcomes, rows)
        infos = outcomes.infos(~ending)
        if fresh and mode == AutoresetMode.SAME_STEP:
            infos["final_obs"] = np.full(n, None, object)
            for row in fresh:
                infos["final_obs"][row] = simulator.observer.observation(row)
            infos["final_info"] = outcomes.infos(ending)
            infos["_final_obs"], infos["_final_info"] = ending.copy(), ending.copy()
        if fresh:
            self._begin(fresh)
            # No action was played in a new episode, so the masks of what one decides stay false.
            for name, column in simulator.before_first_step().infos(ending).items():
                if not name.startswith("_") or name == "_reference_utility":
                    infos[name][ending] = column[ending]
        rewards = np.where(live, outcomes.rewards, 0.0)
        observations = simulator.observer.observation(slice(None))
        return observations, rewards, np.zeros(n, bool), truncated, infos

    def render(self) -> tuple[Any, ...]:
        """Each env's last step."""
        self._simulator.require_start()
        return tuple(display.render() for display in self._displays)

    def close_extras(self, **kwargs: Any) -> None:
        for display in getattr(self, "_displays", ()):
            display.close()
