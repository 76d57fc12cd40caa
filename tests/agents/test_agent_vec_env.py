"""The VecEnv in which each agent is an env."""

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize
from task_tools import CELL_FREE, LINKS, SITES, SMALL, uneven_trace

import mcpgym
from mcpgym.agents import memory

HANDOVER = {"network": SMALL, "channel": {"speed_kmh": 300, "handover_hysteresis_db": 0}}
FORMS = [
    (SITES, HANDOVER),
    (SITES, {"network": SMALL, "action_mode": "box"}),
    (LINKS, {"channel": {"trace": uneven_trace()}, "observation_mode": "channel"}),
    (CELL_FREE, {}),
    (CELL_FREE, {"cooperation": {"control": "power"}}),
]


def sample(vec):
    return np.array([vec.action_space.sample() for _ in range(vec.num_envs)])


def row_of(observations, row):
    if isinstance(observations, dict):
        return {key: part[row] for key, part in observations.items()}
    return observations[row]


@pytest.mark.parametrize("reward", ["team", "own", "difference"])
@pytest.mark.parametrize(("task", "options"), FORMS)
def test_it_plays_the_episodes_of_the_pettingzoo_form(task, options, reward):
    options, keys = options | {"reward": reward, "episode_steps": 2}, ["user_rates", "load"]
    vec = mcpgym.agent_vec_env(task, 2, info_keys=keys, **options)
    envs = [mcpgym.parallel_env(task, **options) for _ in range(2)]
    agents = envs[0].possible_agents
    assert vec.num_envs == 2 * len(agents) and vec.action_space == envs[0].action_space(agents[0])
    assert vec.observation_space == envs[0].observation_space(agents[0])
    vec.seed(7), vec.action_space.seed(0), vec.reset()
    for row, env in enumerate(envs):
        env.reset(seed=7 + row)
    returns = np.zeros(2)
    for step in range(4):
        actions = sample(vec)
        observations, rewards, dones, infos = vec.step(actions)
        assert dones.tolist() == [step % 2 == 1] * vec.num_envs
        for row, env in enumerate(envs):
            first, serving = row * len(agents), env.gym_env.serving
            seen, paid, _, _, told = env.step(dict(zip(agents, actions[first:], strict=False)))
            team = told[agents[0]]["utility"] - told[agents[0]]["backhaul_cost"]
            returns[row] += team
            following = seen if env.agents else env.reset()[0]
            for k, agent in enumerate(agents):
                info, decides = infos[first + k], task == CELL_FREE or k in serving
                np.testing.assert_equal(row_of(observations, first + k), following[agent])
                assert rewards[first + k] == pytest.approx(paid[agent] * decides, abs=1e-4)
                assert info["team_reward"] == team and info["TimeLimit.truncated"] == dones[0]
                np.testing.assert_equal([info[k] for k in keys], [told[agent][k] for k in keys])
                assert ("terminal_observation" in info) == dones[0]
                if dones[0]:
                    np.testing.assert_equal(info["terminal_observation"], seen[agent])
                    assert info["episode"] == {"r": returns[row], "l": 2}
            returns[row] *= not dones[0]


def test_stock_ppo_logs_the_teams_return_and_trains_under_the_usual_wrappers(tmp_path):
    def make():
        return mcpgym.agent_vec_env(LINKS, 2, network=SMALL, episode_steps=4)

    bare = PPO("MlpPolicy", make(), n_steps=4, batch_size=56, n_epochs=1, seed=0).learn(56)
    monitor = VecMonitor(make(), str(tmp_path / "log"), info_keywords=("team_return",))
    vec = VecNormalize(monitor, norm_obs=False)
    wrapped = PPO("MlpPolicy", vec, n_steps=4, batch_size=56, n_epochs=1, seed=0).learn(56)
    team = [episode["r"] for episode in bare.ep_info_buffer]
    assert len(team) == 14 and len(set(team)) == 2
    assert [episode["team_return"] for episode in wrapped.ep_info_buffer] == team
    assert len({float(episode["r"]) for episode in wrapped.ep_info_buffer}) == 14


def test_episode_options_reach_each_network():
    vec = mcpgym.agent_vec_env(LINKS, 2, network=SMALL, info_keys=["capacity"])
    capacities = [{"backhaul": {"capacity_per_site": c, "capacity_sigma": 0}} for c in (1, 2)]
    vec.set_episode_options(capacities), vec.reset()
    assert [info["capacity"] for info in vec.step(sample(vec))[3]] == [7] * 7 + [14] * 7


MIXTURE = [{"network": {"users": 3}}, {"network": {"users": 5, "antennas": 2}}]


def test_a_mixture_plays_the_episodes_of_its_entries_side_by_side():
    options = {"episode_steps": 2, "info_keys": ["power"]}
    mixed = mcpgym.agent_vec_env(CELL_FREE, 3, mixture=MIXTURE, **options)
    apart = [mcpgym.agent_vec_env(CELL_FREE, n, **options, **MIXTURE[2 - n]) for n in (2, 1)]
    assert mixed.seed(7) == [7] * 3 + [8] * 3 + [9] * 5 == apart[0].seed(7) + apart[1].seed(9)
    assert mixed.scenario == mcpgym.load_scenario(env=CELL_FREE, episode_steps=2)
    capacities = [{"backhaul": {"capacity_per_site": c}} for c in (1, 2, 3)]
    for vec, own in zip([mixed, *apart], [capacities, capacities[:2], capacities[2:]], strict=True):
        vec.set_episode_options(own)
    np.testing.assert_equal(mixed.reset(), np.concatenate([vec.reset() for vec in apart]))
    for _ in range(3):
        actions = sample(mixed)
        with pytest.raises(ValueError, match="out of range"):  # and no network has stepped
            mixed.step(np.vstack([actions[:-1], actions[-1] + 9]))
        steps = zip(apart[0].step(actions[:6]), apart[1].step(actions[6:]), strict=True)
        for joined, (first, second) in zip(mixed.step(actions), steps, strict=True):
            np.testing.assert_equal(list(joined), [*first, *second])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"env": "MCPBackhaul-v0"}, "has one agent"),
        ({"reward": "diference"}, "did you mean 'difference'"),
        ({"n_envs": 0}, "n_envs=0"),
        ({"info_keys": ["powr"]}, "did you mean 'power'"),
        ({"env": LINKS, "network": {"rings": 0}}, "one site"),
        ({"mixture": MIXTURE, "n_envs": 1}, "set n_envs to 2"),
        ({"mixture": [{"utility": "sum_rate"}]}, "unknown group in mixture 'utility'"),
        ({"mixture": [{}, {"network": {"users": 0}}]}, r"mixture\[1\]: network.users=0"),
        ({"mixture": [{"network": {"sites": 5}}]}, "set cooperation.candidates"),
        ({"mixture": [{"backhaul": {"bits": (0, 1, 2, 3, 4, 5)}}]}, "mean something else"),
        ({"mixture": MIXTURE, "observation_mode": "channel"}, "keep that size"),
        ({"env": LINKS, "mixture": [{"channel": {"trace": uneven_trace()}}]}, "in the scenario"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mcpgym.agent_vec_env(**options)


def test_a_batch_that_cannot_fit_is_refused_with_a_size_that_does(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 2e6)
    scenario = {"env": LINKS}
    with pytest.raises(MemoryError, match=r"n_envs=64 .* GB; set n_envs to 3 or less"):
        mcpgym.train(tmp_path / "run", scenario, steps=8, progress=False)
    assert not (tmp_path / "run").exists()
    mcpgym.train(
        tmp_path / "run",
        scenario,
        steps=8,
        recipe={"n_envs": 3, "sb3": {"batch_size": 6}},
        progress=False,
    )
    with pytest.raises(MemoryError, match="n_envs=20"):
        mcpgym.agent_vec_env(LINKS, 20, observation_mode="channel")
