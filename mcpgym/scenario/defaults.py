"""What an option is where nobody gave it: the default of its dataclass, its task or a preset."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mcpgym import _checks
from mcpgym.backhaul import Backhaul
from mcpgym.scenario import files
from mcpgym.scenario.channel import Channel
from mcpgym.scenario.cooperation import Cooperation
from mcpgym.scenario.network import Network
from mcpgym.scenario.tasks import TASK_OPTIONS, DefaultMode, env_of, is_whole

GROUPS: dict[str, type] = {
    "network": Network,
    "channel": Channel,
    "backhaul": Backhaul,
    "cooperation": Cooperation,
}
DEFAULT_UTILITY = DefaultMode("sum_rate")
_RADIO = ("network", "channel")
_NAMED = Path(__file__).parent / "presets"


def scenario_names() -> list[str]:
    """The names of the scenarios that come with the package."""
    return sorted(path.stem for path in _NAMED.glob("*.toml"))


def named_tables(name: str) -> dict[str, Any]:
    """Those of a scenario that comes with the package. Its network is the same in every task."""
    return _spelled_out(_preset(name), _RADIO)


def as_stored(tables: dict[str, Any]) -> dict[str, Any]:
    """A stored scenario leaves out the options that are None, and means just that."""
    return _spelled_out(tables, GROUPS) if is_whole(tables) else tables


def task_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """The tables that the `given` ones change. A trace, a model or a grid replaces the preset."""
    task = TASK_OPTIONS[env_of(given)]
    network, channel = (given[name] or {} for name in _RADIO)
    if not (isinstance(network, Mapping) and isinstance(channel, Mapping)):
        return dict(task.defaults)
    if "rings" in network or channel.get("trace") is not None or channel.get("model") is not None:
        return dict(task.defaults)
    return _preset(task.preset) | dict(task.defaults)


@functools.cache
def _preset(name: str) -> dict[str, Any]:
    return files.read(_NAMED / f"{name}.toml")


def _spelled_out(tables: dict[str, Any], groups: Iterable[str]) -> dict[str, Any]:
    """The tables with every option of these groups, so that no task's default fills one in."""
    named = [name for name in groups if isinstance(tables.get(name, {}), Mapping)]
    return tables | {name: vars(GROUPS[name]()) | dict(tables.get(name, {})) for name in named}


def moved_to(tables: dict[str, Any], env: str) -> dict[str, Any]:
    """Whole tables for another task. What is at the old task's default takes the new task's."""
    old, new = (TASK_OPTIONS[one].defaults for one in (env_of(tables), env))
    moved = dict(tables)
    if tables["utility"] == old.get("utility", DEFAULT_UTILITY):
        del moved["utility"]
    for group in (old.keys() | new.keys()) & GROUPS.keys():
        usual = vars(GROUPS[group]()) | old.get(group, {})
        values = tables[group] if isinstance(tables[group], Mapping) else vars(tables[group])
        moved[group] = {name: value for name, value in values.items() if value != usual.get(name)}
    return moved


def make_group(name: str, value: Any, defaults: Mapping[str, Any]) -> Any:
    """The group `name` from its own dataclass, or from a dict of changes to `defaults`."""
    cls = GROUPS[name]
    if isinstance(value, cls):
        return value
    if not isinstance(value, Mapping | None):
        raise TypeError(f"{name}={value!r} must be a dict or an mcpgym.{cls.__name__}")
    changes = value or {}
    _checks.known_keys(f"{name} option", changes, [one.name for one in dataclasses.fields(cls)])
    return cls(**{**defaults, **changes})
