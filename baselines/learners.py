"""The policies that the leaderboard trains for itself. None of them is shipped.

All have the seed 0, and train on one thread.
"""

import functools
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mcpgym
from mcpgym.envs import TASKS

Learner = Callable[[mcpgym.Scenario], Any]  # gives a policy for `mcpgym.evaluate`
_ROOT = Path(__file__).resolve().parents[1]
# Both count the decisions of single agents.
NEWCOMER_STEPS = 500_000
RECIPE_STEPS = 614_400


def newcomers() -> dict[str, Learner]:
    """By row: the README's PPO on each kind of reward, and the example of MAPPO."""
    rows: dict[str, Learner] = {
        f"PPO, {reward} reward": functools.partial(_independent_ppo, reward=reward)
        for reward in ("team", "own", "difference")
    }
    return rows | {"MAPPO, difference reward": _mappo}


def by_recipe(name: str) -> dict[str, Learner]:
    """By row: a short run of `mcpgym train` in each observation mode, kept under this `name`."""
    return {
        f"recipe, {mode}": functools.partial(_run, name=f"{name}-{mode}", mode=mode)
        for mode in ("local", "global")
    }


def _agents(scenario: mcpgym.Scenario, reward: str) -> Any:
    import torch

    torch.set_num_threads(1)
    return mcpgym.agent_vec_env(scenario.env, 6, reward=reward, threads=1, scenario=scenario)


def _independent_ppo(scenario: mcpgym.Scenario, reward: str) -> Any:
    from stable_baselines3 import PPO

    settings = {"learning_rate": 1e-3, "n_steps": 100, "batch_size": 600, "n_epochs": 4}
    model = PPO("MlpPolicy", _agents(scenario, reward), gamma=0, seed=0, **settings)
    return model.learn(NEWCOMER_STEPS)


def _mappo(scenario: mcpgym.Scenario) -> Any:
    train = runpy.run_path(str(_ROOT / "examples" / "mappo_torchrl.py"))["train"]
    return train(_agents(scenario, "difference"), NEWCOMER_STEPS, gamma=0)


def _run(scenario: mcpgym.Scenario, name: str, mode: str) -> Path:
    observed = mcpgym.load_scenario(scenario, observation_mode=mode)
    folder = _ROOT / "runs" / "learners" / name
    recipe = TASKS[scenario.env].training.recipes["ppo"]  # so that a run of another one is refused
    return mcpgym.train(folder, observed, steps=RECIPE_STEPS, recipe=recipe, resume=True, threads=1)
