"""The entry points that stored Gymnasium specs name."""

from mcpgym.envs import MCPBackhaulEnv, MCPLinksEnv, MCPSitesEnv

__all__ = ["MCPBackhaulEnv", "MCPLinksEnv", "MCPSitesEnv"]
