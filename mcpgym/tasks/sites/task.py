"""The record of MCPSites-v0."""

from pathlib import Path

from mcpgym.envs.actions import lam_meaning
from mcpgym.envs.by_agent import AgentQueues, sites_as_agents
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.state import State
from mcpgym.envs.task import Column, Rules, Task, Training
from mcpgym.scenario.cooperation import SCHEME_OPTIONS
from mcpgym.scenario.tasks import TaskOptions
from mcpgym.tasks.sites.actions import SitesActions
from mcpgym.tasks.sites.observer import SitesObserver
from mcpgym.tasks.sites.receivers import SitesReceivers
from mcpgym.tasks.sites.text import SitesText


def _simulator(state: State, threads: int) -> Simulator:
    actions = SitesActions(state.scenario, state.radio.n_sites)
    receivers, queues = SitesReceivers(state), AgentQueues(state.n, state.radio.n_sites)
    return Simulator(state, actions, receivers, queues, SitesObserver(receivers, queues), threads)


TASK = Task(
    id="MCPSites-v0",
    entry_point="mcpgym.env:MCPSitesEnv",
    vector_entry_point="mcpgym.vector:MCPSitesVectorEnv",
    options=TaskOptions(("multidiscrete", "box"), ("summary", "channel"), SCHEME_OPTIONS),
    simulator=_simulator,
    action_meaning=lam_meaning,
    agents=sites_as_agents(("sites",), "mcpgym.tasks.sites.differences:difference_rewards"),
    columns=(Column("inter_links", "links"),),
    rules=Rules(
        "mcpgym.tasks.sites.rules:RULES",
        # The action mode is the scenario's, so that rules have the same values of λ as agents.
        modes={"observation_mode": "summary"},
        reference="best-fixed",
        shown="scaled",
    ),
    training=Training({"ppo": Path(__file__).with_name("recipe.toml")}, "shared", idle_level=-1),
    text=SitesText,
    picture="mcpgym.tasks.sites.picture:SitesPicture",
)
