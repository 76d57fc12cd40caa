"""One policy that all sites share, for MCPSites-v0 and MCPLinks-v0."""
