"""Evaluation, sweeps and the commands in MCPSites-v0 and MCPLinks-v0."""

import csv
import json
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
def test_an_algorithm_without_a_recipe_is_refused_before_anything_is_written(task, tmp_path):
    pytest.importorskip("stable_baselines3")
    remedy = f"algo='sac' cannot train in {task}; give 'ppo'"
    with pytest.raises(ValueError, match=remedy):
        mcpgym.train(tmp_path / "run", {"env": task}, algo="sac")
    with pytest.raises(ValueError, match=remedy):
        mcpgym.sweep(tmp_path / "sweep", {"first": {}, "second": {"env": task}}, algos="sac")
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
    mode = env.unwrapped.scenario.observation_mode
    knows = "all agents' observations" if mode == "local" else f"{mode} observation"
    assert result.knows["PPO"] == knows
    assert result.scenario["action_mode"] == env.unwrapped.scenario.action_mode
    result = mcpgym.evaluate(
        [model, "random"], env=task, action_mode="multidiscrete", **SMALL, **QUICK
    )
    assert any("PPO has box actions" in note for note in result.notes) == ("action_mode" in modes)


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


def test_results_say_what_each_policy_knows(tmp_path):
    def own(env):
        return lambda observation: env.encode_action(1.0, 2)

    policies = {"rule": "greedy:2", "blind": "random", "agent": PPO_RUN, "own": own}
    knows = ["the whole known channel", "nothing", "summary observation", "not declared"]
    result = mcpgym.evaluate(policies, episode_steps=2, **QUICK)
    assert list(result.knows.values()) == knows
    for line, known in zip(result.table().splitlines(), ["knows", *knows], strict=False):
        assert line.endswith(known)
    result.to_csv(tmp_path / "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [(row["env"], row["knows"]) for row in rows] == [("MCPBackhaul-v0", k) for k in knows]
    result.to_json(tmp_path / "r.json")
    assert mcpgym.Evaluation.load(tmp_path / "r.json").knows == result.knows

    stored = json.loads((tmp_path / "r.json").read_text())
    for entry in stored["policies"].values():
        del entry["knows"]  # as release 1.0.0 wrote it
    (tmp_path / "r.json").write_text(json.dumps(stored))
    old = mcpgym.Evaluation.load(tmp_path / "r.json")
    assert set(old.knows.values()) == {"not recorded"} and "knows" not in old.table()


@pytest.mark.parametrize(
    ("task", "columns", "reference"),
    [
        ("MCPBackhaul-v0", "inter links intra links", "best-fixed"),
        (SITES, "links", "best-fixed"),
        (LINKS, "links load", "posted-price"),
    ],
)
def test_the_table_suits_its_task(task, columns, reference):
    policies = dict.fromkeys(["first", "best-fixed", "posted-price"], "random")
    result = mcpgym.evaluate(policies, env=task, **SMALL, **QUICK)
    header = " ".join(result.table().splitlines()[0].split())
    assert header.startswith(
        f"policy reward vs {reference} sum rate 5 % user rate Jain {columns} backlog"
    )
    assert result.env == task and f"episodes of {task}" in result.table()


def test_a_sweep_over_tasks_and_their_options_keeps_their_jobs_apart(tmp_path):
    scenarios = {
        "backhaul": {},
        "sites": {"env": SITES},
        "box": {"env": SITES, "action_mode": "box"},
        "links": {"env": LINKS},
        "coarse": {"env": LINKS, "backhaul": {"bits": (0, 2)}},
    }
    for _ in ("played", "from the folder"):
        results = mcpgym.sweep(tmp_path, scenarios, policies="random", **SMALL, **QUICK)
        for name, scenario in scenarios.items():
            alone = mcpgym.evaluate("random", scenario, **SMALL, **QUICK)
            assert results[name].values("random").tolist() == alone.values("random").tolist()
    rows = csv.DictReader((tmp_path / "summary.csv").read_text().splitlines())
    assert [row["env"] for row in rows] == ["MCPBackhaul-v0", SITES, SITES, LINKS, LINKS]
