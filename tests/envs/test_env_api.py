"""The env as Gymnasium and Stable-Baselines3 see it."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import mcpgym

ID = "MCPBackhaul-v0"
SMALL = {"network": {"rings": 1}}
VARIANTS = {
    "default": {},
    "forward": {"cooperation": {"scheme": "forward"}},
    "admm": SMALL | {"cooperation": {"solver": "admm"}},
    "realistic": SMALL
    | {"channel": {"csi_error": 0.05, "csi_delay_steps": 1, "handover_hysteresis_db": 1}},
}
variants = pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)


def play(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


def same(first, second):
    return data_equivalence(tuple(first), tuple(second), exact=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("observation_mode", ["summary", "channel"])
@pytest.mark.parametrize("action_mode", ["box", "multidiscrete", "discrete"])
def test_both_checkers_pass_without_a_warning(action_mode, observation_mode):
    env = gym.make(ID, action_mode=action_mode, observation_mode=observation_mode)
    check_env(env.unwrapped, skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


@variants
def test_the_checker_passes_on_other_solvers_and_channels(options):
    check_env(gym.make(ID, **options).unwrapped, skip_render_check=True)


@variants
def test_a_seed_repeats_an_episode_in_a_used_env(options):
    fresh, used = gym.make(ID, **options), gym.make(ID, **options)
    used.reset(seed=9)
    play(used, 7, seed=5)
    assert same(fresh.reset(seed=3), used.reset(seed=3))
    assert same(play(fresh, 30), play(used, 30))
    assert same(fresh.reset(), used.reset())
    assert not same(fresh.reset(seed=3), used.reset(seed=4))


@variants
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(options, clone):
    env = gym.make(ID, **options)
    env.reset(seed=1)
    play(env, 5)
    twin = clone(env)
    assert same(play(env, 40), play(twin, 40))
    assert same(env.reset(), twin.reset())


@variants
def test_preview_foretells_the_step_and_changes_nothing(options):
    env, untouched = gym.make(ID, **options), gym.make(ID, **options)
    env.reset(seed=2), untouched.reset(seed=2)
    env.action_space.seed(0)
    for _ in range(5):
        action = env.action_space.sample()
        foretold = env.unwrapped.preview(action)
        env.unwrapped.preview(env.action_space.sample())
        env.unwrapped.sweep([1.0], [3])
        stepped = env.step(action)
        assert same(foretold, (stepped[1], stepped[4]))
        assert same(stepped, untouched.step(action))


def test_an_episode_is_truncated_after_200_steps():
    env = gym.make(ID)
    env.reset(seed=0)
    steps = play(env, 200)
    assert [step[2:4] for step in steps] == [(False, False)] * 199 + [(False, True)]
    assert all(step[0] in env.observation_space and step[4]["converged"] for step in steps)
    with pytest.raises(ResetNeeded, match="ended after 200 steps"):
        env.step([0, 0])


def test_info_has_the_same_types_and_shapes_at_every_step():
    env = gym.make(ID)
    env.reset(seed=0)
    own = mcpgym.make_solution(np.eye(19))
    infos = [env.step(action)[4] for action in ([1, 1], [-1, -1], [-1, 1], [0, 0], own)]
    kinds = [{k: (type(v), np.shape(v), np.asarray(v).dtype) for k, v in i.items()} for i in infos]
    assert all(kind == kinds[0] for kind in kinds)


def test_nothing_returned_is_a_shared_buffer():
    env, twin = gym.make(ID, observation_mode="channel"), gym.make(ID, observation_mode="channel")
    first = env.reset(seed=0)[0]
    twin.reset(seed=0)
    kept = copy.deepcopy(first)
    observation, *_, info = env.step([0, 0])
    twin.step([0, 0])
    assert same([first], [kept])
    core = env.unwrapped
    for array in (*observation.values(), info["clusters"], core.H, core.serving, core.solution.W):
        array[...] = 0
    assert same(play(env, 3), play(twin, 3))


@pytest.mark.parametrize(
    ("mode", "action", "message"),
    [
        ("box", [np.nan, 0], "not finite"),
        ("box", [0, np.inf], "not finite"),
        ("box", [0, 0, 0], r"shape \(3,\)"),
        ("box", [[0, 0]], r"shape \(1, 2\)"),
        ("box", [0, [0]], "ragged"),
        ("box", None, "not numeric"),
        ("box", mcpgym.make_solution(np.eye(3)), r"needs \(19, 19\)"),
        ("discrete", 228, "out of range"),
        ("discrete", -1, "out of range"),
        ("discrete", 1.5, "not whole"),
        ("discrete", np.nan, "not whole"),
        ("multidiscrete", [0, 19], "out of range"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(mode, action, message):
    env, twin = gym.make(ID, action_mode=mode), gym.make(ID, action_mode=mode)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.unwrapped.step(action)
    assert same(play(env, 3), play(twin, 3))


@pytest.mark.parametrize(
    "arguments", [{"seed": -1}, {"seed": 1.5}, {"seed": 1, "options": {"episod": 0}}]
)
def test_a_refused_reset_changes_nothing(arguments):
    env, twin = gym.make(ID), gym.make(ID)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises((ValueError, TypeError), match="seed=|did you mean 'episode'"):
        env.reset(**arguments)
    assert same(play(env, 2), play(twin, 2)) and same(env.reset(), twin.reset())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backhaul": {"link_prize": 1}}, "did you mean 'link_price'"),
        ({"backhaul": {"link_price": -1}}, "link_price=-1 must be"),
        ({"backhaul": {"capacity_correlation": 2}}, "at most 1"),
        ({"cooperation": {"solver": "nativ"}}, "did you mean 'native'"),
        ({"cooperation": {"lam_range": (5, 1)}}, "above 5"),
        ({"cooperation": {"refit": "false"}}, "True or False"),
        ({"cooperation": {"rounds": 5}}, "set solver='admm'"),
        ({"cooperation": {"scheme": "forward", "solver": "admm"}}, "use 'native'"),
        ({"actionmode": "box"}, "did you mean 'action_mode'"),
        ({"render_mode": "rgb"}, "did you mean 'rgb_array'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mcpgym.MCPBackhaulEnv(**options)


def test_use_before_reset_says_so():
    env = mcpgym.MCPBackhaulEnv()
    for use in (lambda: env.step([0, 0]), lambda: env.H, env.sweep):
        with pytest.raises(ResetNeeded, match=r"reset\(\)"):
            use()
