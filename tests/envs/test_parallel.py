"""The PettingZoo form."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec
from task_tools import CELL_FREE, LINKS, SITES, SMALL, same, uneven_trace

import mcpgym
from mcpgym.envs import agent_form

TASKS = [
    (LINKS, {"network": SMALL}),
    (LINKS, {"channel": {"trace": uneven_trace()}, "observation_mode": "channel"}),
    (SITES, {"network": SMALL}),
    (SITES, {"channel": {"trace": uneven_trace()}, "action_mode": "box"}),
    (CELL_FREE, {"network": {"sites": 6, "users": 4}}),
    (CELL_FREE, {"network": SMALL, "cooperation": {"control": "power"}}),
    (
        CELL_FREE,
        {"channel": {"trace": uneven_trace()}, "action_mode": "box", "observation_mode": "channel"},
    ),
]
forms = pytest.mark.parametrize(("env_id", "options"), TASKS)


def sample(env):
    return {agent: env.action_space(agent).sample() for agent in env.agents}


@pytest.mark.filterwarnings("ignore::UserWarning")  # its advice on the look of observations
@forms
def test_pettingzoos_own_tests_pass(env_id, options):
    def make():
        return mcpgym.parallel_env(env_id, episode_steps=8, **options)

    parallel_api_test(make(), num_cycles=20)
    parallel_seed_test(make, num_cycles=20)
    api_test(parallel_to_aec(make()), num_cycles=10)


@forms
@pytest.mark.parametrize("reward", ["team", "own"])
def test_it_plays_the_episode_of_the_gymnasium_env(env_id, options, reward):
    env = mcpgym.parallel_env(env_id, reward=reward, episode_steps=3, **options)
    single = gym.make(env_id, episode_steps=3, **options)
    env.reset(seed=4), single.reset(seed=4)
    noun = single.unwrapped.task.agents.noun
    while env.agents:
        actions = sample(env)
        seen, rewards, terminated, truncated, infos = env.step(dict(reversed(actions.items())))
        owners = single.unwrapped.serving if noun == "site" else np.arange(len(actions))
        whole, team, _, over, info = single.step(np.ravel(list(actions.values())))
        own = info[f"{noun}_utility"] - info[f"{noun}_added_cost"]
        assert list(rewards.values()) == ([team] * len(own) if reward == "team" else own.tolist())
        assert set(truncated.values()) == {over} and set(terminated.values()) == {False}
        for row, agent in enumerate(env.possible_agents):
            assert seen[agent] in env.observation_space(agent)
            if isinstance(whole, dict):
                assert np.array_equal(seen[agent]["summary"], whole["summary"][row])
            else:
                assert np.array_equal(seen[agent], whole[row])
            assert infos[agent][f"{noun}_rate"] == info[f"{noun}_rate"][row]
            rates = np.where(owners == row, info["user_rates"], 0)
            assert np.array_equal(infos[agent]["user_rates"], rates)
        assert env.state() in env.state_space
        assert np.array_equal(env.state(), gym.spaces.flatten(single.observation_space, whole))
    with pytest.raises(ResetNeeded, match="reset"):
        env.step(actions)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"site_3": "drop"}, "agent 'site_3' has no action"),
        ({"site_7": [0] * 6}, "unknown agent 'site_7'"),
        ({"site_2": [0] * 5}, r"\[0, 0, 0, 0, 0\] of agent 'site_2'"),
        ({"site_2": [0] * 5 + [6]}, "of agent 'site_2' is no point of MultiDiscrete"),
        ({"site_0": [0.5] * 6}, "agent 'site_0'"),
        ({"site_0": [[0], [0, 0]]}, "agent 'site_0'"),
        ({"site_6": None}, "None of agent 'site_6'"),
    ],
)
def test_a_bad_action_or_agent_is_named_and_changes_nothing(change, message):
    env = mcpgym.parallel_env(network=SMALL)
    env.reset(seed=0)
    twin, actions = copy.deepcopy(env), sample(env)
    with pytest.raises(ValueError, match=message):
        env.step({k: v for k, v in (actions | change).items() if not isinstance(v, str)})
    assert same(env.step(actions), twin.step(actions))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="MCPBackhaul-v0 has one agent"):
        mcpgym.parallel_env("MCPBackhaul-v0")
    with pytest.raises(ValueError, match="did you mean 'own'"):
        mcpgym.parallel_env(reward="owm")
    with pytest.raises(ValueError, match="did you mean 'channel'"):
        mcpgym.parallel_env().reset(options={"chanel": {}})
    for env in (mcpgym.parallel_env(), gym.make(LINKS), gym.make_vec(LINKS, 2)):
        with pytest.raises(ValueError, match="options='x' must be a dict"):
            env.reset(options="x")
    with pytest.raises(ValueError, match="max_cycles=3 contradicts episode_steps=4"):
        mcpgym.parallel_env(max_cycles=3, episode_steps=4)


@pytest.mark.parametrize(
    ("options", "length"),
    [
        ({"max_cycles": 300}, 300),
        ({"max_episode_steps": 3, "disable_env_checker": True}, 3),
        ({"max_episode_steps": 300}, 200),
    ],
)
def test_it_takes_the_usual_limits_on_an_episode(options, length):
    env = mcpgym.parallel_env(network=SMALL, **options)
    env.reset(seed=0)
    assert env.gym_env.episode_length == length


@pytest.mark.parametrize("env_id", [SITES, CELL_FREE])
def test_a_box_action_is_clipped_and_nan_refused(env_id):
    env = mcpgym.parallel_env(env_id, action_mode="box")
    env.reset(seed=0)
    twin, shape = copy.deepcopy(env), env.action_space(env.agents[0]).shape
    signs = {agent: np.full(shape, (-1.0) ** row) for row, agent in enumerate(env.agents)}
    with pytest.raises(ValueError, match=f"nan.* of agent '{env.agents[1]}'"):
        env.step(signs | {env.agents[1]: np.full(shape, np.nan)})
    beyond = {agent: 1.3 * sign for agent, sign in signs.items()}
    assert same(env.step(beyond), twin.step(signs))
    joint = np.ravel(list(signs.values()))
    assert same(env.gym_env.step(1.3 * joint), twin.gym_env.step(joint))


def test_copies_that_would_play_the_same_episodes_warn():
    env = mcpgym.parallel_env(network=SMALL)
    early = [pickle.loads(pickle.dumps(env)) for _ in range(2)]
    env.reset(seed=0)
    late = [pickle.loads(pickle.dumps(env)) for _ in range(2)]
    with pytest.warns(UserWarning, match="same episodes.*before the first reset"):
        late[0].reset()
    with warnings.catch_warnings(action="error"):
        env.reset(), late[0].reset(), late[1].reset(seed=1), late[1].reset()
        assert not same(early[0].reset(), early[1].reset())
    assert env.np_random is env.gym_env.np_random  # which SuperSuit's frame_skip draws from


def test_the_agents_of_a_large_network_share_one_channel_that_none_can_change(monkeypatch):
    env = mcpgym.parallel_env(network=SMALL, observation_mode="channel")
    copies = env.reset(seed=0)[0]
    monkeypatch.setattr(agent_form, "_MOST_COPIED_BYTES", 1000)
    shared = env.reset(seed=0)[0]
    assert same([copies], [shared])
    assert shared["site_0"]["channel"] is shared["site_1"]["channel"]
    with pytest.raises(ValueError, match="read-only"):
        shared["site_0"]["channel"][:] = 0
    copies["site_0"]["channel"][:] = 0
    assert copies["site_1"]["channel"].any()


def test_a_shipped_policy_loads_for_the_agents():
    env = mcpgym.parallel_env()
    policy, observations = mcpgym.load_policy("shipped:links-local", env), env.reset(seed=0)[0]
    actions = [policy.predict(own)[0] for own in observations.values()]
    assert np.array_equal(np.ravel(actions), policy.predict(env.gym_env.reset(seed=0)[0])[0])
    with pytest.raises(ValueError, match="cannot play MCPSites-v0"):
        mcpgym.load_policy("shipped:links-local", mcpgym.parallel_env(SITES))
