"""The baselines of MCPBackhaul-v0, and the tables that they are tuned on."""

from mcpgym.baselines.random_actions import Random
from mcpgym.tasks.backhaul.rules import constant, forward_queue, hindsight, schemes, search

RULES = [
    constant.NoCooperation,
    constant.FullCooperation,
    Random,
    schemes.Greedy,
    schemes.Static,
    constant.BestFixed,
    search.OneStep,
    search.Tracker,
    search.Lookahead,
    schemes.Forward,
    forward_queue.ForwardQueue,
    hindsight.Hindsight,
    constant.Fixed,
]
