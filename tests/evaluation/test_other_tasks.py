"""Evaluation, sweeps and the commands in MCPSites-v0 and MCPLinks-v0."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner

import mcpgym
from mcpgym.cli import main

SITES, LINKS = "MCPSites-v0", "MCPLinks-v0"
SMALL = {"network": {"rings": 1}, "episode_steps": 4}
QUICK = {"episodes": 2, "workers": 1, "progress": False}
PPO_RUN = Path(__file__).parents[2] / "agents" / "ppo"
tasks = pytest.mark.parametrize("task", [SITES, LINKS])


def episode_return(env, policy, seed):
    observation, _ = env.reset(seed=seed)
    total = 0
    for _ in range(env.unwrapped.episode_length):
        observation, reward, *_ = env.step(policy.predict(observation, deterministic=True)[0])
        total += reward
    return total


@tasks
def test_evaluate_plays_the_episodes_of_the_task(task):
    result = mcpgym.evaluate("random", env=task, **SMALL, **QUICK)
    env = gym.make(task, **SMALL)
    policy = mcpgym.make_baseline("random", env)
    by_hand = [episode_return(env, policy, seed) for seed in result.seeds]
    assert result.values("random", "return") == pytest.approx(by_hand)
    assert result.scenario["env"] == task


@tasks
def test_the_commands_take_the_task_and_a_file_remembers_it(task, tmp_path):
    mcpgym.load_scenario(env=task, **SMALL).save(tmp_path / "task.toml")
    options = ["--policy", "random", "--episodes", "2", "--workers", "1"]
    named = ["--env", task, "--set", "network.rings=1", "--set", "episode_steps=4"]
    for command in (
        ["evaluate", *named, "--json", str(tmp_path / "named.json")],
        ["sweep", "--scenario", str(tmp_path / "task.toml"), "--out", str(tmp_path)],
    ):
        outcome = CliRunner().invoke(main, command + options)
        assert outcome.exit_code == 0, outcome.output
    first, second = (
        mcpgym.Evaluation.load(tmp_path / f) for f in ("named.json", "task/results.json")
    )
    assert first.scenario == second.scenario and first.scenario["env"] == task
    assert first.values("random").tolist() == second.values("random").tolist()


@tasks
def test_training_is_refused_before_anything_is_written(task, tmp_path):
    pytest.importorskip("stable_baselines3")
    remedy = f"not for {task}; use Stable-Baselines3 directly"
    with pytest.raises(ValueError, match=remedy):
        mcpgym.train(tmp_path / "run", {"env": task})
    with pytest.raises(ValueError, match=remedy):
        mcpgym.sweep(tmp_path / "sweep", {"first": {}, "second": {"env": task}}, algos="ppo")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("task", "modes"),
    [
        (SITES, {}),
        (SITES, {"action_mode": "box"}),
        (LINKS, {}),
        (LINKS, {"observation_mode": "global"}),
    ],
)
def test_a_model_of_stable_baselines3_is_scored_in_its_own_modes(task, modes):
    env = gym.make(task, **SMALL, **modes)
    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", env, seed=0, device="cpu")
    result = mcpgym.evaluate([model, "random"], env=task, **SMALL, **QUICK)
    by_hand = [episode_return(env, model, seed) for seed in result.seeds]
    np.testing.assert_allclose(result.values("PPO", "return"), by_hand)


@tasks
def test_a_policy_of_another_task_is_refused_by_name(task):
    message = f"trained in MCPBackhaul-v0 and cannot play {task}"
    with pytest.raises(ValueError, match=message):
        mcpgym.evaluate(PPO_RUN, env=task, **QUICK)
    with pytest.raises(ValueError, match=message):
        mcpgym.load_policy(PPO_RUN, gym.make(task))
    with pytest.raises(ValueError, match=f"'greedy' plays in MCPBackhaul-v0, not in {task}"):
        mcpgym.evaluate("greedy", env=task, **QUICK)
    baseline = mcpgym.make_baseline("no-cooperation", gym.make("MCPBackhaul-v0"))
    with pytest.raises(ValueError, match=f"made for MCPBackhaul-v0, not {task}"):
        mcpgym.evaluate(baseline, env=task, **QUICK)
