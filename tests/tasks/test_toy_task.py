"""A new task is one folder, and one line that lists it."""

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test
from PIL import Image
from toy.task import TASK

import mcpgym
from mcpgym.algorithms.utilities import UTILITIES, Utility
from mcpgym.cli import main
from mcpgym.envs.task import TASKS, register
from mcpgym.scenario.tasks import TASK_OPTIONS

SMALL = {"network": {"rings": 1, "users_per_site": 2}, "episode_steps": 4}
EVERYONE = np.ones(14, int)


@pytest.fixture(autouse=True)
def listed():
    register(TASK)
    yield
    del TASKS[TASK.id], TASK_OPTIONS[TASK.id], gym.registry[TASK.id]


def test_it_is_a_gymnasium_env_and_a_batch():
    env, batch = gym.make(TASK.id, **SMALL), gym.make_vec(TASK.id, 2, **SMALL)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=1), batch.reset(seed=0)
    _, reward, _, _, info = env.step(EVERYONE)
    assert reward == pytest.approx(info["reference_utility"] - info["backhaul_cost"])
    assert batch.step([EVERYONE] * 2)[1][1] == reward
    with pytest.raises(ValueError, match="2 for user 0"):
        env.step(2 * EVERYONE)


def test_its_agents_are_users():
    env = mcpgym.parallel_env(TASK.id, reward="own", **SMALL)
    parallel_api_test(env)
    env.reset(seed=0)
    assert env.agents == [f"user_{user}" for user in range(14)]
    _, rewards, _, _, infos = env.step({agent: int(agent == "user_3") for agent in env.agents})
    assert rewards["user_3"] == infos["user_3"]["sum_rate"] > 0 == rewards["user_4"]


def test_a_lone_senders_difference_reward_is_the_teams():
    env = mcpgym.parallel_env(TASK.id, reward="difference", **SMALL)
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step({agent: int(agent == "user_3") for agent in env.agents})
    team = infos["user_3"]["sum_rate"] - infos["user_3"]["backhaul_cost"]
    assert rewards["user_3"] == pytest.approx(team) and rewards["user_4"] == 0


def test_it_trains_and_is_scored(tmp_path):
    pytest.importorskip("torch")
    run = mcpgym.train(tmp_path, SMALL | {"env": TASK.id}, progress=False)
    result = mcpgym.evaluate([run, "all"], episodes=2, workers=1, progress=False)
    assert result.policies == (str(run), "everyone", "random") and result.reference == "everyone"
    assert result.mean("everyone", "load").mean == 14 and "senders" in result.table()


def test_it_renders(tmp_path):
    env = gym.make(TASK.id, render_mode="ansi", **SMALL)
    env.reset(seed=0)
    env.step(np.arange(14) // 12)
    assert "sending   12 13\n" in env.render()
    out = tmp_path / "toy.gif"
    done = CliRunner().invoke(main, f"render --env {TASK.id} --steps 2 --out {out}")
    assert done.exit_code == 0, done.output
    assert Image.open(out).n_frames == 2


class Tiring(Utility):
    """Each step halves the weights."""

    def begin(self, row):
        self.valuations["weight"][row] = 1

    def advance(self, rows, rates):
        self.valuations["weight"][rows] /= 2


@pytest.mark.parametrize("env_id", [*TASKS, TASK.id])
def test_a_utility_keeps_state_that_only_steps_change(env_id, monkeypatch):
    monkeypatch.setitem(UTILITIES, "tiring", Tiring)
    env = gym.make(env_id, utility="tiring", **SMALL).unwrapped
    for _ in range(2):
        env.reset(seed=0)
        for weight in (1, 0.5, 0.25):
            env.preview(env.action_space.sample())
            info = env.step(env.action_space.sample())[4]
            assert info["utility"] == pytest.approx(weight * info["sum_rate"])
            assert info.get("site_utility", np.array(info["utility"])).sum() == pytest.approx(
                info["utility"]
            )
