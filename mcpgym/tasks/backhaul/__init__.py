"""MCPBackhaul-v0: the network picks one λ and N_C."""
