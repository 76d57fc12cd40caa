"""The baselines of MCPSites-v0, and the tables that they are tuned on."""
