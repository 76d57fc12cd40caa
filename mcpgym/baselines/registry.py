"""Finds a baseline by env id and name, with the values after it: ``fixed:lam=6,n_clusters=19``."""

import pkgutil
from typing import Any

from mcpgym import _checks
from mcpgym.baselines.base import Baseline, BaselineSpec
from mcpgym.envs import TASKS, SingleEnv


def baselines_for(env: str) -> dict[str, type[Baseline]]:
    """By name, the baselines of the task with this id."""
    return {cls.name: cls for cls in pkgutil.resolve_name(TASKS[env].rules.classes)}


def all_names() -> list[str]:
    """The names of the baselines of any task."""
    return list(dict.fromkeys(name for env in TASKS for name in baselines_for(env)))


def find(name: str, env: str) -> type[Baseline]:
    """The baseline of this name in the task with this id."""
    known = baselines_for(env)
    if name not in known and (homes := [other for other in TASKS if name in baselines_for(other)]):
        raise ValueError(
            f"baseline {name!r} plays in {' and '.join(homes)}, not in {env}; "
            f"change env, or choose from: {', '.join(known)}"
        )
    return known[_checks.choice("baseline", name, known)]


def parse(text: str, env: SingleEnv) -> BaselineSpec:
    """The baseline that `text` names in `env`, with the parameters written after a colon."""
    if not isinstance(text, str):
        names = ", ".join(baselines_for(env.scenario.env))
        raise TypeError(f"name={text!r} must be the name of a baseline: {names}")
    name, _, listed = text.partition(":")
    baseline = find(name, env.scenario.env)
    known = baseline.parameter_types
    items = listed.split(",") if listed else []
    if len(items) > len(known):
        allowed = f"only {', '.join(known)}" if known else "no parameters"
        raise ValueError(f"{text!r}: {name} takes {allowed}")
    given: dict[str, Any] = {}
    for default_key, item in zip(known, items, strict=False):
        key, _, value = item.rpartition("=")
        key = key.strip() or default_key
        _checks.known_keys(f"{name} parameter", [key], known)
        if key in given:
            raise ValueError(f"{text!r} sets {key} twice")
        given[key] = known[key].parse(f"{name}:{key}", value, env.n_sites)
    try:
        baseline.check(given, env)
    except ValueError as error:
        raise ValueError(f"{text!r}: {error}") from None
    return BaselineSpec(baseline, given)
