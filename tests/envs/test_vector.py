"""The batched env, stepped beside Gymnasium's own loop over single envs."""

import copy
import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from task_tools import without_masks_of_restarts

import mcpgym

ID = "mcpgym:MCPBackhaul-v0"


def pair(mode=AutoresetMode.NEXT_STEP, n=3, **options):
    options = {"episode_steps": 4} | options
    batched = gym.make_vec(ID, n, autoreset_mode=mode, threads=2, **options)
    looped = gym.make_vec(ID, n, "sync", {"autoreset_mode": mode}, **options)
    batched.action_space.seed(0)
    return batched, looped


def assert_same_info(ours, theirs):
    for key, value in theirs.items():
        if key == "final_info":
            assert_same_info(ours[key], value)
        elif key == "final_obs":
            assert data_equivalence(tuple(ours[key]), tuple(value), exact=True)
        else:
            assert np.array_equal(ours[key], value), key
    assert not any(ours[key].any() for key in ours.keys() - theirs.keys())


def assert_same(ours, theirs):
    theirs = without_masks_of_restarts(theirs)
    assert data_equivalence(ours[:-1], theirs[:-1], exact=True)
    assert_same_info(ours[-1], theirs[-1])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"action_mode": "discrete", "observation_mode": "channel"},
        {"action_mode": "multidiscrete", "cooperation": {"scheme": "forward"}},
        {"network": {"rings": 1}, "cooperation": {"solver": "admm"}},
    ],
)
def test_it_equals_sync_vector_env_across_resets(mode, options):
    batched, looped = pair(mode, **options)
    assert isinstance(batched, mcpgym.MCPBackhaulVectorEnv)
    assert batched.metadata["autoreset_mode"] == mode
    assert batched.observation_space == looped.observation_space
    assert_same(batched.reset(seed=5), looped.reset(seed=5))
    for step in range(14):
        if step == 2:  # from here on the envs end at different steps
            mask = np.array([False, True, False])
            assert_same(*(e.reset(options={"reset_mask": mask}) for e in (batched, looped)))
        actions = batched.action_space.sample()
        assert_same(batched.step(actions), looped.step(actions))


def test_a_bad_action_leaves_every_env_unchanged():
    batched, looped = pair()
    batched.reset(seed=[3, 1, 2]), looped.reset(seed=[3, 1, 2])
    for actions in ([[0, 0], [0, 0], [np.nan, 0]], [[0, 0]], 3):
        with pytest.raises(ValueError, match="action"):
            batched.step(actions)
    assert_same(batched.step(np.zeros((3, 2))), looped.step(np.zeros((3, 2))))


def test_without_autoreset_an_ended_env_is_named():
    batched = gym.make_vec(ID, 2, autoreset_mode="Disabled", max_episode_steps=1)
    batched.reset(seed=0)
    assert batched.step(np.zeros((2, 2)))[3].all()
    with pytest.raises(ResetNeeded, match="env 0 has ended"):
        batched.step(np.zeros((2, 2)))


def test_a_pickle_continues_identically():
    batched = pair()[0]
    batched.reset(seed=0)
    batched.step(np.zeros((3, 2)))
    twins = [pickle.loads(pickle.dumps(batched)), copy.deepcopy(batched)]
    for _ in range(6):
        actions = batched.action_space.sample()
        expected = batched.step(actions)
        for twin in twins:
            assert_same(twin.step(actions), expected)


def threaded_rewards():
    batched = gym.make_vec(ID, 4, threads=2)
    batched.reset(seed=0)
    return batched.step(np.zeros((4, 2)))[1].tolist()


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_threads_work_in_forked_and_spawned_workers(method):
    expected = threaded_rewards()
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply_async(threaded_rewards).get(timeout=200) == expected
