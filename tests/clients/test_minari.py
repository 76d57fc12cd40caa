"""Every task recorded with Minari, infos included, and played again from the stored dataset."""

import gymnasium as gym
import numpy as np
import pytest

from mcpgym.envs import TASKS

minari = pytest.importorskip("minari")

STEPS = 4
OPTIONS = {"network": {"rings": 1}, "channel": {"snr_db": 3.0}, "episode_steps": STEPS}


@pytest.mark.filterwarnings("ignore:`\\w+` is set to None")  # the author's name and the like
@pytest.mark.parametrize("mode", [None, "channel"])
@pytest.mark.parametrize("env_id", TASKS)
def test_a_dataset_replays_in_the_recovered_env(env_id, mode, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    made = gym.make(env_id, observation_mode=mode, **OPTIONS)
    collector = minari.DataCollector(made, record_infos=True)
    collector.action_space.seed(0)
    for seed in range(2):
        collector.reset(seed=seed)
        for _ in range(STEPS):
            collector.step(collector.action_space.sample())
    collector.create_dataset("mcpgym/random-v0")
    collector.close()

    dataset = minari.load_dataset("mcpgym/random-v0", download=False)
    env = dataset.recover_environment()
    assert (dataset.total_episodes, dataset.total_steps) == (2, 2 * STEPS)
    assert env.unwrapped.scenario == made.unwrapped.scenario
    assert dataset.observation_space == env.observation_space
    for seed, episode in enumerate(dataset):
        first, first_info = env.reset(seed=seed)
        later, rewards, _, truncations, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal(episode.rewards, rewards)
        np.testing.assert_array_equal(episode.truncations, truncations)
        np.testing.assert_equal(episode.observations, stacked([first, *later]))
        np.testing.assert_equal(episode.infos, stacked([first_info, *infos]))


def stacked(steps):
    if isinstance(steps[0], dict):
        return {name: np.array([step[name] for step in steps]) for name in steps[0]}
    return np.array(steps)
