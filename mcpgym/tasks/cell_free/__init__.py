"""MCPCellFree-v0: each user picks its power and its links, under a hard fronthaul limit."""
