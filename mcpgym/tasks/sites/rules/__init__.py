"""The baselines of MCPSites-v0, and the tables that they are tuned on."""

from mcpgym.baselines.random_actions import Random
from mcpgym.tasks.sites.rules import constant, search

RULES = [
    constant.NoCooperation,
    Random,
    constant.BestFixed,
    search.Lookahead,
    search.Scaled,
    search.Search,
    constant.Fixed,
]
