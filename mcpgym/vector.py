"""The entry points that stored Gymnasium specs name."""

from mcpgym.envs import MCPBackhaulVectorEnv, MCPLinksVectorEnv, MCPSitesVectorEnv

__all__ = ["MCPBackhaulVectorEnv", "MCPLinksVectorEnv", "MCPSitesVectorEnv"]
