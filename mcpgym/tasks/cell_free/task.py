"""The record of MCPCellFree-v0."""

from pathlib import Path
from typing import Any

import numpy as np

from mcpgym.envs.sender_queues import SENDER_OPTIONS
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.state import State
from mcpgym.envs.task import Agents, Column, Rules, Task, Training
from mcpgym.scenario import Scenario
from mcpgym.scenario.tasks import TaskOptions
from mcpgym.tasks.cell_free.actions import CellFreeActions
from mcpgym.tasks.cell_free.observer import CellFreeObserver
from mcpgym.tasks.cell_free.receivers import CellFreeReceivers
from mcpgym.tasks.cell_free.text import CellFreeText


def _simulator(state: State, threads: int) -> Simulator:
    receivers = CellFreeReceivers(state)
    actions = CellFreeActions(state.scenario, state.n, *receivers.shape)
    return Simulator(
        state, actions, receivers, receivers.queues, CellFreeObserver(receivers), threads
    )


def _action_meaning(scenario: Scenario, on_grid: bool) -> dict[str, Any]:
    return {
        "backhaul": {"bits": [float(level) for level in scenario.backhaul.bits]},
        "cooperation": {"control": scenario.cooperation.control},
    }


def _themselves(state: State) -> np.ndarray:
    return np.arange(state.radio.n_users)[None].repeat(state.n, axis=0)


TASK = Task(
    id="MCPCellFree-v0",
    entry_point="mcpgym.env:MCPCellFreeEnv",
    vector_entry_point="mcpgym.vector:MCPCellFreeVectorEnv",
    options=TaskOptions(
        ("multidiscrete", "box"),
        ("local", "global", "channel"),
        own=(*SENDER_OPTIONS, "cooperation.control"),
        defaults={
            "utility": "long_term_fair",
            "backhaul": {"capacity_per_site": 1.0, "buffer_per_site": 0.0, "overflow": "cut"},
            "cooperation": {"candidates": 8},
        },
        preset="cell-free",
    ),
    simulator=_simulator,
    action_meaning=_action_meaning,
    agents=Agents(
        "user",
        ("users", "candidates"),
        ("user_", "bits", "power"),
        _themselves,
        "mcpgym.tasks.cell_free.differences:difference_rewards",
    ),
    columns=(Column("inter_links", "links"), Column("load", "load")),
    rules=Rules(
        "mcpgym.tasks.cell_free.rules:RULES",
        # The action mode is the scenario's, so that rules have the same powers and bits as agents.
        modes={"observation_mode": "local"},
        reference="dcc-fractional",
        shown="search",
    ),
    training=Training({"ppo": Path(__file__).with_name("recipe.toml")}, "independent"),
    text=CellFreeText,
    picture="mcpgym.tasks.cell_free.picture:CellFreePicture",
)
