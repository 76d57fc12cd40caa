"""The record of MCPBackhaul-v0."""

from pathlib import Path

from mcpgym.envs import make_env
from mcpgym.envs.actions import lam_meaning
from mcpgym.envs.queues import Queues
from mcpgym.envs.scheme_receivers import SchemeReceivers
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.state import State
from mcpgym.envs.task import Column, Rules, Task, Training
from mcpgym.scenario import Scenario
from mcpgym.scenario.cooperation import SCHEME_OPTIONS
from mcpgym.scenario.tasks import TaskOptions
from mcpgym.tasks.backhaul.actions import BackhaulActions
from mcpgym.tasks.backhaul.observer import SummaryObserver
from mcpgym.tasks.backhaul.text import BackhaulText

_CLUSTER_OPTIONS = ("backhaul.intra_weight", "backhaul.intra_model", "backhaul.regroup_price")
_RECIPES = Path(__file__).with_name("recipes")
_PRICING_DROPS = 32


def _simulator(state: State, threads: int) -> Simulator:
    scenario, n_sites = state.scenario, state.radio.n_sites
    actions = BackhaulActions(scenario.action_mode, scenario.cooperation, n_sites)
    receivers, queues = SchemeReceivers(state), Queues(state.n, n_sites)
    return Simulator(state, actions, receivers, queues, SummaryObserver(receivers, queues), threads)


def _worth_of_a_stream(scenario: Scenario) -> float:
    """Roughly what a stream of backlog displaces: the net utility per stream of full cooperation.

    It is measured on a few training drops, and is good to one digit. It cannot exceed the price
    of leasing the stream.
    """
    env, gains = make_env(scenario), []
    for seed in range(_PRICING_DROPS):
        alone = env.reset(seed=seed)[1]["reference_utility"]
        full = env.sweep([0.0], [1], true_utility=True)
        gains.append((full["true_utility"].item() - alone) / max(full["load"].item(), 1))
    net = sum(gains) / len(gains) - scenario.backhaul.link_price
    return float(f"{min(max(net, 0), scenario.backhaul.overflow_price):.1g}")


TASK = Task(
    id="MCPBackhaul-v0",
    entry_point="mcpgym.env:MCPBackhaulEnv",
    vector_entry_point="mcpgym.vector:MCPBackhaulVectorEnv",
    options=TaskOptions(
        ("box", "multidiscrete", "discrete"),
        ("summary", "channel"),
        SCHEME_OPTIONS + _CLUSTER_OPTIONS,
    ),
    simulator=_simulator,
    action_meaning=lam_meaning,
    columns=(Column("inter_links", "inter links"), Column("intra_links", "intra links")),
    rules=Rules(
        "mcpgym.tasks.backhaul.rules:RULES",
        modes={"action_mode": "box", "observation_mode": "summary"},
        reference="best-fixed",
        shown="tracker",
    ),
    training=Training(
        {algo: _RECIPES / f"{algo}.toml" for algo in ("ppo", "sac", "dqn")},
        learner="central",
        link_worth=_worth_of_a_stream,
    ),
    text=BackhaulText,
    picture="mcpgym.tasks.backhaul.picture:BackhaulPicture",
)
