"""What all tasks share: one simulator, in a single, a batched and a PettingZoo form."""

import pkgutil
from typing import Any

from mcpgym.envs.batch import BatchEnv
from mcpgym.envs.single import SingleEnv
from mcpgym.envs.task import TASKS
from mcpgym.scenario import Scenario, load_scenario

__all__ = ["TASKS", "BatchEnv", "SingleEnv", "make_batch", "make_env", "make_rules_env"]


def make_env(scenario: Any = None, *, render_mode: str | None = None, **overrides: Any) -> Any:
    """The `SingleEnv` of a scenario's task, without Gymnasium's wrappers."""
    scenario = load_scenario(scenario, **overrides)
    return pkgutil.resolve_name(TASKS[scenario.env].entry_point)(scenario, render_mode=render_mode)


def make_batch(num_envs: int, scenario: Any = None, **options: Any) -> BatchEnv:
    """A batch of a scenario's task. `options` are those of `BatchEnv`, and overrides."""
    names = ("autoreset_mode", "threads", "max_episode_steps", "render_mode")
    own = {name: options.pop(name) for name in names if name in options}
    scenario = load_scenario(scenario, **options)
    return pkgutil.resolve_name(TASKS[scenario.env].vector_entry_point)(num_envs, scenario, **own)


def make_rules_env(scenario: Scenario) -> Any:
    """A scenario's env in the modes that the task's baselines are scored in."""
    return make_env(scenario, **TASKS[scenario.env].rules.modes)
