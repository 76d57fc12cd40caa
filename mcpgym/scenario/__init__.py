"""Every option of an env, from code, a preset's name or a TOML file."""

from mcpgym.scenario.channel import Channel
from mcpgym.scenario.network import Network
from mcpgym.scenario.radio import Radio
from mcpgym.scenario.scenario import (
    Scenario,
    differences,
    load_scenario,
    plug_ins,
    scenario_dict,
    scenario_of_task,
)

__all__ = [
    "Channel",
    "Network",
    "Radio",
    "Scenario",
    "differences",
    "load_scenario",
    "plug_ins",
    "scenario_dict",
    "scenario_of_task",
]
