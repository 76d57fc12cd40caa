"""The record of a task: all that the code outside its folder knows of it.

A name such as "package.module:Name" is imported on first use, so that an env starts quickly.
"""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from mcpgym.envs.simulator import Simulator
from mcpgym.envs.state import State
from mcpgym.rendering.text import Text
from mcpgym.scenario import Scenario
from mcpgym.scenario.tasks import TASK_OPTIONS, TaskOptions


class Agents(NamedTuple):
    """The agents of a task with many. Each has one row of the observation and of the action."""

    noun: str  # what an agent is: "site" gives the names site_0, site_1 and so on
    axes: tuple[str, ...]  # of the observation, before that of the features
    info_prefixes: tuple[str, ...]  # of the arrays in `info` that have a row for each agent
    owners: Callable[[State], np.ndarray]  # (n, N_U) the agent that acts for each user
    difference_rewards: str  # names a function for `Simulator.differences`


class Column(NamedTuple):
    """A metric in the table of an evaluation."""

    metric: str
    heading: str
    decimals: int = 1


class Rules(NamedTuple):
    """A task's baselines."""

    classes: str  # names their list, in the order in which "all" plays them
    modes: dict[str, str]  # that they are scored in, whatever the scenario's are
    reference: str  # the one that paired differences are taken from
    shown: str  # the one that `mcpgym render` plays


class Training(NamedTuple):
    """How `train` learns a task.

    Attributes:
        recipes: the default recipe's file, by algorithm.
        learner: "central" is a stock algorithm on the whole observation. "shared" is one policy
            for all rows of it, which needs the receivers' `level_effects`. "independent" is stock
            PPO on `agent_vec_env`.
        idle_level: for "shared", the level of an action's entry that asks for nothing.
        link_worth: for "central", measures the recipe's `backlog_price="auto"` on a scenario.
    """

    recipes: Mapping[str, Path]
    learner: str
    idle_level: int = 0
    link_worth: Callable[[Scenario], float] | None = None


class Task(NamedTuple):
    """One env id.

    Attributes:
        entry_point, vector_entry_point: name its `SingleEnv` and its `BatchEnv`. Users store them.
        simulator: (state, threads) -> a simulator with the task's parts.
        action_meaning: (scenario, whether actions keep to a grid) -> by group, the options that
            say what an action stands for. A trained policy fits only where they are the same.
        columns: the metrics that an evaluation shows between the rates and the backlog.
        text, picture: render a step. The latter names a subclass of `Picture`.
        agents: None if one agent decides for the whole network.
        notes: what a reader of an evaluation on a scenario must be told.
    """

    id: str
    entry_point: str
    vector_entry_point: str
    options: TaskOptions
    simulator: Callable[[State, int], Simulator]
    action_meaning: Callable[[Scenario, bool], dict[str, Any]]
    columns: tuple[Column, ...]
    rules: Rules
    training: Training
    text: type[Text]
    picture: str
    agents: Agents | None = None
    notes: Callable[[Scenario], Iterable[str]] | None = None


TASKS: dict[str, Task] = {}


def register(task: Task) -> None:
    """Make a task known to this package and to Gymnasium."""
    TASKS[task.id], TASK_OPTIONS[task.id] = task, task.options
    gymnasium.register(task.id, task.entry_point, vector_entry_point=task.vector_entry_point)
