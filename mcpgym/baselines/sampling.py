"""Measures a few intervals of each tuning episode, for the tasks that have one queue.

Episodes differ far more by their drop than one interval does from the next, so tuning takes three
intervals from each of many drops rather than every interval of a few.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcpgym.backhaul import draw_capacities
from mcpgym.baselines.base import charges_signalling
from mcpgym.baselines.replay import QueueReplay, Table, charges_regrouping
from mcpgym.baselines.tuning import Drop, Tuner, Usage
from mcpgym.envs import SingleEnv, make_env, make_rules_env
from mcpgym.scenario import Scenario

Choice = tuple[Any, ...]  # the arguments of an env's `encode_action`
# Where actions can give any λ, each step between two levels is cut into this many.
LAM_SUBSTEPS = 4
_INTERVALS = 3
_FADING_STEPS = 5  # about how long a walking user's fading lasts
_CAPACITY_PATHS = 192


class Sampler:
    """Has the workers measure a tuner's drops, and makes episodes of what they found."""

    def __init__(self, tuner: Tuner) -> None:
        self.tuner = tuner
        env = central_env(tuner.training)
        self.n_sites = env.n_sites
        self._episode_steps = tuner.mean_length(env)

    def sample(
        self, what: str, episodes: int, measure: Callable[..., list[np.ndarray]], *arguments: Any
    ) -> list[np.ndarray]:
        """The arrays of ``measure(scenario, drops, *arguments)``, for `episodes` drops in all."""
        drops, size = self.tuner.drops(episodes), math.ceil(episodes / 48)
        self.tuner.note(Usage(sampled=True))
        jobs = [(drops[start : start + size], *arguments) for start in range(0, episodes, size)]
        parts = self.tuner.map(f"Tuning on {what}", measure, jobs)
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def measure_signalling(self, others: Sequence[Choice]) -> np.ndarray:
        """The mean scalars sent under each level of λ with each of the `others` of a choice.

        A sweep's central solver omits that cost. Where signalling is free, this gives zeros.
        """
        lams = self.tuner.scenario.cooperation.lam_grid.tolist()
        if not charges_signalling(self.tuner.scenario):
            return np.zeros(len(lams) * len(others))
        drops = self.tuner.drops(min(2, self.tuner.episodes))
        jobs = [(drop, [(lam, *rest) for rest in others]) for drop in drops for lam in lams]
        sent = self.tuner.map("Measuring signalling", _signalling, jobs)
        return np.reshape(sent, (len(drops), -1)).mean(axis=0)

    def replay(self, table: Table, signalling: np.ndarray | None = None) -> QueueReplay:
        """Episodes of the intervals in `table`, under capacities that the tuner's seed repeats."""
        backhaul, steps = self.tuner.scenario.backhaul, self._episode_steps
        # Capacity is independent of the channel and does not average out over a large network,
        # so where drops are few each is replayed under several capacities.
        repeats = min(8, math.ceil(_CAPACITY_PATHS / len(table.load)))
        rng = np.random.default_rng(self.tuner.first_seed)
        episodes = range(repeats * len(table.load))
        paths = [draw_capacities(backhaul, self.n_sites, steps, rng) for _ in episodes]
        dwell_steps = min(_stride(self.tuner.scenario), math.ceil(steps / _INTERVALS))
        sent = np.zeros(table.load.shape[-1]) if signalling is None else signalling
        replay = QueueReplay(backhaul, self.n_sites, table, dwell_steps, np.array(paths), sent)
        return replay.with_samples(table, sent)


def measured_once(measure: Callable[[Any], Any]) -> Any:
    """A cached property of a `Sampler`. Its episodes count for each rule that reads it."""
    return property(lambda sampler: sampler.tuner.shared(lambda _: measure(sampler), measure))


def measure_drops(
    env: SingleEnv, drops: Sequence[Drop], idle: Any, measure: Callable[[], Sequence[np.ndarray]]
) -> list[np.ndarray]:
    """Each array of ``measure()`` with the leading axes (drops, intervals).

    The action `idle` takes `env` from one sampled interval to the next.
    """
    rows = []
    for drop in drops:
        for step in _steps(drop.begin(env), _stride(env.scenario), drop.position):
            while env.elapsed < step:
                env.step(idle)
            rows.append(measure())
    columns = (np.array(column) for column in zip(*rows, strict=True))
    return [part.reshape(len(drops), _INTERVALS, *part.shape[1:]) for part in columns]


def central_env(scenario: Scenario) -> Any:
    """An env with the native solver and the cheapest spaces: the same channels and costs."""
    cooperation = dataclasses.replace(
        scenario.cooperation, solver="native", rounds=None, rho=None, graph=None, warm_start=True
    )
    return make_rules_env(dataclasses.replace(scenario, cooperation=cooperation))


def _signalling(scenario: Scenario, drop: Drop, choices: Sequence[Choice]) -> list[float]:
    """The scalars that the decentralized solver sends under each choice, after one warm-up."""
    env, sent = make_env(scenario), []
    for choice in choices:
        for _ in range(min(2, drop.begin(env))):
            *_, info = env.step(env.encode_action(*choice))
        sent.append(info["signalling"])
    return sent


def _stride(scenario: Scenario) -> int:
    """Steps between a drop's samples. What regrouping costs shows only between neighbours."""
    return 1 if charges_regrouping(scenario.backhaul) else _FADING_STEPS


def _steps(length: int, stride: int, position: float) -> list[int]:
    last = length - 1
    apart = max(1, min(stride, last // (_INTERVALS - 1)))
    first = round(position * max(last - apart * (_INTERVALS - 1), 0))
    return [min(first + apart * k, last) for k in range(_INTERVALS)]
