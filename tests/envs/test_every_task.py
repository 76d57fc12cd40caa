"""What users of any task rely on, on every kind of network and channel."""

import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from task_tools import (
    CELL_FREE,
    LINKS,
    SITES,
    SMALL,
    VARIANTS,
    play,
    random_channels,
    same,
    squared_load,
    without_masks_of_restarts,
)

import mcpgym

NEW_IDS = (SITES, LINKS, CELL_FREE)
new_ids = pytest.mark.parametrize("env_id", NEW_IDS)
all_ids = pytest.mark.parametrize("env_id", ("MCPBackhaul-v0", *NEW_IDS))
variants = pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)


@new_ids
@variants
def test_gymnasiums_checker_passes(env_id, options):
    check_env(gym.make(env_id, **options).unwrapped, skip_render_check=True)


@pytest.mark.filterwarnings("ignore::UserWarning")  # it takes any array of three axes for an image
@new_ids
@pytest.mark.parametrize("mode", [None, "channel"])
def test_plain_ppo_runs_and_its_checker_passes(env_id, mode):
    sb3 = pytest.importorskip("stable_baselines3")
    env = gym.make(env_id, network=SMALL, observation_mode=mode, episode_steps=10)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)
    model = sb3.PPO("MultiInputPolicy" if mode else "MlpPolicy", env, n_steps=32, batch_size=32)
    assert model.learn(32).predict(env.reset()[0])[0] in env.action_space


@new_ids
@variants
def test_a_seed_and_a_copy_repeat_an_episode(env_id, options):
    fresh, used = gym.make(env_id, **options), gym.make(env_id, **options)
    used.reset(seed=9)
    play(used, 4, seed=5)
    assert same(fresh.reset(seed=3), used.reset(seed=3))
    assert same(play(fresh, 4), play(used, 4))
    twins = [copy.deepcopy(fresh), pickle.loads(pickle.dumps(fresh))]
    expected = play(fresh, 4, seed=1)
    assert all(same(play(twin, 4, seed=1), expected) for twin in twins)
    assert all(step[0] in fresh.observation_space for step in expected)


@all_ids
def test_copies_of_a_reset_env_obey_their_own_seeds(env_id):
    env = gym.make(env_id, network=SMALL)
    env.reset(seed=0)
    first, second = (copy.deepcopy(env).reset(seed=seed) for seed in (1, 2))
    assert same(first, gym.make(env_id, network=SMALL).reset(seed=1))
    assert not np.array_equal(first[0], second[0])


def test_a_new_process_finds_each_id_by_its_prefix():
    code = f"import gymnasium as gym\nfor i in {NEW_IDS}: print(gym.make('mcpgym:' + i).spec.id)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [*NEW_IDS]


@new_ids
@variants
def test_the_same_seed_gives_the_same_channels_in_every_task(env_id, options):
    options = {"scenario": "default"} | options
    envs = [gym.make(each, **options) for each in (env_id, "MCPBackhaul-v0")]
    for env in envs:
        env.reset(seed=4)
        play(env, 5)
    for name in ("H", "H_known", "serving"):
        assert np.array_equal(*(getattr(env.unwrapped, name) for env in envs))


@new_ids
@variants
def test_preview_foretells_the_step_and_the_arrays_add_up(env_id, options):
    env = gym.make(env_id, **options)
    env.reset(seed=2)
    env.action_space.seed(0)
    for _ in range(4):
        action, serving = env.action_space.sample(), env.unwrapped.serving
        foretold = env.unwrapped.preview(action)
        env.unwrapped.preview(env.action_space.sample())
        _, reward, _, _, info = env.step(action)
        assert same(foretold, (reward, info))
        noun, rates = env.unwrapped.task.agents.noun, info["user_rates"]
        by_site = np.bincount(serving, rates, env.unwrapped.n_sites)
        assert info[f"{noun}_rate"] == pytest.approx(by_site if noun == "site" else rates)
        adds_up = env.unwrapped.scenario.utility != "long_term_fair"
        for name in ("load", "utility", "reference_utility") if adds_up else ("load",):
            assert info[f"{noun}_{name}"].sum() == pytest.approx(info[name])
        assert info[f"{noun}_links"].sum() == info["inter_links"]
        assert reward == info["utility"] - info["backhaul_cost"]


@pytest.mark.parametrize("cost_model", [None, squared_load])
@pytest.mark.parametrize(
    ("env_id", "backhaul", "no_link"),
    [
        (SITES, {}, 11),
        (LINKS, {}, 0),
        (LINKS, {"topology": "shared"}, 0),
        (CELL_FREE, {"overflow": "price"}, 0),
    ],
)
def test_added_cost_is_what_an_agents_silence_would_save(env_id, backhaul, no_link, cost_model):
    backhaul = backhaul | {"cost_model": cost_model, "capacity_per_site": 2, "buffer_per_site": 2}
    env = gym.make(env_id, network=SMALL, backhaul=backhaul).unwrapped
    env.reset(seed=0)
    play(env, 2)
    action = env.action_space.sample().reshape(7, -1)
    info, noun = env.preview(action.ravel())[1], env.task.agents.noun
    for agent in range(7):
        silent = np.where(np.arange(7)[:, None] == agent, no_link, action)
        without = env.preview(silent.ravel())[1]
        for added, total in (("cost", "backhaul_cost"), ("backlog", "backlog")):
            saved = info[total] - without[total]
            assert info[f"{noun}_added_{added}"][agent] == pytest.approx(saved)
    assert info[f"{noun}_added_cost"].max() > 0


@all_ids
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("variant", ["estimates", "site list", "channel mode"])
def test_a_batch_returns_exactly_what_sync_vector_env_does(env_id, mode, variant):
    options = VARIANTS[variant] | {"scenario": "default", "episode_steps": 3}
    batched = gym.make_vec(env_id, 3, autoreset_mode=mode, threads=2, **options)
    looped = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **options)
    assert batched.autoreset_mode == looped.autoreset_mode
    assert same(batched.reset(seed=5), looped.reset(seed=5))
    assert batched.np_random_seed == looped.np_random_seed == (5, 6, 7)
    backhaul = {"link_price": 0.3, "cost_model": None, "capacity_per_site": 1}
    backhaul |= {"topology": "shared"} if env_id in (LINKS, CELL_FREE) else {}
    changes = {"channel": {"snr_db": 0, "csi_error": 0.3}, "backhaul": backhaul}
    batched.action_space.seed(0)
    for step in range(9):
        if step == 1:  # from here on the envs differ in their options, and end at different steps
            mask = {"reset_mask": np.array([False, True, False])}
            assert same(*(envs.reset(options=mask | changes) for envs in (batched, looped)))
        actions = batched.action_space.sample()
        assert same(batched.step(actions), without_masks_of_restarts(looped.step(actions)))


@all_ids
def test_reset_and_step_give_the_same_kind_of_info(env_id):
    env = gym.make(env_id)
    infos = [env.reset(seed=0)[1], *(step[4] for step in play(env, 2))]
    kinds = [{k: (type(v), np.shape(v), np.asarray(v).dtype) for k, v in i.items()} for i in infos]
    assert kinds[0] == kinds[1] == kinds[2]
    assert infos[0]["reference_utility"] == infos[1]["reference_utility"]
    assert infos[0].keys() >= gym.make("MCPBackhaul-v0").reset()[1].keys()


@new_ids
def test_nothing_returned_is_a_shared_buffer(env_id):
    env, twin = (gym.make(env_id, network=SMALL, observation_mode="channel") for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    (observation, *_, info), _ = play(env, 1)[0], play(twin, 1)
    names = ("candidates", "gains", "capacity", "backlog", "dcc", "average_rates", "weights")
    members = [getattr(env.unwrapped, name, 0) for name in names]
    for array in (*observation.values(), *info.values(), *members):
        if isinstance(array, np.ndarray):
            array[...] = 0
    assert same(play(env, 3), play(twin, 3))


@all_ids
def test_reset_options_hold_for_one_episode(env_id):
    changes = {"channel": {"snr_db": 0, "csi_error": 0.2}, "backhaul": {"capacity_per_site": 1}}
    env, made_so, usual = (gym.make(env_id, network=SMALL, **c) for c in ({}, changes, {}))
    assert same(env.reset(seed=1, options=changes), made_so.reset(seed=1))
    assert same(play(env, 5), play(made_so, 5))
    assert env.unwrapped.episode_scenario == made_so.unwrapped.scenario
    assert env.unwrapped.scenario == usual.unwrapped.scenario
    assert same(env.reset(seed=1), usual.reset(seed=1)) and same(play(env, 5), play(usual, 5))


@pytest.mark.parametrize(
    ("env_id", "cooperation"), [(SITES, {"solver": "admm"}), (LINKS, {"candidates": 2})]
)
def test_another_trace_for_one_episode_brings_its_own_neighbours(env_id, cooperation):
    first, second = (
        {"trace": mcpgym.ChannelTrace(random_channels(seed, 3, 6, 1, 6))} for seed in (0, 1)
    )
    env, made_so = (gym.make(env_id, channel=c, cooperation=cooperation) for c in (first, second))
    assert same(env.reset(seed=0, options={"channel": second}), made_so.reset(seed=0))
    assert same(play(env, 3), play(made_so, 3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": {"rings": 1}}, "unknown reset option 'network'"),
        ({"episode": 3}, "picks an episode of channel.trace"),
        ({"channel": {"snr": 0}}, "did you mean 'snr_db'"),
        ({"backhaul": {"bits": (0, 8)}}, "2 levels of backhaul.bits where this env has 6"),
        ({"backhaul": {"intra_weight": 1}}, "intra_weight=1.0 has no effect"),
        ({"channel": {"trace": mcpgym.ChannelTrace(np.eye(3))}}, "3 sites where this env has 19"),
    ],
)
def test_reset_options_that_do_not_fit_change_nothing(options, message):
    env, twin = gym.make(LINKS), gym.make(LINKS)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.reset(options=options)
    assert same(play(env, 2), play(twin, 2)) and same(env.reset(), twin.reset())


@all_ids
def test_the_scenario_cannot_be_assigned(env_id):
    for env in (gym.make(env_id), gym.make_vec(env_id, 2)):
        with pytest.raises(AttributeError, match=r"reset\(options="):
            env.unwrapped.scenario = mcpgym.Scenario()


@all_ids
def test_the_spec_has_the_true_length(env_id):
    short = {"trace": mcpgym.ChannelTrace(random_channels(0, 5, 3, 1, 3))}
    assert gym.make(env_id).spec.max_episode_steps == 200
    assert gym.make(env_id, channel=short).spec.max_episode_steps == 5
    assert gym.make(env_id, max_episode_steps=9).spec.max_episode_steps == 9
    assert gym.make_vec(env_id, 2, episode_steps=7).spec.max_episode_steps == 7
    long = gym.make(env_id, network=SMALL, episode_steps=500)
    for env in (gym.wrappers.TimeAwareObservation(long), gym.make(long.spec)):
        env.reset(seed=0)
        assert [step[3] for step in play(env, 500)] == [False] * 499 + [True]


@all_ids
@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_unknown_keyword_is_both_kinds_of_error(env_id, kind):
    with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
        gym.make(env_id, frameskip=1)


@pytest.mark.parametrize(
    ("env_id", "mode", "action", "message"),
    [
        (SITES, None, [0] * 6, r"shape \(6,\)"),
        (SITES, None, [0, 0, 12, 0, 0, 0, 0], "12 for site 2 must be a whole number from 0 to 11"),
        (SITES, None, [0.5] * 7, "0.5 for site 0"),
        (SITES, "box", [0] * 6 + [np.inf], "inf for site 6 must be a number from -1 to 1"),
        (SITES, "box", [np.nan] * 7, "nan for site 0"),
        (SITES, None, mcpgym.make_solution(np.eye(7), clusters=[0] * 7), "without `clusters`"),
        (LINKS, None, np.zeros((6, 7), int), r"shape \(6, 7\)"),
        (LINKS, None, [0] * 41 + [-1], "-1 for site 6"),
        (LINKS, None, np.full((7, 6), 8), "8 for site 0 must be a whole number from 0 to 5"),
        (LINKS, None, [np.inf] * 42, "inf for site 0"),
        (LINKS, None, [[0], [0, 0]], "ragged"),
        (LINKS, None, np.ones(42, bool), "not numeric"),
        (LINKS, None, mcpgym.make_solution(np.eye(7)), r"encode_action\(bits="),
        (CELL_FREE, None, np.zeros((7, 6), int), r"shape \(7, 6\).*encode_action\(power, bits\)"),
        (CELL_FREE, None, [0] * 14 + [8] + [0] * 34, "8 for user 2 must be .* from 0 to 7"),
        (CELL_FREE, None, [0] * 15 + [6] + [0] * 33, "6 for user 2 must be .* from 0 to 5"),
        (CELL_FREE, None, [0] * 48 + [0.5], "0.5 for user 6"),
        (CELL_FREE, "box", [0] * 7 + [np.nan] * 42, "nan for user 1"),
        (CELL_FREE, None, mcpgym.make_solution(np.eye(7)), "takes no Solution"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(env_id, mode, action, message):
    env, twin = (gym.make(env_id, network=SMALL, action_mode=mode) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.unwrapped.step(action)
    assert data_equivalence(tuple(play(env, 3)), tuple(play(twin, 3)), exact=True)
