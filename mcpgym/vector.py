"""The entry point that stored Gymnasium specs name."""

from mcpgym.envs import MCPBackhaulVectorEnv

__all__ = ["MCPBackhaulVectorEnv"]
