"""The entry points that stored Gymnasium specs name."""

from mcpgym.tasks.backhaul.env import MCPBackhaulEnv
from mcpgym.tasks.cell_free.env import MCPCellFreeEnv
from mcpgym.tasks.links.env import MCPLinksEnv
from mcpgym.tasks.sites.env import MCPSitesEnv

__all__ = ["MCPBackhaulEnv", "MCPCellFreeEnv", "MCPLinksEnv", "MCPSitesEnv"]
