"""A Gymnasium environment for multi-cell cooperation under a backhaul cost.

Importing the package registers "MCPBackhaul-v0", "MCPSites-v0", "MCPLinks-v0" and "MCPCellFree-v0".
The names exported here are the public ones, and stay as they are; all in the submodules is private.
"""

import importlib
from typing import Any

from mcpgym import _pickles
from mcpgym._version import __version__
from mcpgym.algorithms.cell_free import cell_free_rates
from mcpgym.algorithms.functions import (
    count_links,
    dynamic_clustering,
    lambda_for_links,
    lambda_max,
    lmmse,
    make_solution,
    regularization_path,
    sparse_lmmse,
    user_mse,
    user_rates,
    user_sinr,
)
from mcpgym.algorithms.quantised.plain import QuantisedSolution, quantised_lmmse
from mcpgym.algorithms.schemes import Scheme
from mcpgym.algorithms.solution import Solution
from mcpgym.backhaul import Backhaul, CostModel
from mcpgym.scenario import Channel, Network, Scenario, load_scenario
from mcpgym.scenario.cooperation import Cooperation
from mcpgym.scenario.tasks import DefaultMode
from mcpgym.tasks.backhaul.env import MCPBackhaulEnv, MCPBackhaulVectorEnv
from mcpgym.tasks.cell_free.env import MCPCellFreeEnv
from mcpgym.tasks.links.env import Belief, LinkHistory, MCPLinksEnv
from mcpgym.tasks.sites.env import MCPSitesEnv
from mcpgym.traces.replay import ChannelModel
from mcpgym.traces.trace import ChannelTrace

# Loaded on first use, so that a worker that only steps the env starts quickly.
_LAZY = {
    "CandidatePolicy": "agents.candidate_policy",
    "Evaluation": "evaluation",
    "MCPBackhaulVecEnv": "agents.vec_env",
    "SB3VecEnv": "agents.vec_env",
    "admm_lmmse": "algorithms.decentralized.functions",
    "agent_vec_env": "agents.agent_vec_env",
    "decentralized_clustering": "algorithms.decentralized.functions",
    "decentralized_eigenvectors": "algorithms.decentralized.functions",
    "evaluate": "evaluation",
    "forward_selection": "algorithms.forward.selection",
    "greedy_clustering": "algorithms.greedy",
    "load_channels": "io.channels",
    "load_model": "agents",
    "load_policy": "agents",
    "load_sites": "io.sites",
    "make_baseline": "baselines",
    "parallel_env": "envs.parallel",
    "per_agent": "agents.per_agent",
    "plot": "evaluation.plots",
    "reproduce": "paper",
    "sweep": "evaluation",
    "train": "agents",
}
# Types of results. They are here for their pickles only.
_LAZY_RESULTS = {
    "Eigenvectors": "algorithms.decentralized.eigenvectors",
    "Estimate": "evaluation.statistics",
}

__all__ = [
    "Backhaul",
    "Channel",
    "ChannelModel",
    "ChannelTrace",
    "Cooperation",
    "CostModel",
    "MCPBackhaulEnv",
    "MCPBackhaulVectorEnv",
    "MCPCellFreeEnv",
    "MCPLinksEnv",
    "MCPSitesEnv",
    "Network",
    "Scenario",
    "Scheme",
    "Solution",
    "__version__",
    "cell_free_rates",
    "count_links",
    "dynamic_clustering",
    "lambda_for_links",
    "lambda_max",
    "lmmse",
    "load_scenario",
    "make_solution",
    "quantised_lmmse",
    "regularization_path",
    "sparse_lmmse",
    "user_mse",
    "user_rates",
    "user_sinr",
]
# These need torch, which `from mcpgym import *` must not.
_WITH_TORCH = ("CandidatePolicy", "MCPBackhaulVecEnv", "SB3VecEnv", "agent_vec_env")
__all__ += [name for name in _LAZY if name not in _WITH_TORCH]


def __getattr__(name: str) -> Any:
    module = (_LAZY | _LAZY_RESULTS).get(name)
    if module is None:
        raise AttributeError(f"module 'mcpgym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mcpgym.{module}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)


# The data classes that are loaded on first use have `picklable` as a decorator.
for _class in (
    *(Backhaul, Channel, ChannelTrace, Cooperation, Network, Scenario, Solution),
    *(Belief, DefaultMode, LinkHistory, QuantisedSolution),
):
    _pickles.picklable(_class)
_pickles.keep_released_modules()
