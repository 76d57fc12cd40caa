"""What the tuning of any baseline can draw on: episodes of its own, workers and a search."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mcpgym import _checks
from mcpgym.baselines import seeds
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.envs import SingleEnv
from mcpgym.scenario import Radio, Scenario

T = TypeVar("T")
Jobs = Sequence[tuple[Any, ...]]
# (label, function of the scenario and a job's arguments, scenario, jobs) -> the jobs' results.
Mapper = Callable[[str, Callable[..., Any], Scenario, Jobs], list[Any]]
Reward = Callable[[Parameters], float]
Grid = Mapping[str, Sequence[float]]  # the rising values to choose from, by parameter

_EPISODES = 192


def episode_count(scenario: Scenario, given: int | None) -> int:
    """The user's number of tuning episodes, or the default: a large network needs fewer."""
    if given is not None:
        return _checks.integer("tuning_episodes", given, 1, 100_000)
    radio = Radio(scenario.network, scenario.channel)
    return max(4, round(_EPISODES * min(1.0, 19 / (radio.n_sites * radio.antennas)) ** 1.5))


class Drop(NamedTuple):
    """A tuning episode: its seed, its place in a trace, and where in it (0 to 1) to sample."""

    seed: int
    episode: int | None
    position: float

    def begin(self, env: SingleEnv) -> int:
        """Reset `env` to this episode, and return its length."""
        options = None if self.episode is None else {"episode": self.episode}
        env.reset(seed=self.seed, options=options)
        return env.episode_length


class Usage(NamedTuple):
    """What a tuning rests on.

    Attributes:
        episodes: how many episodes it drew.
        sampled: whether it measured single intervals of episodes that passed without cooperation.
    """

    episodes: int = 0
    sampled: bool = False


class Tuner:
    """What baselines tune themselves with for `scenario`: `episodes` drops from `first_seed` on.

    Attributes:
        usage: what the work since this was last set rests on, shared results included.
    """

    def __init__(
        self,
        scenario: Scenario,
        episodes: int | None = None,
        first_seed: int = seeds.TUNING,
        mapper: Mapper | None = None,
    ) -> None:
        self.scenario, self.first_seed = scenario, first_seed
        self.episodes = episode_count(scenario, episodes)
        self._mapper = mapper
        self._memo: dict[Any, tuple[Any, Usage]] = {}
        self.usage = Usage()

    def note(self, usage: Usage) -> None:
        """Add to `usage`. All tuning begins at the same seed, so the longest run holds the rest."""
        episodes, sampled = self.usage
        self.usage = Usage(max(episodes, usage.episodes), sampled or usage.sampled)

    def shared(self, make: Callable[["Tuner"], T], key: Any = None) -> T:
        """``make(tuner)``, computed once for all who ask for it, or for the same `key`."""
        if (key := key or make) not in self._memo:
            earlier, self.usage = self.usage, Usage()
            self._memo[key] = make(self), self.usage
            self.usage = earlier
        result, usage = self._memo[key]
        self.note(usage)
        return result

    @functools.cached_property
    def training(self) -> Scenario:
        """The scenario that the drops are played in: of a split trace, the training part."""
        return seeds.trace_part(self.scenario, "train")

    def map(self, label: str, function: Callable[..., T], jobs: Jobs) -> list[T]:
        """``function(training, *job)`` for each job, on the workers if there are any."""
        if self._mapper is None:
            return [function(self.training, *job) for job in jobs]
        return self._mapper(label, function, self.training, jobs)

    def drops(self, count: int) -> list[Drop]:
        """`count` tuning episodes, at most `episodes`: later seeds may be those scored."""
        self.note(Usage(count))
        return self._drops(count)

    def mean_length(self, env: SingleEnv) -> int:
        """The steps of a tuning episode, which a short trace cuts. It resets `env`."""
        lengths = [drop.begin(env) for drop in self._drops(min(self.episodes, 16))]
        return round(float(np.mean(lengths)))

    def _drops(self, count: int) -> list[Drop]:
        trace = self.training.channel.trace if seeds.takes_turns(self.training) else None
        # Multiples of the golden ratio spread any run of drops evenly over time and the trace.
        spread = (np.arange(count) * (math.sqrt(5) - 1) / 2) % 1
        order = spread.argsort().argsort()
        return [
            Drop(
                self.first_seed + k,
                None if trace is None else int(order[k]) * trace.n_episodes // count,
                (k * math.sqrt(2) + 0.5) % 1,
            )
            for k in range(count)
        ]


def tune_on_grid(
    search: Callable[[Reward, Grid, Mapping[str, float]], Parameters],
    reward: Reward,
    grid: Grid,
    start: Mapping[str, float],
    types: Mapping[str, Parameter],
) -> Parameters:
    """``search(reward, grid, start)``, which goes on past the grid's edge while the reward rises.

    Only an axis that holds its parameter's `tried` values is widened, and only once the search
    has ended at its edge. So a best value inside the grid stays as it is.
    """
    rewards: dict[tuple[Any, ...], float] = {}

    def remembered(values: Parameters) -> float:
        point = tuple(values[key] for key in grid)
        if point not in rewards:
            rewards[point] = reward(values)
        return rewards[point]

    wide = {key: types[key].widened() for key in grid if key in types}
    wide = {key: axis for key, axis in wide.items() if grid[key] == types[key].tried}
    best = search(remembered, grid, start)
    while True:
        wider = {key: _one_further(grid[key], axis, best[key]) for key, axis in wide.items()}
        if all(wider[key] == grid[key] for key in wider):
            return best
        grid = {**grid, **wider}
        best = search(remembered, grid, best)


def _one_further(axis: Sequence[float], wide: tuple[float, ...], best: float) -> tuple[float, ...]:
    """`axis`, a stretch of `wide`, with the next value of `wide` if `best` is at an end."""
    first, last, at = (wide.index(value) for value in (axis[0], axis[-1], best))
    return wide[max(min(first, at - 1), 0) : max(last, at + 1) + 1]


def climb(reward: Reward, grid: Grid, start: Mapping[str, float]) -> Parameters:
    """A point of `grid` that no neighbour improves on, after a scan along each axis.

    Neighbours include the diagonal ones, since the parameters can stand in for each other.
    """
    keys = list(grid)

    def values(point: tuple[int, ...]) -> dict[str, float]:
        return {**start, **{key: grid[key][k] for key, k in zip(keys, point, strict=True)}}

    score = functools.cache(lambda point: reward(values(point)))
    best = tuple(grid[key].index(start[key]) for key in keys)
    for axis, key in enumerate(keys):
        line = ((*best[:axis], k, *best[axis + 1 :]) for k in range(0, len(grid[key]), 3))
        best = max([best, *line], key=score)
    while True:
        near = [
            range(max(k - 1, 0), min(k + 2, len(grid[key])))
            for key, k in zip(keys, best, strict=True)
        ]
        better = max([best, *itertools.product(*near)], key=score)
        if better == best:
            return values(best)
        best = better
