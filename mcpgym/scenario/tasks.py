"""Which options have a meaning in which task."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mcpgym._checks import choice

# The task of a scenario, and of any stored file, that names none.
DEFAULT_ENV = "MCPBackhaul-v0"


class TaskOptions(NamedTuple):
    """A task's modes, each with its default first, and the options that not every task has.

    Attributes:
        defaults: tables of the options whose defaults in this task are not their dataclass's.
        preset: the scenario whose network and channel it has by default.
    """

    action_mode: tuple[str, ...]
    observation_mode: tuple[str, ...]
    own: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = {}
    preset: str = "default"


# By env id. Each task's record adds its entry when it is registered.
TASK_OPTIONS: dict[str, TaskOptions] = {}
MODES = ("action_mode", "observation_mode")


def foreign_options(env: str) -> dict[str, str]:
    """The options of other tasks, each with the end of the error that refuses it."""
    homes: dict[str, list[str]] = {}
    for other, task in TASK_OPTIONS.items():
        for name in task.own:
            homes.setdefault(name, []).append(other)
    return {
        name: f"env={env!r}; it is an option of {' and '.join(envs)}, so leave it out or change env"
        for name, envs in homes.items()
        if env not in envs
    }


class DefaultMode(str):
    """A mode or utility that nobody chose. It gives way to a task's default or a recipe's mode."""


def checked_mode(env: str, name: str, value: Any) -> str:
    """The action or observation mode `value`, or if none was chosen the task's default."""
    offered = getattr(TASK_OPTIONS[env], name)
    if value is None or isinstance(value, DefaultMode):
        return DefaultMode(offered[0])
    if value not in offered and any(value in getattr(task, name) for task in TASK_OPTIONS.values()):
        raise ValueError(f"{name}={value!r} has no meaning in {env}; give {' or '.join(offered)}")
    return choice(name, value, offered)


def env_of(tables: Mapping[str, Any]) -> str:
    """The task that a scenario's tables name."""
    return choice("env", tables.get("env", DEFAULT_ENV), TASK_OPTIONS)


def is_saved(tables: Mapping[str, Any]) -> bool:
    """Whether `Scenario.save` wrote these tables. It names every option, chosen or not."""
    return is_whole(tables) and tables.keys() >= {"format_version", *MODES}


def is_whole(tables: Mapping[str, Any]) -> bool:
    """Whether these are the tables of a whole scenario, and not a list of changes."""
    groups = {"network", "channel", "backhaul", "cooperation"}
    return tables.keys() >= {"utility", "episode_steps", *groups}


def without_default_modes(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables without those modes that are their task's default."""
    task = TASK_OPTIONS[env_of(tables)]
    return {k: v for k, v in tables.items() if k not in MODES or v != getattr(task, k)[0]}
