import json
import os
import pickle
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("torch")

from mcpgym.agents import load_model, load_policy
from mcpgym.agents.vec_env import MCPBackhaulVecEnv
from mcpgym.env import MCPBackhaulEnv

CHANNEL = {"observation_mode": "channel"}
SDE = {"use_sde": True}


@pytest.fixture
def copy(ppo_run, tmp_path):
    return shutil.copytree(ppo_run, tmp_path / "copy")


@pytest.mark.parametrize(
    ("algo", "options"),
    [
        ("ppo", {"sb3": {"learning_rate": 0.1}}),
        ("ppo", {"action_mode": "multidiscrete", "activation": "elu"}),
        ("ppo", {"action_mode": "discrete", "net_arch": []}),
        ("ppo", {"scenario": CHANNEL, "normalize_observations": True, "activation": "silu"}),
        ("ppo", {"sb3": SDE | {"policy_kwargs": {"squash_output": True}}}),
        ("sac", {"normalize_observations": True, "sb3": {"n_steps": 3}}),
        ("sac", {"sb3": SDE | {"ent_coef": 0.1, "policy_kwargs": {"clip_mean": 0.1}}}),
        ("dqn", {"scenario": CHANNEL, "normalize_observations": True}),
    ],
)
def test_predict_equals_stable_baselines(tmp_path, quick_train, algo, options):
    run = quick_train(tmp_path, algo, steps=64, **options)
    policy, model = load_policy(run), load_model(run)
    (run / "checkpoints" / "state.npz").unlink()
    actor_only = load_model(run)

    def sb3_action(model, observation):
        if (normaliser := model.get_vec_normalize_env()) is not None:
            observation = normaliser.normalize_obs(observation)
        return model.predict(observation, deterministic=True)[0]

    batch = MCPBackhaulVecEnv(32, policy.scenario)
    batch.seed(0)
    single = MCPBackhaulEnv(policy.scenario)
    for observation in (batch.reset(), single.reset(seed=1)[0]):
        action, state = policy.predict(observation)
        for reference in (model, actor_only):
            expected = sb3_action(reference, observation)
            assert (action.shape, action.dtype, state) == (expected.shape, expected.dtype, None)
            np.testing.assert_allclose(action, expected, atol=1e-5)
    assert action in single.action_space
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(policy)).predict(observation)[0], action
    )


def test_a_policy_runs_without_torch(ppo_run):
    script = (
        "import sys\n"
        "from mcpgym.agents import load_policy\n"
        "from mcpgym.env import MCPBackhaulEnv\n"
        "policy = load_policy(sys.argv[1])\n"
        "env = MCPBackhaulEnv(policy.scenario)\n"
        "env.step(policy.predict(env.reset(seed=0)[0])[0])\n"
        "print({'torch', 'stable_baselines3', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, ppo_run], text=True) == "set()\n"


def test_pickled_content_is_refused_and_not_run(copy, tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    objects = np.array([MakesFolder()], dtype=object)
    np.savez(copy / "checkpoints" / "state.npz", format_version=1, curve=objects)
    with pytest.raises(ValueError, match="state.npz is damaged"):
        load_model(copy)
    np.savez(copy / "policy.npz", format_version=1, steps=objects)
    with pytest.raises(ValueError, match="policy.npz is damaged"):
        load_policy(copy)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"action_mode": "discrete"}, "action_mode: box against discrete"),
        (CHANNEL, "observation_mode: summary against channel"),
        ({"cooperation": {"scheme": "forward"}}, "cooperation.scheme: sparse against forward"),
        ({"cooperation": {"lam_range": (1, 10)}}, r"lam_range: \[0.1, 100.0\] against \[1.0, 10"),
    ],
)
def test_a_misfit_names_the_difference(ppo_run, small, overrides, message):
    with pytest.raises(ValueError, match=message):
        load_policy(ppo_run, MCPBackhaulEnv(small, **overrides))


def test_a_discrete_policy_does_not_fit_another_number_of_sites(tmp_path, quick_train):
    with pytest.raises(ValueError, match="network.rings: 1 against 2"):
        load_policy(quick_train(tmp_path, "dqn", steps=1), MCPBackhaulEnv(action_mode="discrete"))


def test_another_scenario_that_fits_warns(ppo_run, small):
    with pytest.warns(UserWarning, match="channel.snr_db: 11.8 against 3"):
        load_policy(ppo_run, MCPBackhaulEnv(small, channel={"snr_db": 3}))


@pytest.mark.filterwarnings("error")
def test_any_form_of_the_env_can_be_checked(ppo_run, small):
    for env in (
        gym.make("MCPBackhaul-v0", scenario=small),
        gym.make_vec("MCPBackhaul-v0", 2, scenario=small),
        gym.make_vec("MCPBackhaul-v0", 2, vectorization_mode="sync", scenario=small),
        MCPBackhaulVecEnv(2, small),
    ):
        assert load_policy(ppo_run, env).steps == 192
    with pytest.raises(TypeError, match="must be an env of mcpgym"):
        load_policy(ppo_run, gym.make("CartPole-v1"))


def test_bad_observations_are_named(ppo_run, small):
    policy = load_policy(ppo_run)
    observation, info = MCPBackhaulEnv(small).reset(seed=0)
    with pytest.raises(ValueError, match="takes shapes"):
        policy.predict(observation[:-1])
    with pytest.raises(ValueError, match="NaN"):
        policy.predict(observation * np.nan)
    with pytest.raises(TypeError, match="reset"):
        policy.predict((observation, info))


def test_folders_without_a_policy_are_explained(copy, tmp_path):
    (tmp_path / "model.zip").touch()
    (copy / "policy.json").unlink()
    for path, message in (
        (tmp_path / "absent", "does not exist"),
        (tmp_path, "holds no policy.json"),
        (tmp_path / "model.zip", "can run code"),
        (copy, "no checkpoint yet"),
    ):
        with pytest.raises((FileNotFoundError, ValueError), match=message):
            load_policy(path)


def test_a_newer_format_is_refused(copy):
    description = json.loads((copy / "policy.json").read_text())
    (copy / "policy.json").write_text(json.dumps(description | {"format_version": 2}))
    with pytest.raises(ValueError, match="upgrade mcpgym"):
        load_policy(copy)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.sampled_from(["policy.json", "policy.npz"]), st.floats(0, 0.999), st.binary(max_size=2))
def test_a_damaged_policy_loads_or_gets_our_error(ppo_run, tmp_path_factory, name, where, patch):
    folder = tmp_path_factory.mktemp("damaged")
    for part in ("policy.json", "policy.npz"):
        shutil.copy(ppo_run / part, folder)
    whole = (folder / name).read_bytes()
    at = int(where * len(whole))
    (folder / name).write_bytes(whole[:at] + (patch and patch + whole[at + len(patch) :]))
    try:
        assert load_policy(folder).steps == 192
    except ValueError as error:
        assert str(folder) in str(error)


@pytest.mark.parametrize(("record", "offset"), [(b"PK\1\2", 8), (b"PK\5\6", 19)])
def test_a_wrong_flag_or_offset_in_the_archive_is_damage(ppo_run, tmp_path, record, offset):
    shutil.copy(ppo_run / "policy.json", tmp_path)
    archive = bytearray((ppo_run / "policy.npz").read_bytes())
    archive[archive.rindex(record) + offset] |= 1
    (tmp_path / "policy.npz").write_bytes(archive)
    with pytest.raises(ValueError, match="policy.npz is damaged"):
        load_policy(tmp_path)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("mode", ["multidiscrete", "discrete"])
def test_a_grid_policy_makes_the_same_choices_in_a_box_env(tmp_path, quick_train, mode):
    run = quick_train(tmp_path, steps=1, action_mode=mode)
    on_grid = load_policy(run)
    grid, box = (MCPBackhaulEnv(on_grid.scenario, action_mode=m) for m in (mode, "box"))
    in_box = load_policy(run, box)
    observations = np.random.default_rng(0).normal(size=(30, *box.observation_space.shape))
    choices = [grid.decode_action(action) for action in on_grid.predict(observations)[0]]
    actions = in_box.predict(observations)[0]
    assert len(set(choices)) > 1 and all(action in box.action_space for action in actions)
    np.testing.assert_allclose([box.decode_action(a) for a in actions], choices, rtol=1e-6)
    with pytest.raises(ValueError, match="lam_levels"):
        load_policy(run, MCPBackhaulEnv(box.scenario, cooperation={"lam_levels": 5}))
