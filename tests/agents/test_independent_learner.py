"""`train` in MCPCellFree-v0 is stock PPO on `agent_vec_env`, and its policy needs only NumPy."""

import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from task_tools import CELL_FREE, uneven_trace

import mcpgym
from mcpgym.agents import trainer
from mcpgym.agents.recipe import default_recipe

SCENARIO = {"env": CELL_FREE, "network": {"sites": 10, "users": 4}, "episode_steps": 4}
MIXTURE = [{}, {"network": {"users": 6, "antennas": 2}, "channel": {"pilots": None}}]
SB3 = {"learning_rate": 0.02, "n_steps": 4, "batch_size": 20, "n_epochs": 2, "gamma": 0.3}
# Every key is given, so that tuning the shipped recipe changes no test.
RECIPE = {
    **{"algo": "ppo", "steps": 120, "n_envs": 2, "checkpoint_steps": 40, "reward": "difference"},
    **{"action_mode": "multidiscrete", "net_arch": [8, 6], "activation": "tanh"},
    **{"mixture": MIXTURE, "sb3": SB3},
}
QUIET = {"threads": 1, "progress": False}


def train(out, recipe=None, **options):
    scenario = mcpgym.load_scenario(SCENARIO, **options)
    return mcpgym.train(out, scenario, recipe=RECIPE | (recipe or {}), **QUIET)


def weights(model):
    return {name: tensor.numpy() for name, tensor in model.policy.state_dict().items()}


def recipe_of(run):
    return json.loads((run / "run.json").read_bytes())["recipe"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train(tmp_path_factory.mktemp("independent") / "run")


def test_a_user_can_repeat_a_run_with_public_names(tmp_path):
    ours = mcpgym.load_model(train(tmp_path / "run", {"steps": 40}))
    agent_seed, env_seed = trainer.segment_seeds(0, 0, 10)
    vec = mcpgym.agent_vec_env(CELL_FREE, 2, mixture=MIXTURE, scenario=SCENARIO)
    layers = {"net_arch": [8, 6], "activation_fn": torch.nn.Tanh}
    first_seed = trainer.segment_seeds(0, 0, 2)[0]
    theirs = PPO(mcpgym.CandidatePolicy, vec, policy_kwargs=layers, seed=first_seed, **SB3)
    theirs.set_random_seed(agent_seed), vec.seed(env_seed)
    for name, expected in weights(theirs.learn(40)).items():
        assert weights(ours)[name] == pytest.approx(expected, abs=1e-5), name


def test_a_resumed_run_is_the_one_that_was_never_stopped(run, tmp_path):
    stopped = train(tmp_path / "run", {"steps": 40})
    mcpgym.train(stopped, resume=True, steps=120, **QUIET)
    np.testing.assert_equal(*(weights(mcpgym.load_model(one)) for one in (stopped, run)))
    again = mcpgym.train(
        tmp_path / "again", run / "scenario.toml", recipe=run / "recipe.toml", **QUIET
    )
    np.testing.assert_equal(*(weights(mcpgym.load_model(one)) for one in (again, run)))


def test_the_curve_is_in_the_teams_reward(tmp_path):
    run = train(tmp_path / "run", {"mixture": [], "steps": 32, "sb3": SB3 | {"batch_size": 16}})
    model = mcpgym.load_model(run).learn(32, reset_num_timesteps=False)
    curve = np.genfromtxt(run / "progress.csv", delimiter=",", names=True)
    assert (curve["steps"], curve["episodes"]) == (32, 8)
    vec, total = model.get_env(), 0
    vec.reset()
    for _ in range(4):
        infos = vec.step(np.ones((8, 9), int))[3]
        total += infos[0]["team_reward"]
    assert vec.finished[-8][:2] == pytest.approx([4, total])


@pytest.mark.parametrize("action_mode", ["multidiscrete", "box"])
@pytest.mark.parametrize("control", ["both", "power", "links"])
def test_the_stored_policy_acts_as_the_torch_model_does(tmp_path, control, action_mode):
    modes = {"action_mode": action_mode, "cooperation": {"control": control}}
    run = train(tmp_path / "run", {"steps": 40}, observation_mode="global", **modes)
    policy, model = mcpgym.load_policy(run), mcpgym.load_model(run)
    for candidates in (8, 3):
        options = modes | {"cooperation": {"control": control, "candidates": candidates}}
        env = gym.make(CELL_FREE, observation_mode="global", **options)
        env.observation_space.seed(0)
        batch = np.array([env.observation_space.sample() for _ in range(3)])
        expected = np.array([model.predict(rows, deterministic=True)[0].ravel() for rows in batch])
        assert len(np.unique(expected)) > 1
        assert policy.predict(batch)[0] == pytest.approx(expected, abs=1e-5)
        assert policy.predict(batch[1])[0] in env.action_space
        of_user = expected[1].reshape(12, -1)[5]
        own = policy.predict(batch[1, 5])[0]
        assert np.ravel(own) == pytest.approx(of_user, abs=1e-5)
        assert own in mcpgym.parallel_env(CELL_FREE, **options).action_space("user_5")


@pytest.mark.parametrize("control", ["both", "power", "links"])
def test_in_a_box_a_policy_of_levels_makes_the_same_choices(tmp_path, control):
    run = train(tmp_path / "run", {"steps": 40}, cooperation={"control": control})
    scenario, decoded = mcpgym.load_policy(run).scenario, []
    for mode in ("multidiscrete", "box"):
        env = gym.make(CELL_FREE, scenario=scenario, action_mode=mode).unwrapped
        env.reset(seed=0), env.observation_space.seed(0)
        policy = mcpgym.load_policy(run, env)
        actions = [policy.predict(env.observation_space.sample())[0] for _ in range(10)]
        decoded.append(np.array([np.column_stack(env.decode_action(one)) for one in actions]))
    assert decoded[1] == pytest.approx(decoded[0], rel=1e-5, abs=1e-6)


def test_it_learns_to_ask_for_no_link_where_links_cost_more_than_they_bring(tmp_path):
    dear = {"backhaul": {"link_price": 50}, "cooperation": {"control": "links"}}
    run = train(tmp_path / "run", {"steps": 1200, "checkpoint_steps": 1200}, **dear)
    result = mcpgym.evaluate(run, episodes=2, workers=1, progress=False)
    assert result.mean(str(run), "load").mean == 0
    assert result.knows[str(run)] == "local observation"


def test_a_policy_plays_without_torch(run):
    code = f"""
import sys, gymnasium, mcpgym
env = gymnasium.make({CELL_FREE!r})
env.step(mcpgym.load_policy({str(run)!r}).predict(env.reset(seed=0)[0])[0])
assert "torch" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("options", "entries"),
    [
        ({"observation_mode": "global", "utility": "min_rate"}, 2),
        ({"cooperation": {"control": "power"}}, 2),
        ({"network": {"users": 8}}, 0),
        ({"utility": lambda rates: rates @ np.arange(12)}, 0),
        ({"backhaul": {"capacity_per_site": 2}}, 0),
        ({"cooperation": {"candidates": 20}}, 0),
        ({"channel": {"trace": uneven_trace()}}, 0),
    ],
)
def test_the_default_mixture_gives_way_to_a_users_own_network(tmp_path, options, entries):
    scenario, few = {"env": CELL_FREE} | options, {"n_envs": 2, "sb3": {"batch_size": 2}}
    run = mcpgym.train(tmp_path / "run", scenario, steps=1, recipe=few, **QUIET)
    assert recipe_of(run)["mixture"] == default_recipe("ppo", CELL_FREE)["mixture"][:entries]


def test_a_sweep_trains_the_default_scenario_as_it_does_the_others(tmp_path):
    options = {"env": CELL_FREE, "episode_steps": 2, "episodes": 1, "workers": 1, "progress": False}
    few = {"n_envs": 2, "sb3": {"batch_size": 96}}
    mcpgym.sweep(tmp_path, {"usual": {}}, algos="ppo", steps=1, recipe=few, **options)
    assert recipe_of(tmp_path / "usual" / "ppo-0")["mixture"] == []


def test_a_run_keeps_the_positions_of_a_site_list_in_its_mixture(tmp_path):
    file, positions = tmp_path / "sites.csv", np.random.default_rng(0).integers(0, 300, (10, 2))
    np.savetxt(file, positions, "%d", ",", header="x,y", comments="")
    mixture = [{"network": {"sites": {"path": str(file)}}}, MIXTURE[1]]
    run, sites = train(tmp_path / "run", {"steps": 40, "mixture": mixture}), mcpgym.load_sites(file)
    file.unlink()
    assert recipe_of(run)["mixture"][0]["network"]["sites"] == np.asarray(sites).tolist()
    assert mcpgym.load_model(run).n_envs == 10


def test_power_control_with_one_candidate_plays_with_more(tmp_path):
    run = train(tmp_path / "run", {"steps": 40}, cooperation={"control": "power", "candidates": 1})
    assert mcpgym.load_policy(run).predict(np.zeros((12, 8, 29)))[0].shape == (12,)


def test_weights_that_lack_a_layer_are_refused(run, tmp_path):
    (tmp_path / "policy.json").write_bytes((run / "policy.json").read_bytes())
    arrays = dict(np.load(run / "policy.npz"))
    del arrays["mlp_extractor.actor.from_row.1.weight"]
    np.savez(tmp_path / "policy.npz", **arrays)
    with pytest.raises(ValueError, match="damaged.*from_row.1.weight"):
        mcpgym.load_policy(tmp_path)


def test_the_model_of_a_run_goes_on_in_the_network_that_it_is_given(run):
    assert mcpgym.load_model(run).n_envs == 4 + 6
    with pytest.warns(UserWarning, match="another scenario"):
        assert mcpgym.load_model(run, gym.make(CELL_FREE)).n_envs == 12 + 12


@pytest.mark.parametrize(
    ("recipe", "options", "message"),
    [
        ({"reward": "mine"}, {}, "reward='mine'"),
        ({"mixture": {"network": {}}}, {}, "must list changes"),
        ({"mixture": [{}] * 3}, {}, "set n_envs to 3"),
        ({"backlog_price": 1}, {}, "unknown recipe key 'backlog_price'"),
        ({"sb3": {"policy_kwargs": {"ortho": 1}}}, {}, "did you mean 'ortho_init'"),
        ({}, {"observation_mode": "channel"}, "choose 'global'"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(tmp_path, recipe, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        train(tmp_path / "run", recipe, **options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observation_mode": "global"}, "observation_mode: local against global"),
        ({"cooperation": {"control": "power"}}, "control: both against power"),
        ({"backhaul": {"bits": (0, 4)}}, "backhaul.bits"),
    ],
)
def test_an_env_in_which_rows_or_levels_mean_something_else_is_refused(run, options, message):
    with pytest.raises(ValueError, match=message):
        mcpgym.load_policy(run, gym.make(CELL_FREE, **options))


@pytest.mark.parametrize(
    ("observation", "message"),
    [(np.zeros((12, 8, 5)), "the shape"), (np.zeros((12, 0, 29)), "one site")]
    + [(np.full((8, 29), np.nan), "NaN")],
)
def test_a_bad_observation_is_refused(run, observation, message):
    with pytest.raises(ValueError, match=message):
        mcpgym.load_policy(run).predict(observation)
