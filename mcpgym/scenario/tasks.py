"""Which options have a meaning in which task."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mcpgym._checks import choice

DEFAULT_ENV = "MCPBackhaul-v0"


class TaskOptions(NamedTuple):
    """A task's modes, each with its default first, and the options that not every task has."""

    action_mode: tuple[str, ...]
    observation_mode: tuple[str, ...]
    own: tuple[str, ...]


_SCHEME = (
    "backhaul.signalling_price",
    "cooperation.solver",
    "cooperation.scheme",
    "cooperation.refit",
    "cooperation.lam_range",
    "cooperation.lam_relative",
    "cooperation.lam_levels",
    "cooperation.rounds",
    "cooperation.rho",
    "cooperation.graph",
    "cooperation.warm_start",
)
_CLUSTERS = ("backhaul.intra_weight", "backhaul.intra_model", "backhaul.regroup_price")
_BITS = ("backhaul.bits", "backhaul.topology", "cooperation.candidates")

TASKS = {
    DEFAULT_ENV: TaskOptions(
        ("box", "multidiscrete", "discrete"), ("summary", "channel"), _SCHEME + _CLUSTERS
    ),
    "MCPSites-v0": TaskOptions(("multidiscrete", "box"), ("summary", "channel"), _SCHEME),
    "MCPLinks-v0": TaskOptions(("multidiscrete",), ("local", "global", "channel"), _BITS),
}
MODES = ("action_mode", "observation_mode")


def foreign_options(env: str) -> dict[str, str]:
    """The options of other tasks, each with the end of the error that refuses it."""
    homes: dict[str, list[str]] = {}
    for other, task in TASKS.items():
        for name in task.own:
            homes.setdefault(name, []).append(other)
    return {
        name: f"env={env!r}; it is an option of {' and '.join(envs)}, so leave it out or change env"
        for name, envs in homes.items()
        if env not in envs
    }


class DefaultMode(str):
    """A mode that nobody chose. It gives way to another task's default, and to a recipe's mode."""


def checked_mode(env: str, name: str, value: Any) -> str:
    """The action or observation mode `value`, or if none was chosen the task's default."""
    offered = getattr(TASKS[env], name)
    if value is None or isinstance(value, DefaultMode):
        return DefaultMode(offered[0])
    if value not in offered and any(value in getattr(task, name) for task in TASKS.values()):
        raise ValueError(f"{name}={value!r} has no meaning in {env}; give {' or '.join(offered)}")
    return choice(name, value, offered)


def env_of(tables: Mapping[str, Any]) -> str:
    """The task that a scenario's tables name."""
    return choice("env", tables.get("env", DEFAULT_ENV), TASKS)


def is_saved(tables: Mapping[str, Any]) -> bool:
    """Whether `Scenario.save` wrote these tables. It names every option, chosen or not."""
    groups = {"network", "channel", "backhaul", "cooperation"}
    return tables.keys() >= {"format_version", "utility", "episode_steps", *MODES, *groups}


def without_default_modes(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables without those modes that are their task's default."""
    task = TASKS[env_of(tables)]
    return {k: v for k, v in tables.items() if k not in MODES or v != getattr(task, k)[0]}
