"""The baselines of MCPLinks-v0."""

from mcpgym.baselines.random_actions import Random
from mcpgym.tasks.links.rules import clearing, posted_price, simple

RULES = [
    simple.NoCooperation,
    Random,
    simple.Strongest,
    posted_price.PostedPrice,
    clearing.Auction,
    clearing.Search,
]
