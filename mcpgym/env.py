"""The entry point that stored Gymnasium specs name."""

from mcpgym.envs import MCPBackhaulEnv

__all__ = ["MCPBackhaulEnv"]
