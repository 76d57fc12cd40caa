"""The baselines of MCPLinks-v0."""
