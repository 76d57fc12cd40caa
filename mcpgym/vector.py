"""The entry points that stored Gymnasium specs name."""

from mcpgym.tasks.backhaul.env import MCPBackhaulVectorEnv
from mcpgym.tasks.cell_free.env import MCPCellFreeVectorEnv
from mcpgym.tasks.links.env import MCPLinksVectorEnv
from mcpgym.tasks.sites.env import MCPSitesVectorEnv

__all__ = ["MCPBackhaulVectorEnv", "MCPCellFreeVectorEnv", "MCPLinksVectorEnv", "MCPSitesVectorEnv"]
