"""Every task pays a user's own function of the rates."""

import gymnasium as gym
import numpy as np
import pytest
from study_tools import QUICK
from task_tools import SMALL, play, same

import mcpgym
from mcpgym.envs import TASKS

all_ids = pytest.mark.parametrize("env_id", TASKS)


def roots(rates):
    return np.sqrt(rates).sum()


@all_ids
def test_steps_previews_and_batches_pay_it(env_id):
    env = gym.make(env_id, network=SMALL, utility=roots).unwrapped
    batch = gym.make_vec(env_id, 2, network=SMALL, utility=roots)
    env.reset(seed=1), batch.reset(seed=0)
    for _ in range(3):
        action = env.action_space.sample()
        foretold = env.preview(action)[0]
        _, reward, _, _, info = env.step(action)
        assert reward == foretold == roots(info["user_rates"]) - info["backhaul_cost"]
        assert batch.step([action] * 2)[1][1] == reward
        np.testing.assert_allclose(env.weights, 0.5 / np.sqrt(env.average_rates), rtol=1e-6)


@all_ids
def test_the_sum_as_a_function_is_the_sum_rate(env_id):
    steps = []
    for utility in (np.sum, "sum_rate"):
        env = gym.make(env_id, network=SMALL, utility=utility)
        env.reset(seed=0)
        steps.append(play(env, 3)[-1])
    np.testing.assert_allclose(steps[0][0], steps[1][0], atol=1e-5)
    assert steps[0][1] == pytest.approx(steps[1][1])


@pytest.mark.parametrize("result", [np.nan, "high", np.ones(2)])
def test_a_bad_result_is_named_and_changes_nothing(result):
    failing = []
    utility = lambda rates: result if failing else rates.sum()  # noqa: E731
    env, twin = (gym.make("MCPCellFree-v0", utility=utility).unwrapped for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    failing.append(True)
    with pytest.raises((TypeError, ValueError), match="the result of utility="):
        env.step(env.action_space.sample())
    failing.clear()
    assert same(play(env, 2), play(twin, 2))


@all_ids
def test_evaluation_and_training_pay_it(env_id, tmp_path):
    pytest.importorskip("torch")
    scenario = mcpgym.load_scenario(
        env=env_id, network=SMALL, episode_steps=4, utility=lambda r: 7.0
    )
    recipe = {"n_envs": 2, "net_arch": [8], "sb3": {"n_steps": 4, "batch_size": 8}}
    run = mcpgym.train(tmp_path, scenario, steps=8, recipe=recipe, progress=False)
    result = mcpgym.evaluate([run, "no-cooperation"], scenario, episodes=1, **QUICK)
    assert result.mean("no-cooperation").mean == 7 >= result.mean(str(run)).mean
    assert np.genfromtxt(run / "progress.csv", delimiter=",", names=True)["reward"] <= 7
    with pytest.raises(ValueError, match=r"utility is the Python object .* as utility=\.\.\."):
        mcpgym.load_scenario(run / "scenario.toml")
    assert mcpgym.load_scenario(run / "scenario.toml", utility=roots).utility is roots
