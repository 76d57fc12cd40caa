"""The baselines of MCPBackhaul-v0, and the sampled tables that they are tuned on."""
