"""The baselines of MCPCellFree-v0."""

from mcpgym.baselines.random_actions import Random
from mcpgym.tasks.cell_free.rules import central, local, simple

RULES = [
    simple.NoCooperation,
    Random,
    simple.AskAll,
    simple.Dcc,
    simple.DccFractional,
    local.Local,
    central.DccMaxMin,
    central.DccWmmse,
    central.Search,
]
