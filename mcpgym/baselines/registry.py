"""Finds a baseline by env id and name, with the values after it: ``fixed:lam=6,n_clusters=19``."""

import pkgutil
from typing import Any

from mcpgym import _checks
from mcpgym.baselines.base import Baseline, BaselineSpec
from mcpgym.envs import SingleEnv
from mcpgym.scenario import Scenario

# One line a baseline, in the order in which "all" plays them.
BASELINES = [
    "mcpgym.baselines.backhaul.constant:NoCooperation",
    "mcpgym.baselines.backhaul.constant:FullCooperation",
    "mcpgym.baselines.links.simple:NoCooperation",
    "mcpgym.baselines.sites.constant:NoCooperation",
    "mcpgym.baselines.random_actions:Random",
    "mcpgym.baselines.backhaul.schemes:Greedy",
    "mcpgym.baselines.backhaul.schemes:Static",
    "mcpgym.baselines.backhaul.constant:BestFixed",
    "mcpgym.baselines.backhaul.search:OneStep",
    "mcpgym.baselines.backhaul.search:Tracker",
    "mcpgym.baselines.backhaul.search:Lookahead",
    "mcpgym.baselines.backhaul.schemes:Forward",
    "mcpgym.baselines.backhaul.forward_queue:ForwardQueue",
    "mcpgym.baselines.backhaul.hindsight:Hindsight",
    "mcpgym.baselines.backhaul.constant:Fixed",
    "mcpgym.baselines.links.simple:Strongest",
    "mcpgym.baselines.links.posted_price:PostedPrice",
    "mcpgym.baselines.links.clearing:Auction",
    "mcpgym.baselines.links.clearing:Search",
    "mcpgym.baselines.sites.constant:BestFixed",
    "mcpgym.baselines.sites.search:Lookahead",
    "mcpgym.baselines.sites.search:Scaled",
    "mcpgym.baselines.sites.search:Search",
    "mcpgym.baselines.sites.constant:Fixed",
]


def baselines_for(scenario: Scenario | None) -> dict[str, type[Baseline]]:
    """By name, the baselines that play in the scenario's env, or with None in any env."""
    classes = map(pkgutil.resolve_name, BASELINES)
    return {cls.name: cls for cls in classes if scenario is None or scenario.env in cls.env_ids}


def find(name: str, scenario: Scenario) -> type[Baseline]:
    """The baseline of this name in the scenario's env."""
    known = baselines_for(scenario)
    if name not in known and name in baselines_for(None):
        classes = map(pkgutil.resolve_name, BASELINES)
        homes = [env_id for cls in classes if cls.name == name for env_id in cls.env_ids]
        raise ValueError(
            f"baseline {name!r} plays in {' and '.join(homes)}, not in {scenario.env}; "
            f"change env, or choose from: {', '.join(known)}"
        )
    return known[_checks.choice("baseline", name, known)]


def parse(text: str, env: SingleEnv) -> BaselineSpec:
    """The baseline that `text` names in `env`, with the parameters written after a colon."""
    if not isinstance(text, str):
        names = ", ".join(baselines_for(env.scenario))
        raise TypeError(f"name={text!r} must be the name of a baseline: {names}")
    name, _, listed = text.partition(":")
    baseline = find(name, env.scenario)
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
