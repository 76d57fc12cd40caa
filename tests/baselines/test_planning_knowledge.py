"""Of a trace's true future, decisions depend on the long-term averages alone."""

import numpy as np
import pytest

import mcpgym
from mcpgym.baselines.registry import baselines_for
from mcpgym.envs import TASKS, make_env
from mcpgym.scenario import Radio

PLAYERS = [
    (task, name) for task in TASKS for name, cls in baselines_for(task).items() if cls.in_all
]
rng = np.random.default_rng(0)
H = (rng.normal(size=(6, 5, 5)) + 1j * rng.normal(size=(6, 5, 5))) * (1 + 2 * np.eye(5))


def env_on(channels, task, **options):
    trace = mcpgym.ChannelTrace(channels, serving=np.arange(5))
    env = make_env(env=task, channel={"trace": trace, "csi_error": 0.1}, **options)
    return env, env.reset(seed=0)[0]


@pytest.mark.parametrize(("task", "name"), PLAYERS)
def test_another_future_with_the_same_mean_powers_changes_no_decision(task, name):
    other = H.copy()
    other[1:] = H[:0:-1] * np.exp(2j * np.pi * np.random.default_rng(1).random(H[1:].shape))
    (env, observation), (twin, same) = env_on(H, task), env_on(other, task)
    policy = mcpgym.make_baseline(name, env, tuning_episodes=2)
    first, second = (
        policy.predict(observation)[0],
        type(policy)(twin, policy.parameters).predict(same)[0],
    )
    np.testing.assert_allclose(getattr(first, "W", first), getattr(second, "W", second), atol=1e-9)


def test_the_mean_powers_of_the_future_shape_the_plan():
    for partner in (1, 3):
        louder = H.copy()
        louder[1:, [0, partner], :2] = 100
        env, _ = env_on(louder, "MCPLinks-v0")
        assert env.gains == pytest.approx((abs(louder) ** 2).mean(axis=0))
        assert env.candidates[0, 0] == partner
        clusters = Radio(env.scenario.network, env.scenario.channel).layout.static_clusters(3)
        assert clusters[0] == clusters[partner]
