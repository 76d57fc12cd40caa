"""The environments: each task in its single, batched and PettingZoo form, over one simulator."""

from typing import Any

import gymnasium

from mcpgym.envs.batch import BatchEnv
from mcpgym.envs.single import SingleEnv
from mcpgym.envs.tasks.backhaul import MCPBackhaulEnv, MCPBackhaulVectorEnv
from mcpgym.envs.tasks.links import MCPLinksEnv, MCPLinksVectorEnv
from mcpgym.envs.tasks.sites import MCPSitesEnv, MCPSitesVectorEnv
from mcpgym.scenario import load_scenario

FORMS: dict[str, tuple[type[SingleEnv], type[BatchEnv]]] = {
    "MCPBackhaul-v0": (MCPBackhaulEnv, MCPBackhaulVectorEnv),
    "MCPSites-v0": (MCPSitesEnv, MCPSitesVectorEnv),
    "MCPLinks-v0": (MCPLinksEnv, MCPLinksVectorEnv),
}


def register() -> None:
    """Make every task known to Gymnasium. Users store these entry points in their specs."""
    for env_id, (single, batch) in FORMS.items():
        gymnasium.register(
            env_id,
            entry_point=f"mcpgym.env:{single.__name__}",
            vector_entry_point=f"mcpgym.vector:{batch.__name__}",
        )


def make_env(scenario: Any = None, *, render_mode: str | None = None, **overrides: Any) -> Any:
    """The `SingleEnv` of a scenario's task, without Gymnasium's wrappers."""
    scenario = load_scenario(scenario, **overrides)
    return FORMS[scenario.env][0](scenario, render_mode=render_mode)


def make_batch(num_envs: int, scenario: Any = None, **options: Any) -> BatchEnv:
    """A batch of a scenario's task. `options` are those of `BatchEnv`, and overrides."""
    names = ("autoreset_mode", "threads", "max_episode_steps", "render_mode")
    own = {name: options.pop(name) for name in names if name in options}
    scenario = load_scenario(scenario, **options)
    return FORMS[scenario.env][1](num_envs, scenario, **own)
