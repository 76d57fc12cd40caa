"""What users pickle: each data class that a public name is or returns, and SB3's own files."""

import dataclasses
import pickle
from functools import partial

import numpy as np
from recordings import typed
from release_episodes import PRICES, SITES_M, cost_model, gains_trace, rayleigh, small, small_trace
from release_files import describe_results
from release_surface import INSTANCES, started_env

import mcpgym

H = 3 * rayleigh(np.random.default_rng(5), (3, 3))
PATH_GRAPH = [(0, 1), (1, 2)]


def evaluation():
    policies = ["no-cooperation", "fixed:lam=3"]
    return mcpgym.evaluate(policies, episodes=2, workers=1, progress=False, **small())


def links_env():
    env = started_env("MCPLinksEnv")
    env.step(np.arange(len(env.action_space)) % 6)
    return env


def scenario(**options):
    return partial(mcpgym.load_scenario, **options)


# These compare by value, so a loaded one must equal a new one.
OPTIONS = {
    "network": partial(mcpgym.Network, rings=1, antennas=2, wrap_around=True),
    "channel": partial(mcpgym.Channel, snr_db=6.2, csi_error=0.05),
    "backhaul": partial(mcpgym.Backhaul, **PRICES),
    "cooperation": partial(mcpgym.Cooperation, solver="admm", graph=PATH_GRAPH, lam_range=(1, 9)),
    "trace": small_trace,
    "trace-of-gains": gains_trace,
    "scenario-default": mcpgym.Scenario,
    "scenario-modes": scenario(**small(action_mode="discrete", observation_mode="channel")),
    "scenario-trace": lambda: mcpgym.load_scenario(channel={"trace": small_trace()}),
    "scenario-sites": scenario(network={"sites": SITES_M}, utility="proportional_fair"),
    "scenario-cost-model": scenario(**small(backhaul={"cost_model": cost_model})),
}
RESULTS = {
    "solution": lambda: mcpgym.sparse_lmmse(H, 1.0),
    "solution-with-history": lambda: mcpgym.admm_lmmse(H, 1.0, rounds=5, history=True),
    "eigenvectors": INSTANCES["eigenvectors"],
    "evaluation": evaluation,
    "estimate": lambda: evaluation().mean("fixed:lam=3"),
}
MODELS = ()  # runs among the stored files

if mcpgym.__version__ != "1.0.0":
    OPTIONS |= {
        "scenario-chosen-box": scenario(**small(action_mode="box")),
        "scenario-sites-task": scenario(env="MCPSites-v0", **small()),
        "scenario-links-task": scenario(env="MCPLinks-v0", **small(backhaul={"bits": (0, 4)})),
        "options-as-dict": lambda: dataclasses.asdict(mcpgym.Scenario()),
    }
    RESULTS |= {
        "quantised-solution": lambda: mcpgym.quantised_lmmse(H, 4),
        "belief": lambda: links_env().belief,
        "link-history": lambda: links_env().link_history,
    }
    MODELS = ("links-local", "sites")
if mcpgym.__version__ not in ("1.0.0", "1.1.0"):
    OPTIONS["scenario-cell-free-task"] = scenario(env="MCPCellFree-v0", utility="min_rate")
    MODELS += ("cell-free",)


def write_pickles(folder, runs):
    folder.mkdir()
    for name, make in (OPTIONS | RESULTS).items():
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(make()))
    for run in MODELS:
        mcpgym.load_model(runs / run).save(folder / f"{run}.zip")


def unpickle(folder, name):
    return pickle.loads((folder / f"{name}.pkl").read_bytes())


def describe(result):
    if isinstance(result, mcpgym.Evaluation):
        return describe_results(result) | {"notes": result.notes, "version": result.version}
    return result._asdict() if isinstance(result, tuple) else result


def open_model(folder, run):
    """The actions of a model that Stable-Baselines3 loads, on rows from all over the space."""
    from stable_baselines3 import PPO

    model = PPO.load(folder / f"{run}.zip", device="cpu")
    shape = model.observation_space.shape
    rows = 3 * np.sin(np.arange(np.prod(shape)).reshape(shape) ** 2).astype(np.float32)
    return typed(model.predict(rows, deterministic=True)[0])
