"""The PettingZoo form."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec
from task_tools import CELL_FREE, LINKS, SITES, SMALL, same, uneven_trace

import mcpgym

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
