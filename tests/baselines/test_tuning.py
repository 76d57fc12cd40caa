import functools
import math

import numpy as np
import pytest
from study_tools import QUICK, SMALL, rollout, small_env

import mcpgym
from mcpgym.baselines import registry, tuning
from mcpgym.baselines.parameters import Parameter
from mcpgym.baselines.playing import climb_axes
from mcpgym.baselines.replay import QueueReplay, Table
from mcpgym.envs import TASKS
from mcpgym.tasks.backhaul.rules import grid, samples, search
from mcpgym.tasks.backhaul.rules.constant import Fixed


def recorded(env, seed):
    """A replay of exactly one episode: every interval's table, and its own capacities."""
    env.reset(seed=seed)
    rows, capacities = [], []
    for _ in range(env.scenario.episode_steps):
        rows.append(grid.sweep_grid(env, truth=True))
        capacities.append(env.capacity)
        env.step(env.encode_action(math.inf, 7))
    table = Table(*(np.array(column)[None] for column in zip(*rows, strict=True)))
    return QueueReplay(env.scenario.backhaul, 7, table, 1, np.array([capacities]), np.zeros(84))


@pytest.mark.parametrize(
    "overrides", [{}, {"backhaul": {"regroup_price": 0.2}, "channel": {"csi_error": 0.2}}]
)
def test_a_replay_pays_what_the_env_pays(overrides):
    env = small_env(**overrides)
    replay = recorded(env, 0)
    lams, counts = grid.grid_actions(env.scenario.cooperation.lam_grid, 7)
    for k in (0, 24, 40, 83):
        fixed = Fixed(env, {"lam": lams[k], "n_clusters": counts[k]})
        assert replay.constant_rewards()[k] == pytest.approx(rollout(env, fixed, 0)[0].mean(), 1e-4)
    price = {"shadow_price": 0.2}
    reward = replay.reward(functools.partial(search.scores, price))
    assert reward == pytest.approx(rollout(env, search.Lookahead(env, price), 0)[0].mean(), 1e-4)


@pytest.fixture(scope="module")
def unseen():
    fixed = [f"fixed:{lam},{k}" for lam in (1, 3, 10, 30) for k in (3, 7)]
    policies = ["best-fixed", "no-cooperation", "tracker", "one-step", "lookahead", *fixed]
    options = {"episodes": 10, "episode_steps": 60, "tuning_episodes": 48}
    return mcpgym.evaluate(policies, SMALL, workers=1, progress=False, **options)


def test_no_constant_action_clearly_beats_best_fixed(unseen):
    for name in unseen.policies:
        if name.startswith(("fixed", "no-")):
            assert unseen.difference(name).low < 0.1, name


def test_tuned_feedback_pays(unseen):
    assert unseen.difference("tracker", "best-fixed").low > 0
    assert unseen.difference("lookahead", "one-step").low > 0
    assert unseen.mean("lookahead", "backlog").mean < unseen.mean("one-step", "backlog").mean


def test_a_stale_estimate_does_not_lure_a_baseline_below_no_cooperation():
    stale = {"channel": {"speed_kmh": 30, "csi_delay_steps": 1}, "episode_steps": 20}
    options = {"episodes": 6, "tuning_episodes": 24, "workers": 1, "progress": False}
    result = mcpgym.evaluate(["no-cooperation", "lookahead", "forward"], SMALL, **stale, **options)
    assert result.difference("lookahead").mean > -0.3 and result.difference("forward").mean > -0.3


def tuned(name, **overrides):
    return mcpgym.make_baseline(name, small_env(**overrides), tuning_episodes=3).parameters


def test_tuning_follows_the_scenario():
    free = {"link_price": 0, "capacity_per_site": math.inf}
    dear = {"link_price": 50}
    assert tuned("best-fixed", backhaul=dear) == {"lam": math.inf, "n_clusters": 7}
    assert tuned("greedy", backhaul=dear) == {"cluster_size": 1}
    assert tuned("greedy", backhaul=free) == {"cluster_size": 7}
    assert tuned("static", backhaul=free)["lam"] < 0.1
    assert tuned("static", backhaul=dear)["lam"] > 30
    assert tuned("forward", backhaul=dear)["price"] > 10


def test_forward_finds_a_price_far_above_that_of_a_link():
    options = {"channel": {"speed_kmh": 5, "csi_delay_steps": 1}, "backhaul": {"link_price": 1e-3}}
    largest_on_the_grid = "forward:price=0.08"
    policies = ["forward", largest_on_the_grid, "no-cooperation"]
    result = mcpgym.evaluate(policies, SMALL, episodes=6, **QUICK, **options)
    assert 0.08 < result.parameters["forward"]["price"] < math.inf
    assert all(result.difference("forward", other).mean > 0 for other in policies[1:])


def test_given_parameters_are_kept():
    assert tuned("tracker:margin=1.23")["margin"] == 1.23
    assert tuned("static:n_clusters=2")["n_clusters"] == 2


def test_dear_signalling_enters_the_tuning():
    admm = {"solver": "admm", "lam_levels": 4, "rounds": 50}
    overrides = {"cooperation": admm, "backhaul": {"signalling_price": 1.0}, "episode_steps": 2}
    env = small_env(**overrides)
    env.reset(seed=0)
    sent = [env.preview(env.encode_action(0.1, k))[1]["signalling"] for k in range(1, 8)]
    expected = mcpgym.make_baseline("one-step", env, tuning_episodes=1).parameters["signalling"]
    assert min(expected[7:14]) == pytest.approx(min(sent), rel=0.2) and min(sent) > 0
    for name in ("best-fixed", "one-step", "tracker"):
        _, infos = rollout(env, mcpgym.make_baseline(name, env, tuning_episodes=1), 0)
        assert max(info["signalling"] for info in infos) < min(sent[1:6]), name


def test_interpolated_means_match_solved_ones():
    env = small_env()
    coarse, solved = [], []
    lams = env.scenario.cooperation.lam_grid
    for seed in range(20):
        env.reset(seed=seed)
        coarse.append(grid.sweep_grid(env, truth=True))
    stacked = Table(*(np.array(column)[None] for column in zip(*coarse, strict=True)))
    finer, table, _ = samples.between_lams(lams, stacked)
    for seed in range(20):
        env.reset(seed=seed)
        solved.append(env.sweep(finer, [7]))
    assert len(finer) > 3 * len(lams)
    for key, tolerance in (("utility", 0.3), ("load", 1.0)):
        means = getattr(table, key).mean(axis=(0, 1)).reshape(-1, 7)[:, -1]
        truth = np.mean([sweep[key][:, 0] for sweep in solved], axis=0)
        assert means == pytest.approx(truth, abs=tolerance)


def test_climbing_follows_a_diagonal_ridge():
    axis = list(range(20))
    best = tuning.climb(
        lambda p: -9 * (p["x"] - p["y"]) ** 2 - abs(p["x"] - 13),
        {"x": axis, "y": axis},
        {"x": 0, "y": 0},
    )
    assert best == {"x": 13, "y": 13}


@pytest.mark.parametrize("search", [tuning.climb, climb_axes])
@pytest.mark.parametrize(("peak", "found"), [(2, 2), (4, 4), (70, 64), (0.12, 0.125), (1e4, 500)])
def test_tuning_goes_past_the_edge_of_its_grid_while_the_reward_rises(search, peak, found):
    types = {
        "x": Parameter(float, high=500, tried=(1, 2, 4)),
        "y": Parameter(float, tried=(0, 1, 2)),
    }
    trials = []

    def reward(values):
        trials.append((values["x"], values["y"]))
        return -abs(math.log(values["x"] / peak)) - values["y"]

    axes = {key: parameter.tried for key, parameter in types.items()}
    assert tuning.tune_on_grid(search, reward, axes, {"x": 1, "y": 1}, types) == {
        "x": found,
        "y": 0,
    }
    assert len(trials) == len(set(trials)) and {y for _, y in trials} <= {0, 1, 2}
    if peak == 2:
        assert {x for x, _ in trials} == {1, 2, 4}
    assert not types["x"].at_edge(found) and not types["y"].at_edge(0)


def test_a_reward_that_never_stops_rising_ends_at_an_edge_that_is_noted():
    x = Parameter(float, tried=(0, 1, 2), beyond=5)
    best = tuning.tune_on_grid(tuning.climb, lambda v: v["x"], {"x": x.tried}, {"x": 0}, {"x": x})
    assert best == {"x": 64} and x.at_edge(64) and not x.at_edge(2)


def test_every_grid_goes_on_to_a_natural_limit_or_far_beyond_its_ends():
    shares = ("memory", "restart", "concavity")
    for baseline in [one for env in TASKS for one in registry.baselines_for(env).values()]:
        for key, parameter in baseline.parameter_types.items():
            wide = parameter.widened()
            assert list(wide) == sorted(set(wide)), key
            assert all(parameter.low <= value <= parameter.high for value in wide), key
            for end in parameter.tried[:1] + parameter.tried[-1:]:
                natural = end in (0, math.inf) or (key in shares and end == 1)
                assert natural or wide[0] < end < wide[-1], key


def test_a_large_network_gets_a_coarser_grid_and_fewer_drops():
    counts = grid.cluster_counts(217)
    assert (counts[0], counts[-1]) == (1, 217) and len(counts) < 19
    assert grid.cluster_counts(19) == list(range(1, 20))
    scenarios = [mcpgym.load_scenario(network={"rings": rings}) for rings in (8, 4, 2)]
    large, medium, small = (tuning.episode_count(scenario, None) for scenario in scenarios)
    assert large < medium < small
