"""Tuning by playing episodes, for the rules whose reward cannot be looked up in a table."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from mcpgym.baselines.base import Baseline, BaselineSpec
from mcpgym.baselines.parameters import Parameters
from mcpgym.baselines.tuning import Drop, Grid, Reward, Tuner, tune_on_grid
from mcpgym.envs import make_rules_env
from mcpgym.scenario import Radio, Scenario

# Queues settle well within this many intervals, so tuning plays no more of a longer episode.
_TUNING_STEPS = 200
# One episode of so many queues has as many as the four that the default scenario is tuned on.
_QUEUES_FOR_ONE_EPISODE = 76


class PlayedBaseline(Baseline):
    """A rule whose parameters are tuned by playing it.

    Attributes:
        start: the values from which tuning climbs. They suit the default scenario.
        episode_share: the share of the tuner's episodes that each trial plays.
    """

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
