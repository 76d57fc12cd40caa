"""MCPLinks-v0: each site picks whom it listens to, and at how many bits."""
