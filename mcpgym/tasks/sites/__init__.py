"""MCPSites-v0: each site picks its own λ."""
