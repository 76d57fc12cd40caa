"""Every task in TorchRL: by id, as a batch, and through its PettingZoo wrapper."""

import gymnasium as gym
import numpy as np
import pytest

import mcpgym
from mcpgym.envs import TASKS

envs = pytest.importorskip("torchrl.envs")

STEPS = 4
SMALL = {"network": {"rings": 1}, "episode_steps": STEPS}
ENDS = [False] * (STEPS - 1) + [True]


def two_episodes(env, seed):
    # Not `set_seed`: it spends the seed's own episode on a reset that it throws away.
    first = env.reset(seed=seed)
    return env.rollout(2 * STEPS, tensordict=first, auto_reset=False, break_when_any_done=False)


def replay(env_id, seed, actions, **options):
    """The rewards and observations of the same actions in Gymnasium, from episode to episode."""
    env = gym.make(env_id, **SMALL, **options)
    env.reset(seed=seed)
    rewards, observations = [], []
    for action in actions:
        observation, reward, _, truncated, _ = env.step(action)
        rewards.append(reward)
        observations.append(observation)
        if truncated:
            env.reset()
    return np.array(rewards), np.array(observations)


def assert_episodes_match(after, rewards, observations):
    assert after["truncated"].flatten().tolist() == 2 * ENDS and not after["terminated"].any()
    np.testing.assert_allclose(after["reward"].flatten(), rewards, rtol=1e-6)
    np.testing.assert_array_equal(after["observation"], observations)


@pytest.mark.parametrize("mode", [None, "channel"])
@pytest.mark.parametrize("env_id", TASKS)
def test_the_specs_describe_the_data(env_id, mode):
    env = envs.GymEnv(f"mcpgym:{env_id}", observation_mode=mode, **SMALL)
    envs.check_env_specs(env)
    assert env.rollout(100).batch_size == (STEPS,)


@pytest.mark.parametrize("env_id", TASKS)
def test_a_rollout_by_id_equals_gymnasium_across_an_episodes_end(env_id):
    env = envs.GymEnv(f"mcpgym:{env_id}", categorical_action_encoding=True, **SMALL)
    rollout = two_episodes(env, seed=3)
    assert_episodes_match(rollout["next"], *replay(env_id, 3, rollout["action"].numpy()))


@pytest.mark.parametrize("env_id", TASKS)
def test_a_rollout_of_the_batch_equals_single_envs(env_id):
    batch = gym.make_vec(env_id, 3, autoreset_mode="Disabled", **SMALL)
    env = envs.GymWrapper(batch, categorical_action_encoding=True)
    envs.check_env_specs(env)
    rollout = two_episodes(env, seed=3)
    assert rollout.batch_size == (3, 2 * STEPS)
    for row, own in enumerate(rollout):
        assert_episodes_match(own["next"], *replay(env_id, 3 + row, own["action"].numpy()))


@pytest.mark.parametrize("env_id", TASKS)
def test_a_batch_that_resets_itself_gives_the_last_observation(env_id):
    batch = gym.make_vec(env_id, 3, autoreset_mode="SameStep", **SMALL)
    own = two_episodes(envs.GymWrapper(batch, categorical_action_encoding=True), seed=3)[0]
    assert own["next", "truncated"].flatten().tolist() == 2 * ENDS
    # TorchRL resets such a batch once more, so its second episode is another one.
    _, observations = replay(env_id, 3, own["action"][:STEPS].numpy())
    np.testing.assert_array_equal(own["next", "observation"][:STEPS], observations)


@pytest.mark.parametrize("env_id", [env_id for env_id, task in TASKS.items() if task.agents])
def test_many_agents_with_a_state(env_id):
    agents, noun = mcpgym.parallel_env(env_id, **SMALL), TASKS[env_id].agents.noun
    env = envs.PettingZooWrapper(agents, return_state=True, categorical_actions=True)
    envs.check_env_specs(env)
    rollout = two_episodes(env, seed=3)
    actions = rollout[noun, "action"].numpy().reshape(2 * STEPS, -1)
    rewards, observations = replay(env_id, 3, actions)
    after = rollout["next"]
    assert after["truncated"].flatten().tolist() == 2 * ENDS and not after["terminated"].any()
    np.testing.assert_allclose(after[noun, "reward"][..., 0].T, [rewards] * 7, rtol=1e-6)
    np.testing.assert_array_equal(after[noun, "observation"], observations)
    np.testing.assert_array_equal(after["state"], observations.reshape(2 * STEPS, -1))
