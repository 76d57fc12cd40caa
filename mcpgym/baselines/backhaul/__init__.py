"""The baselines of MCPBackhaul-v0, and the tables that they are tuned on."""
