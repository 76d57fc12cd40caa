import sys

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("torch")

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor

from mcpgym.agents.rewards import INFO_KEYS, TrainingReward
from mcpgym.agents.vec_env import MCPBackhaulVecEnv

ENV_ID = "mcpgym:MCPBackhaul-v0"


def step_side_by_side(ours, theirs, steps):
    ours.seed(7)
    theirs.seed(7)
    ours.action_space.seed(0)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for _ in range(steps):
        actions = np.array([ours.action_space.sample() for _ in range(ours.num_envs)])
        *outcome, infos = ours.step(actions)
        observations, rewards, dones, expected_infos = theirs.step(actions)
        np.testing.assert_equal(outcome, [observations, rewards.astype(np.float32), dones])
        for info, expected in zip(infos, expected_infos, strict=True):
            expected.pop("episode", None)  # make_vec_env adds a Monitor
            np.testing.assert_equal(info, expected)
    np.testing.assert_equal(ours.reset_infos, list(theirs.reset_infos))
    return infos


@pytest.mark.parametrize(
    "modes",
    [
        {},
        {"action_mode": "discrete"},
        {"action_mode": "multidiscrete", "observation_mode": "channel"},
    ],
)
def test_the_batch_equals_a_dummy_vec_env_across_resets(small, modes):
    theirs = make_vec_env(ENV_ID, 3, env_kwargs={"scenario": small, **modes})
    infos = step_side_by_side(MCPBackhaulVecEnv(3, small, **modes), theirs, 20)
    assert all(info["TimeLimit.truncated"] and "terminal_observation" in info for info in infos)


def test_a_fresh_worker_process_finds_the_env(small):
    theirs = make_vec_env(
        ENV_ID,
        1,
        env_kwargs={"scenario": small},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    try:
        step_side_by_side(MCPBackhaulVecEnv(1, small), theirs, 12)
    finally:
        theirs.close()


def test_the_render_mode_that_make_vec_env_passes_builds_no_figure(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "mcpgym.rendering.picture", None)
    envs = make_vec_env(ENV_ID, 2, env_kwargs={"scenario": small})
    assert envs.render_mode == "rgb_array"
    envs.reset()
    assert envs.step(np.zeros((2, 2)))[1].shape == (2,)


def test_stable_baselines_tools_accept_the_batch(small):
    envs = VecMonitor(MCPBackhaulVecEnv(2, small, render_mode="rgb_array"))
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=32, seed=0).learn(32)
    _, lengths = evaluate_policy(model, envs, 4, return_episode_rewards=True)
    assert lengths == [10] * 4
    assert envs.render().shape == (2 * 448, 880, 3)
    assert envs.get_attr("action_space", [1]) == [envs.action_space]
    assert not envs.has_attr("absent")


def test_info_keys_pick_the_entries(small):
    envs = MCPBackhaulVecEnv(2, small, info_keys=["load"])
    envs.reset()
    assert set(envs.step(np.zeros((2, 2)))[3][0]) == {"load", "TimeLimit.truncated"}
    envs = MCPBackhaulVecEnv(2, small, info_keys=["lod"])
    with pytest.raises(ValueError, match="did you mean 'load'"):
        envs.reset()


TASKS = ("MCPBackhaul-v0", "MCPSites-v0", "MCPLinks-v0")
NOISY, NARROW = {"channel": {"snr_db": 0}}, {"backhaul": {"capacity_per_site": 0.5}}


@pytest.mark.parametrize("options", [None, NOISY, [NOISY, {}, NARROW]])
@pytest.mark.parametrize("task", TASKS)
def test_reset_options_act_as_in_a_dummy_vec_env(small, task, options):
    ours = MCPBackhaulVecEnv(3, small, env=task)
    theirs = make_vec_env(f"mcpgym:{task}", 3, env_kwargs={"scenario": small})
    for steps in (12, 3):  # from a new batch past a restart, and again in mid-episode
        ours.set_options(options)
        theirs.set_options(options)
        step_side_by_side(ours, theirs, steps)


class AlwaysWith(gym.Wrapper):
    def __init__(self, env, options):
        super().__init__(env)
        self.options = options

    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options=self.options)


@pytest.mark.parametrize("task", TASKS)
def test_episode_options_outlast_restarts(small, task):
    options = [NOISY, None, NARROW]
    ours = MCPBackhaulVecEnv(3, small, env=task)
    ours.set_episode_options(options)
    makers = [lambda own=own: AlwaysWith(gym.make(task, scenario=small), own) for own in options]
    step_side_by_side(ours, DummyVecEnv(makers), 25)


def test_bad_options_and_a_new_scenario_are_refused_at_once(small):
    envs = MCPBackhaulVecEnv(2, small)
    for setter in (envs.set_options, envs.set_episode_options):
        with pytest.raises(ValueError, match="did you mean 'snr_db'"):
            setter([NOISY, {"channel": {"snr": 0}}])
        with pytest.raises(ValueError, match="each of the 2 envs"):
            setter([NOISY])
    with pytest.raises(AttributeError, match="set_episode_options"):
        envs.scenario = envs.scenario
    with pytest.raises(AttributeError, match="set_episode_options"):
        envs.set_attr("scenario", envs.scenario)
    step_side_by_side(envs, make_vec_env(ENV_ID, 2, env_kwargs={"scenario": small}), 12)


@pytest.mark.parametrize("task", TASKS)
def test_the_training_reward_follows_each_episodes_options(small, task):
    batch = MCPBackhaulVecEnv(1, small, env=task, info_keys=INFO_KEYS)
    shaped, env = TrainingReward(batch, True, 0.5, 0.2), gym.make(task, scenario=small)
    shaped.seed(3)
    shaped.set_options(NARROW)
    shaped.reset()
    shaped.set_episode_options(NOISY | NARROW)  # not for the episode under way
    env.action_space.seed(0)
    for seed, options in ((3, NARROW), (None, NOISY | NARROW)):
        before = env.reset(seed=seed, options=options)[1]
        np.testing.assert_equal(batch.reset_infos, [before])
        for _ in range(10):
            action = env.action_space.sample()
            _, reward, _, _, info = env.step(action)
            gain = reward - info["reference_utility"] - 0.2 * (info["backlog"] - before["backlog"])
            assert shaped.step(action[None])[1][0] == pytest.approx(0.5 * gain, abs=1e-4)
            before = info
        assert info["backlog"] > 0
