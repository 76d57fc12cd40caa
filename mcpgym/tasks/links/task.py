"""The record of MCPLinks-v0."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcpgym.envs.actions import AgentActions
from mcpgym.envs.by_agent import sites_as_agents
from mcpgym.envs.sender_queues import SENDER_OPTIONS
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.state import State
from mcpgym.envs.task import Column, Rules, Task, Training
from mcpgym.scenario import Scenario
from mcpgym.scenario.tasks import TaskOptions
from mcpgym.tasks.links.observer import LinksObserver
from mcpgym.tasks.links.receivers import LinksReceivers
from mcpgym.tasks.links.text import LinksText

_INTERVALS_TO_AVERAGE = 50


class LinksActions(AgentActions):
    """An index into `backhaul.bits` for each site and candidate."""

    example = "bits"


def _simulator(state: State, threads: int) -> Simulator:
    receivers = LinksReceivers(state)
    actions = LinksActions("site", receivers.links.shape[1:], len(state.scenario.backhaul.bits))
    return Simulator(state, actions, receivers, receivers.queues, LinksObserver(receivers), threads)


def _action_meaning(scenario: Scenario, on_grid: bool) -> dict[str, Any]:
    return {"backhaul": {"bits": [float(level) for level in scenario.backhaul.bits]}}


def _notes(scenario: Scenario) -> Iterator[str]:
    trace = scenario.channel.trace
    if trace is not None and not trace.gains_only and trace.lengths.min() < _INTERVALS_TO_AVERAGE:
        yield (
            f"long-term gains are means over as few as {trace.lengths.min()} interval(s) of "
            "the trace, so they show a site some of its candidates' present fading"
        )


TASK = Task(
    id="MCPLinks-v0",
    entry_point="mcpgym.env:MCPLinksEnv",
    vector_entry_point="mcpgym.vector:MCPLinksVectorEnv",
    options=TaskOptions(("multidiscrete",), ("local", "global", "channel"), SENDER_OPTIONS),
    simulator=_simulator,
    action_meaning=_action_meaning,
    agents=sites_as_agents(
        ("sites", "candidates"), "mcpgym.tasks.links.differences:difference_rewards"
    ),
    columns=(Column("inter_links", "links"), Column("load", "load")),
    notes=_notes,
    rules=Rules(
        "mcpgym.tasks.links.rules:RULES",
        modes={"observation_mode": "local"},
        reference="posted-price",
        shown="posted-price",
    ),
    training=Training({"ppo": Path(__file__).with_name("recipe.toml")}, "shared", idle_level=0),
    text=LinksText,
    picture="mcpgym.tasks.links.picture:LinksPicture",
)
