import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from study_tools import QUICK, SMALL, figures, rollout, setup_notes

import mcpgym
from mcpgym.baselines.registry import baselines_for
from mcpgym.envs import make_env
from mcpgym.tasks.sites.rules.candidates import best_for_each_load, scaled_levels
from mcpgym.tasks.sites.rules.samples import lams_of

SITES = "MCPSites-v0"
BASELINES = baselines_for(SITES)
NAMES = [name for name, cls in BASELINES.items() if cls.in_all]
PRICES = "shadow_price=0.2,price_growth=0.3"
THREE_SITES = {
    "network": {"sites": [(0, 0), (500, 0), (250, 400)]},
    "cooperation": {"lam_levels": 6, "lam_range": (0.2, 10)},
    "backhaul": {"capacity_per_site": 0.8, "buffer_per_site": 1},
}


def small_env(scenario=SMALL, **overrides):
    return make_env(scenario, env=SITES, **overrides)


def baseline(name, env, episodes=2):
    return mcpgym.make_baseline(name, env, tuning_episodes=episodes)


def score(env, reward, info):
    """What the searches maximise under `PRICES`."""
    return reward - (0.2 + 0.3 * info["backlog"] / env.n_sites) * info["backlog"]


def assert_best_of(actions, policy, env, **options):
    observation, _ = env.reset(seed=3, options=options)
    loads = []
    for _ in range(4):
        best = max(score(env, *env.preview(action)) for action in actions(env))
        observation, reward, _, _, info = env.step(policy.predict(observation)[0])
        assert score(env, reward, info) == pytest.approx(best, abs=1e-6)
        loads.append(info["load"])
    assert any(loads)


def all_actions(env):
    return map(np.array, itertools.product(range(6), repeat=3))


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"utility": "proportional_fair", "network": {"antennas": 2}},
        {"cooperation": {"refit": True}},
        {"cooperation": {"scheme": "forward", "lam_range": (0.05, 1)}},
        {"backhaul": {"cost_model": lambda load, **_: 0.5 * (load % 2) + 0.02 * load**2}},
    ],
)
def test_search_finds_what_enumerating_every_action_finds(overrides):
    env = small_env(THREE_SITES, **overrides)
    assert_best_of(all_actions, baseline(f"search:{PRICES}", env), env)


def test_search_goes_by_the_prices_of_the_episode():
    env = small_env(THREE_SITES, backhaul={"link_price": 50})
    policy = baseline(f"search:{PRICES}", env)
    assert_best_of(all_actions, policy, env, backhaul={"link_price": 0.01})


def test_lookahead_finds_the_best_common_level():
    env = small_env()
    common = [np.full(7, level) for level in range(12)]
    assert_best_of(lambda env: common, baseline(f"lookahead:{PRICES}", env), env)


def test_scaled_finds_the_best_factor_of_its_formula():
    def formula(env):
        full, alone = env.sweep([0, math.inf])["site_rate"]
        lam = 2 ** (-0.5 * alone - 1.5 * (full - alone))
        step = math.log(1000) / 9
        factors = np.geomspace(1e-4, 1e9, 20_000)[:, None]
        levels = (1 + np.log(factors * lam / 0.1) / step).round().clip(0, 11)
        return np.unique(levels.astype(int), axis=0)

    env = small_env()
    assert_best_of(formula, baseline(f"scaled:{PRICES},rate_slope=-0.5,gain_slope=-1.5", env), env)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_the_best_action_for_each_load_is_that_of_enumeration(seed, n_sites):
    rng, sites = np.random.default_rng(seed), np.arange(n_sites)
    utility, links = rng.normal(size=(4, n_sites)), rng.integers(5, size=(4, n_sites))
    links[-1] = 0
    best = {}
    for levels in itertools.product(range(4), repeat=n_sites):
        load = links[levels, sites].sum()
        best[load] = max(best.get(load, -math.inf), utility[levels, sites].sum())
    found = best_for_each_load(utility, links)
    loads, utilities = links[found, sites].sum(axis=1), utility[found, sites].sum(axis=1)
    assert dict(zip(loads, utilities, strict=True)) == pytest.approx(best)


def test_scaled_levels_run_from_no_cooperation_to_full():
    levels = scaled_levels(np.array([0.0, 1.5]), 4)
    assert levels.tolist() == [[3, 3], [2, 3], [1, 3], [1, 2], [0, 2], [0, 1], [0, 0]]


@pytest.mark.parametrize("name", NAMES)
def test_decisions_do_not_see_the_true_channel(name):
    env = small_env(channel={"csi_error": 0.1})
    policy = baseline(name, env)
    for seed in range(3):
        observation, _ = env.reset(seed=seed)
        first, truth = policy.predict(observation)[0], env.H
        env._simulator.state.H[:] = env._simulator.episodes[0].block.H[0] = 3 * truth[::-1]
        assert not np.array_equal(env.H, truth)
        assert np.array_equal(policy.predict(observation)[0], first)


def test_each_rule_beats_the_simpler_one():
    order = ["no-cooperation", "best-fixed", "lookahead", "scaled", "search"]
    options = {**QUICK, "tuning_episodes": 16, "episodes": 8, "episode_steps": 30}
    result = mcpgym.evaluate(order, SMALL, env=SITES, **options)
    assert all(result.difference(b, a).mean > 0 for a, b in itertools.pairwise(order))
    assert not setup_notes(result)


def test_the_correction_pays_under_imperfect_knowledge():
    env = small_env(channel={"csi_error": 0.2}, backhaul={"capacity_per_site": 4})
    wary = baseline("search", env, episodes=24)
    credulous = type(wary)(env, {k: v for k, v in wary.parameters.items() if k != "correction"})
    idle = baseline("no-cooperation", env)
    wary, credulous, idle = (
        np.mean([rollout(env, policy, seed)[0] for seed in range(8)])
        for policy in (wary, credulous, idle)
    )
    assert wary > max(credulous, idle)


@pytest.mark.parametrize("name", ["lookahead", "scaled", "search"])
def test_dear_signalling_silences_the_sites(name):
    options = {"cooperation": {"solver": "admm", "lam_levels": 5}, "episode_steps": 3}
    for price, cooperates in ((1e-9, True), (1.0, False)):
        env = small_env(backhaul={"signalling_price": price}, **options)
        _, infos = rollout(env, baseline(name, env), 0)
        assert any(info["signalling"] for info in infos) == cooperates


def test_the_box_mode_has_finer_values_and_a_better_search():
    coarse, fine = small_env(), small_env(action_mode="box")
    assert lams_of(fine.scenario)[1:-1:4] == pytest.approx(lams_of(coarse.scenario)[1:-1])
    scores = []
    for env in (coarse, fine):
        observation, _ = env.reset(seed=0)
        action = baseline(f"search:{PRICES}", env).predict(observation)[0]
        scores.append(score(env, *env.preview(action)))
    assert scores[1] > scores[0]


def trace_with_an_idle_site():
    rng = np.random.default_rng(0)
    H = 2 * (rng.normal(size=(3, 4, 4, 3)) + 1j * rng.normal(size=(3, 4, 4, 3)))
    return {"channel": {"trace": mcpgym.ChannelTrace(H, serving=[0, 0, 2]), "csi_error": 0.1}}


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [
        (SMALL, {"action_mode": "box", "observation_mode": "channel"}),
        (SMALL, {"backhaul": {"capacity_per_site": math.inf, "buffer_per_site": math.inf}}),
        (SMALL, {"backhaul": {"capacity_per_site": 0, "buffer_per_site": 0}}),
        (SMALL, {"network": {"rings": 0}, "channel": {"csi_error": 0.1}, "episode_steps": 1}),
        (SMALL, {"cooperation": {"lam_relative": True}, "channel": {"csi_delay_steps": 2}}),
        (THREE_SITES, {"backhaul": {"cost_model": lambda load, backlog, **_: load * backlog}}),
        (trace_with_an_idle_site(), {"utility": "proportional_fair"}),
    ],
)
def test_every_baseline_plays_every_kind_of_scenario(scenario, overrides):
    env = small_env(scenario, **{"episode_steps": 3, **overrides})
    for name in NAMES:
        policy = baseline(name, env)
        assert np.isfinite(rollout(env, policy, 0)[0]).all(), name
        assert json.loads(json.dumps(policy.parameters)) == policy.parameters


def test_results_depend_neither_on_the_workers_nor_on_shared_sweeps():
    options = {"env": SITES, "channel": {"csi_error": 0.05}, "episodes": 2, **QUICK}
    result = mcpgym.evaluate("all", SMALL, **options)
    assert figures(result) == figures(mcpgym.evaluate("all", SMALL, **options | {"workers": 2}))
    env = small_env(channel={"csi_error": 0.05})
    for name in NAMES:
        rewards, _ = rollout(env, baseline(name, env, episodes=4), result.seeds[0])
        assert rewards.sum() == pytest.approx(result.values(name, "return")[0])


def test_a_lam_is_not_rounded_in_silence():
    with pytest.raises(ValueError, match="4.64, 10, .* or action_mode='box'"):
        baseline("fixed:6", small_env())
    for env, lam in ((small_env(), 4.64), (small_env(action_mode="box"), 6)):
        _, infos = rollout(env, baseline(f"fixed:{lam}", env), 0)
        assert infos[0]["site_lam"] == pytest.approx(np.full(7, lam), rel=1e-3)
    with pytest.raises(ValueError, match="needs a λ, as in 'fixed:lam=100'"):
        baseline("fixed", small_env())


def test_a_correction_for_other_values_of_lam_is_refused():
    options = {"channel": {"csi_error": 0.1}}
    policy = baseline("search", small_env(**options))
    with pytest.raises(ValueError, match="tuned for another action_mode"):
        mcpgym.evaluate(policy, action_mode="box", **QUICK)


def test_the_manual_says_what_each_baseline_declares():
    manual = (Path(__file__).parents[3] / "docs" / "sites-baselines.md").read_text("utf-8")
    for name, cls in BASELINES.items():
        [row] = [line for line in manual.splitlines() if line.startswith(f"| `{name}` |")]
        assert f"| {cls.knows.value} |" in row
        assert all(f"`{key}`" in row for key in cls.parameter_types)
