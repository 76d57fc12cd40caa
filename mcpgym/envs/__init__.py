"""The environments: single and batched forms over one simulator."""

from typing import Any

from mcpgym.envs.tasks.backhaul import MCPBackhaulEnv, MCPBackhaulVectorEnv

__all__ = ["MCPBackhaulEnv", "MCPBackhaulVectorEnv", "make_batch", "make_env"]


def make_env(scenario: Any = None, **options: Any) -> MCPBackhaulEnv:
    """The env of a scenario, without Gymnasium's wrappers."""
    return MCPBackhaulEnv(scenario, **options)


def make_batch(num_envs: int, scenario: Any = None, **options: Any) -> MCPBackhaulVectorEnv:
    """A batch of `num_envs` envs of a scenario."""
    return MCPBackhaulVectorEnv(num_envs, scenario, **options)
