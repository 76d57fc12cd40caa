import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from study_tools import SMALL, rollout, small_env

import mcpgym
from mcpgym.baselines.base import Knowledge
from mcpgym.baselines.registry import baselines_for, parse

BASELINES = baselines_for("MCPBackhaul-v0")
NAMES = [name for name, cls in BASELINES.items() if cls.in_all]
BLIND = [name for name in NAMES if BASELINES[name].knows in (Knowledge.NOTHING, Knowledge.QUEUE)]
SCENARIOS = {
    "plain": {},
    "regrouping": {"backhaul": {"regroup_price": 0.3}},
    "fair heads": {"utility": "proportional_fair", "backhaul": {"intra_model": "head"}},
    "own cost": {
        "backhaul": {"cost_model": lambda load, backlog, regrouped, **_: (load + regrouped) / 5},
        "cooperation": {"lam_levels": 4},
        "episode_steps": 4,
    },
}


def baseline(name, env):
    return mcpgym.make_baseline(name, env, tuning_episodes=2)


def grid(env):
    lams = env.sweep()["lams"]
    return [env.encode_action(lam, k) for lam in lams for k in range(1, env.n_sites + 1)]


@pytest.mark.parametrize("overrides", SCENARIOS.values(), ids=SCENARIOS)
@pytest.mark.parametrize(
    ("name", "shadow_price"), [("one-step", 0), ("lookahead:shadow_price=0.4", 0.4)]
)
def test_searches_find_what_previewing_every_action_finds(overrides, name, shadow_price):
    env = small_env(**overrides)
    policy = baseline(name, env)
    observation, _ = env.reset(seed=3)
    for _ in range(4):
        previews = [env.preview(action) for action in grid(env)]
        best = max(reward - shadow_price * info["backlog"] for reward, info in previews)
        observation, reward, _, _, info = env.step(policy.predict(observation)[0])
        assert reward - shadow_price * info["backlog"] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("name", ["one-step", "lookahead:0.1", "tracker:0.1,1,1"])
def test_decisions_go_by_the_prices_of_the_episode(name):
    env = small_env()
    policy = baseline(name, env)
    assert any(info["load"] for info in rollout(env, policy, 0)[1])
    assert not any(i["load"] for i in rollout(env, policy, 0, backhaul={"link_price": 500})[1])


def test_full_cooperation_takes_the_form_that_is_cheaper_in_the_episode():
    env = small_env()
    _, infos = rollout(env, baseline("full-cooperation", env), 0, backhaul={"intra_weight": 2})
    assert infos[0]["load"] == 42


@pytest.mark.filterwarnings("ignore:the median user")
def test_a_users_model_that_has_changed_is_tuned_for_anew():
    class Loud:
        n_sites, antennas, n_users, amplitude = 3, 1, 3, 10.0

        def episode(self, rng, steps):
            H = rng.normal(size=(steps, 3, 3)) + 1j * rng.normal(size=(steps, 3, 3))
            return mcpgym.ChannelTrace(self.amplitude * H, serving=[0, 1, 2])

    model = Loud()
    env = mcpgym.MCPBackhaulEnv(channel={"model": model}, episode_steps=3)
    assert baseline("best-fixed", env).parameters != {"lam": math.inf, "n_clusters": 3}
    model.amplitude = 0.01
    assert baseline("best-fixed", env).parameters == {"lam": math.inf, "n_clusters": 3}


def test_the_extremes_are_the_local_and_the_full_lmmse():
    env = small_env()
    observation, _ = env.reset(seed=0)
    H = env.H
    power = abs(H) ** 2
    alone = np.log2(1 + power.diagonal() / (1 + power.sum(axis=1) - power.diagonal()))
    together = -np.log2(np.linalg.inv(np.eye(7) + H.conj().T @ H).diagonal().real)
    for name, rates, load in (("no-cooperation", alone, 0), ("full-cooperation", together, 21)):
        _, info = env.preview(baseline(name, env).predict(observation)[0])
        assert info["user_rates"] == pytest.approx(rates)
        assert info["load"] == load


@pytest.mark.parametrize("intra_model", ["mesh", "head"])
@pytest.mark.parametrize("intra_weight", [0.5, 2, 9])
def test_full_cooperation_takes_its_cheaper_form(intra_model, intra_weight):
    env = small_env(backhaul={"intra_model": intra_model, "intra_weight": intra_weight})
    observation, _ = env.reset(seed=0)
    _, info = env.preview(baseline("full-cooperation", env).predict(observation)[0])
    assert info["load"] == min(env.preview(env.encode_action(0, k))[1]["load"] for k in (1, 7))


def test_forward_spends_the_capacity_and_never_queues():
    env = small_env()
    _, infos = rollout(env, baseline("forward:price=0", env), 1)
    assert [info["load"] for info in infos] == [min(42, math.floor(i["capacity"])) for i in infos]
    assert not any(info["backlog"] for info in infos)


def test_greedy_and_static_have_the_papers_links():
    env = mcpgym.MCPBackhaulEnv(episode_steps=2)
    for name, links in (("greedy:2", 18), ("greedy:cluster_size=4", 54), ("static:lam=inf", 36)):
        _, infos = rollout(env, baseline(name, env), 0)
        assert {(info["inter_links"], info["intra_links"]) for info in infos} == {(0, links)}


@pytest.mark.parametrize("name", NAMES)
def test_decisions_do_not_see_the_true_channel(name):
    env = small_env(channel={"csi_error": 0.3})
    policy = baseline(name, env)
    observation, _ = env.reset(seed=5)
    state = env._simulator.state
    first, truth = policy.predict(observation)[0], state.H.copy()
    state.H[:] = env._simulator.episodes[0].block.H[:1] = 3 * truth[:, ::-1]
    second = policy.predict(observation)[0]
    assert not np.array_equal(env.H, truth[0])
    assert np.array_equal(getattr(first, "W", first), getattr(second, "W", second))


@pytest.mark.parametrize("name", sorted(set(BLIND) - {"random"}))  # which the next test covers
def test_a_baseline_knows_no_more_than_it_declares(name):
    env = small_env(
        backhaul={"capacity_sigma": 0} if BASELINES[name].knows is Knowledge.QUEUE else {}
    )
    policy = baseline(name, env)
    assert len({tuple(policy.predict(env.reset(seed=seed)[0])[0]) for seed in range(5)}) == 1


@pytest.mark.parametrize("task", ["MCPBackhaul-v0", "MCPSites-v0", "MCPLinks-v0"])
def test_random_follows_the_seed_and_not_the_channel(task):
    def three_episodes(**channel):
        env = gym.make(task, scenario=SMALL, channel=channel)
        policy = baseline("random", env)
        return [tuple(policy.predict(env.reset(seed=seed)[0])[0]) for seed in (4, None, None)]

    assert three_episodes() == three_episodes(snr_db=3)
    assert len(set(three_episodes())) == 3


@pytest.mark.parametrize("name", NAMES)
def test_an_episode_repeats_whatever_was_played_before(name):
    env = small_env(episode_steps=5)
    policy = baseline(name, env)
    first, _ = rollout(env, policy, 1)
    other, _ = rollout(env, policy, 2)
    assert np.array_equal(rollout(env, policy, 1)[0], first)
    assert not np.array_equal(other, first)


@pytest.mark.parametrize("mode", ["box", "multidiscrete", "discrete"])
def test_random_covers_the_action_space(mode):
    env = small_env(action_mode=mode, episode_steps=150)
    _, infos = rollout(env, baseline("random", env), 0)
    assert {info["n_clusters"] for info in infos} == set(range(1, 8))
    assert 0.35 < np.mean([info["lam"] > math.sqrt(10) for info in infos]) < 0.65


@pytest.mark.parametrize(
    "overrides",
    [
        {"action_mode": "discrete", "observation_mode": "channel"},
        {"action_mode": "multidiscrete", "backhaul": {"capacity_per_site": math.inf}},
        {"network": {"antennas": 2}, "cooperation": {"refit": True, "lam_relative": True}},
        {"cooperation": {"scheme": "forward"}, "backhaul": {"buffer_per_site": math.inf}},
        {"network": {"rings": 0}, "episode_steps": 1},
        {"backhaul": {"capacity_per_site": 0, "buffer_per_site": 0}},
        SCENARIOS["own cost"],
    ],
)
def test_every_baseline_plays_every_kind_of_scenario(overrides):
    env = small_env(**{"episode_steps": 3, **overrides})
    for name in NAMES:
        rewards, _ = rollout(env, baseline(name, env), 0)
        assert np.isfinite(rewards).all(), name


@pytest.mark.parametrize("name", ["tracker", "greedy", "random"])
@pytest.mark.parametrize("modes", [{}, {"action_mode": "discrete", "observation_mode": "channel"}])
def test_stable_baselines3_scores_a_baseline(name, modes):
    evaluation = pytest.importorskip("stable_baselines3.common.evaluation")
    from stable_baselines3.common.vec_env import DummyVecEnv

    env = gym.make("MCPBackhaul-v0", scenario=SMALL, **modes)
    policy = baseline(name, env)
    batch = DummyVecEnv([lambda: env])
    batch.seed(4)
    mean, _ = evaluation.evaluate_policy(policy, batch, n_eval_episodes=1, warn=False)
    assert mean == pytest.approx(rollout(env, policy, 4)[0].sum(), rel=1e-5)


def test_a_batch_of_several_is_refused():
    env = small_env()
    observation, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match="2 observations"):
        baseline("random", env).predict(np.stack([observation] * 2))


def test_tuning_leaves_the_env_alone():
    env = small_env(channel={"snr_db": 7})
    env.reset(seed=9)
    H = env.H
    baseline("best-fixed", env)
    assert np.array_equal(env.H, H) and env.elapsed == 0


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("trakcer", "did you mean 'tracker'"),
        ("fixed", "needs a λ"),
        ("fixed:lam=1000", "lam_range"),
        ("fixed:lam=nan", "fixed:lam"),
        ("fixed:lam=1,n_clusters=8", "at most 7"),
        ("fixed:1,lam=2", "twice"),
        ("greedy:size=2", "did you mean 'cluster_size'"),
        ("greedy:2.5", "whole number"),
        ("greedy:2,net_gain=yes", "true, false"),
        ("random:3", "no parameters"),
    ],
)
def test_a_bad_name_is_explained(name, message):
    with pytest.raises(ValueError, match=message):
        baseline(name, small_env())


def test_an_env_of_another_kind_is_refused():
    with pytest.raises(TypeError, match="MCPBackhaul-v0"):
        baseline("random", gym.make("CartPole-v1"))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.sampled_from(["fixed", "greedy", "tracker"]), st.text("lam=,:.019-einf ", max_size=12))
def test_any_text_gives_valid_parameters_or_our_error(name, tail):
    try:
        spec = parse(f"{name}:{tail}", small_env())
    except ValueError as error:
        assert name in str(error)
    else:
        assert all(value >= 0 for value in spec.parameters.values())
