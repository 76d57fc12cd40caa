"""The physics: sites, users and the channel between them, simulated or replayed.

It takes plain numbers and arrays. `mcpgym.scenario.Radio` puts it together from the options.
"""
