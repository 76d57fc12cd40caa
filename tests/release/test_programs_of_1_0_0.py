"""Programs of release 1.0.0 that 1.1.0 broke. With 1.0.0 on the path, these tests pass too."""

import json
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from release_episodes import ENV_ID, SITES_M, small, small_trace
from release_files import RECIPES

import mcpgym

beyond_1_0_0 = pytest.mark.skipif(mcpgym.__version__ == "1.0.0", reason="1.0.0 did not offer it")


def make_batch(spec, **options):
    return gym.make_vec(spec, 2, threads=1, **options)


both_forms = pytest.mark.parametrize("make", [gym.make, make_batch], ids=["single", "batch"])


def step_alone(env):
    """A step without links."""
    return env.step(np.ones(env.action_space.shape, np.float32))


def steps_played(env):
    env.reset(seed=0)
    return next(steps for steps in range(1, 100) if np.any(step_alone(env)[3]))


@pytest.mark.parametrize(
    "options",
    [
        {},
        small(cooperation={"solver": "admm", "rounds": 20}, action_mode="discrete"),
        small(cooperation={"scheme": "forward"}, channel={"fading": False}),
        pytest.param({"network": {"sites": SITES_M}}, marks=beyond_1_0_0),
        pytest.param({"channel": {"trace": small_trace()}}, marks=beyond_1_0_0),
        pytest.param({"env": "MCPSites-v0"}, marks=beyond_1_0_0),
        pytest.param({"env": "MCPLinks-v0"}, marks=beyond_1_0_0),
    ],
    ids=["default", "admm", "forward", "site list", "trace", "sites task", "links task"],
)
def test_a_scenario_is_made_again_from_its_dict(options):
    scenario = mcpgym.load_scenario(options)
    assert mcpgym.load_scenario(asdict(scenario)) == scenario
    assert mcpgym.Scenario(**asdict(scenario)) == scenario
    env = gym.make(options.get("env", ENV_ID), **asdict(scenario))
    assert env.unwrapped.scenario == scenario


def test_a_scenarios_dict_passes_through_json():
    scenario = mcpgym.load_scenario("decentralized")
    assert mcpgym.load_scenario(json.loads(json.dumps(asdict(scenario)))) == scenario


@pytest.mark.parametrize(
    ("group", "change"), [("backhaul", {"link_price": 0.2}), ("cooperation", {"refit": True})]
)
def test_a_group_is_changed_through_its_dict(group, change):
    scenario = mcpgym.load_scenario(small())
    wanted = mcpgym.load_scenario(scenario, **{group: change})
    spelled_out = {group: asdict(getattr(scenario, group)) | change}
    assert mcpgym.load_scenario(scenario, **spelled_out) == wanted != scenario
    assert gym.make(ENV_ID, scenario=scenario, **spelled_out).unwrapped.scenario == wanted


@pytest.mark.parametrize(
    ("autoreset_mode", "played"),
    [("NextStep", [True, True, False, True]), ("SameStep", [True, False, True, False])],
)
def test_a_batch_masks_the_figures_of_an_autoreset(autoreset_mode, played):
    mode = gym.vector.AutoresetMode(autoreset_mode)
    envs = make_batch(ENV_ID, autoreset_mode=mode, **small(episode_steps=2))
    envs.reset(seed=0)
    steps = [step_alone(envs)[4] for _ in played]
    for infos, was_played in zip(steps, played, strict=True):
        for key in ("sum_rate", "user_rates", "load", "capacity", "inter_links", "converged"):
            assert len(infos[key]) == 2 and infos[f"_{key}"].tolist() == [was_played] * 2, key
        assert infos["_reference_utility"].all()  # the one figure that a reset has
        assert (infos["sum_rate"][infos["_sum_rate"]] > 0).all()
        if "final_info" in infos:
            assert infos["final_info"]["_sum_rate"].all()


def test_a_batch_masks_only_the_env_that_is_reset():
    envs = make_batch(ENV_ID, **small(episode_steps=2))
    envs.reset(seed=0)
    step_alone(envs)
    envs.reset(options={"reset_mask": np.array([False, True])})
    masks = [step_alone(envs)[4]["_sum_rate"].tolist() for _ in range(3)]
    assert masks == [[True, True], [False, True], [True, False]]


@both_forms
@pytest.mark.parametrize(
    ("first", "again", "steps"),
    [
        ({}, {}, 5),
        ({}, {"episode_steps": 10}, 10),
        ({}, {"episode_steps": 2}, 2),
        ({}, {"episode_steps": 10, "max_episode_steps": 7}, 7),
        ({"max_episode_steps": 3}, {"episode_steps": 10}, 3),
        ({"max_episode_steps": 9}, {"episode_steps": 10}, 9),
    ],
    ids=str,
)
def test_a_spec_keeps_only_a_limit_that_was_given(make, first, again, steps):
    spec = make(ENV_ID, **small(episode_steps=5), **first).spec
    assert steps_played(make(spec, **again)) == steps


def test_every_form_of_a_spec_takes_longer_episodes():
    env = gym.make(ENV_ID, **small(episode_steps=5))
    for spec in (env.unwrapped.spec, EnvSpec.from_json(env.spec.to_json())):
        assert steps_played(gym.make(spec, episode_steps=10)) == 10
    assert steps_played(make_batch(env.spec, episode_steps=10)) == 10
    spec = gym.make(ENV_ID, scenario=small(episode_steps=5)).spec
    assert steps_played(gym.make(spec, scenario=small(episode_steps=10))) == 10


@beyond_1_0_0
@both_forms
@pytest.mark.parametrize(("limit", "steps"), [(None, 5), (-1, 5), (3, 3), (9, 5)])
@pytest.mark.parametrize(
    "options", [small(episode_steps=5), {"channel": {"trace": small_trace()}}], ids=["5", "trace"]
)
def test_a_spec_tells_the_length_that_is_played(make, options, limit, steps):
    env = make(ENV_ID, max_episode_steps=limit, **options)
    assert steps_played(env) == env.spec.max_episode_steps == steps


@beyond_1_0_0
@both_forms
@pytest.mark.parametrize("steps", [2, 10])
def test_so_does_the_spec_of_an_env_that_was_made_from_one(make, steps):
    env = make(make(ENV_ID, **small(episode_steps=5)).spec, episode_steps=steps)
    assert steps_played(env) == env.spec.max_episode_steps == steps


@pytest.mark.parametrize("name", ["feature_names", "episode_length", "episode_scenario"])
@pytest.mark.parametrize(
    ("base", "sizes"), [(mcpgym.MCPBackhaulEnv, ()), (mcpgym.MCPBackhaulVectorEnv, (2,))]
)
@pytest.mark.parametrize("before_init", [False, True])
def test_a_subclass_has_attributes_of_its_own(base, sizes, name, before_init):
    class Mine(base):
        def __init__(self):
            if before_init:
                setattr(self, name, "mine")
            super().__init__(*sizes, **small())
            if not before_init:
                setattr(self, name, "mine")

    env = Mine()
    assert steps_played(env) == small()["episode_steps"]
    assert getattr(env, name) == "mine"


@pytest.mark.filterwarnings("ignore:.*action_mode")
@pytest.mark.parametrize("recipe", [{}, {"action_mode": "discrete"}], ids=str)
def test_dqn_trains_on_a_scenario_that_names_box_actions(recipe, tmp_path):
    scenario = small(action_mode="box")
    options = {"recipe": RECIPES["dqn"] | recipe, "steps": 16, "threads": 1, "progress": False}
    run = mcpgym.train(tmp_path / "run", scenario, algo="dqn", **options)
    assert mcpgym.load_policy(run).modes["action_mode"] == "discrete"
    env = gym.make(ENV_ID, **scenario)
    assert mcpgym.load_policy(run, env).predict(env.reset(seed=0)[0])[0] in env.action_space
