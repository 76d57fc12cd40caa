"""What the baselines of MCPLinks-v0 share: the last links, and tuning by playing episodes."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from mcpgym.backhaul import link_load, scarcity
from mcpgym.baselines.base import Baseline, BaselineSpec
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.baselines.tuning import Drop, Grid, Reward, Tuner, tune_on_grid
from mcpgym.envs import make_rules_env
from mcpgym.scenario import Radio, Scenario
from mcpgym.tasks.links.env import MCPLinksEnv

# Queues settle well within this many intervals, so tuning plays no more of a longer episode.
_TUNING_STEPS = 200
# One episode of so many queues has as many as the four that the default scenario is tuned on.
_QUEUES_FOR_ONE_EPISODE = 76

# The charge for congestion: its size, its growth with the backlog, and its power of `scarcity`.
PRICE = Parameter(float, tried=(0, *(float(f"{0.17 * 1.4**k:.2g}") for k in range(-12, 15))))
GROWTH = Parameter(float, tried=(0, 0.025, 0.05, 0.1, 0.2, 0.35, 0.6, 1, 2, 4, 8, 16))
SCARCITY = Parameter(float, high=10, tried=(0, 0.3, 0.6, 0.9, 1.2, 1.5, 2, 2.5, 3))
# A factor on the gains that a rule expects of its links.
GAIN_SCALE = Parameter(
    float, tried=(0.1, 0.2, 0.3, 0.42, 0.56, 0.75, 1, 1.3, 1.8, 2.5, 4, 8, 16, 32)
)


class LinksBaseline(Baseline):
    """A rule whose parameters are tuned by playing it.

    Attributes:
        start: the values from which tuning climbs. They suit the default scenario.
        episode_share: the share of the tuner's episodes that each trial plays.
    """

    env: MCPLinksEnv
    start: ClassVar[Mapping[str, float]] = {}
    episode_share: ClassVar[float] = 1 / 48

    @classmethod
    def grid(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        """The rising values that tuning chooses from, by parameter."""
        return {key: parameter.tried for key, parameter in cls.parameter_types.items()}

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        grid = {key: tried for key, tried in cls.grid(tuner.scenario).items() if key not in given}
        count = max(round(tuner.episodes * cls.episode_share), _fewest_episodes(tuner))

        def reward(values: Parameters) -> float:
            jobs = [(BaselineSpec(cls, values | given), drop) for drop in tuner.drops(count)]
            return sum(tuner.map(f"Tuning {cls.name}", total_reward, jobs))

        return tune_on_grid(climb_axes, reward, grid, cls.start, cls.parameter_types)

    def last_levels(self) -> np.ndarray:
        """(N_B, K): the level that each link had in the last interval."""
        env = self.env
        return np.searchsorted(env.episode_scenario.backhaul.bits, env.link_history.bits)

    def level_loads(self) -> np.ndarray:
        """(levels,): the load of a link at each level."""
        return link_load(self.env.episode_scenario.backhaul.bits)

    def queue_of_links(self) -> np.ndarray:
        """(N_B, K): the queue that each link passes."""
        candidates = self.env.candidates
        return candidates if self.sites_per_queue() == 1 else np.zeros_like(candidates)

    def sites_per_queue(self) -> int:
        """How many senders share a queue."""
        return self.env.n_sites // len(self.env.capacity)

    def scarcity(self) -> np.ndarray:
        """Of each queue: 1 at the default median capacity of 3 links a site, 0 without a limit."""
        return scarcity(self.env.capacity / self.sites_per_queue())


def _fewest_episodes(tuner: Tuner) -> int:
    """Two if there are two, so that no one drop decides. A large network averages by itself."""
    scenario = tuner.scenario
    n_sites = Radio(scenario.network, scenario.channel).n_sites
    large = scenario.backhaul.topology == "per_site" and n_sites >= _QUEUES_FOR_ONE_EPISODE
    return 1 if large else min(tuner.episodes, 2)


def total_reward(scenario: Scenario, spec: BaselineSpec, drop: Drop) -> float:
    """What a baseline earns in one tuning episode."""
    env = make_rules_env(scenario)
    policy = spec(env)
    return sum(env.step(policy.decide())[1] for _ in range(min(drop.begin(env), _TUNING_STEPS)))


def climb_axes(reward: Reward, grid: Grid, start: Mapping[str, float]) -> Parameters:
    """A point of `grid` that no step along one axis improves on, from the point nearest `start`.

    `climb` also tries the diagonals, which are too many where each trial plays whole episodes.
    """

    def values(point: tuple[int, ...]) -> Parameters:
        return {key: grid[key][k] for key, k in zip(grid, point, strict=True)}

    score = functools.cache(lambda point: reward(values(point)))
    best = tuple(int(np.abs(np.array(grid[key], float) - start[key]).argmin()) for key in grid)
    while True:
        before = best
        for axis, tried in enumerate(grid.values()):
            line = [(*best[:axis], k, *best[axis + 1 :]) for k in range(len(tried))]
            for onward in (line[best[axis] + 1 :], line[: best[axis]][::-1]):
                best = _walk(score, best, onward)
        if best == before:
            return values(best)


def _walk(
    score: Callable[[tuple[int, ...]], float],
    best: tuple[int, ...],
    onward: Sequence[tuple[int, ...]],
) -> tuple[int, ...]:
    """The best point up to the first that is worse. It crosses one tie, but no long plateau."""
    tied = False
    for point in onward:
        if score(point) > score(best):
            best, tied = point, False
        elif score(point) == score(best) and not tied:
            tied = True
        else:
            break
    return best
