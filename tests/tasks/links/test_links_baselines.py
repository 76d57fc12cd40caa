"""The baselines of MCPLinks-v0: how good they are, what they know, and where they play."""

import copy
import itertools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from task_tools import LINKS, SMALL, VARIANTS, squared_load

import mcpgym
from mcpgym.baselines import playing, registry
from mcpgym.baselines.base import BaselineSpec
from mcpgym.baselines.tuning import Tuner
from mcpgym.tasks.links.rules.known_gains import KnownGains
from mcpgym.tasks.links.rules.predicted_gains import PredictedGains

RULES = ["strongest", "posted-price", "auction", "search"]
ESTIMATES = {"csi_error": 0.1, "csi_delay_steps": 1}
OPTIONS = VARIANTS | {
    "shared": {"network": SMALL, "backhaul": {"topology": "shared"}},
    "shared cost model": {
        "network": SMALL,
        "backhaul": {"topology": "shared", "cost_model": squared_load},
    },
    "exact": {"network": SMALL, "backhaul": {"bits": (0, np.inf)}},
    "odd bits": {"network": SMALL, "backhaul": {"bits": (0, 0.01, 5.5, 16, np.inf)}},
    "no capacity": {"network": SMALL, "backhaul": {"capacity_per_site": 0}},
    "no buffer": {"network": SMALL, "backhaul": {"buffer_per_site": 0}},
    "few candidates": {"cooperation": {"candidates": 3}},
    "loud": {"network": SMALL, "channel": {"snr_db": 80}},
}


def make(seed=0, **options):
    env = gym.make(LINKS, **options).unwrapped
    env.reset(seed=seed)
    return env


def untuned(name, env, **values):
    rule = registry.find(name, env.unwrapped.scenario.env)
    return rule(env, dict(rule.start) | values)


def actions(policy, steps):
    taken = []
    for _ in range(steps):
        taken.append(policy.decide())
        policy.env.step(taken[-1])
    return np.array(taken)


def gain(policy, steps):
    """The mean reward over that without cooperation."""
    results = [policy.env.step(policy.decide()) for _ in range(steps)]
    return np.mean([reward - info["reference_utility"] for _, reward, _, _, info in results])


def believed_rates(env, bits):
    """By site, in plain NumPy, the rates that the equalizers expect of `bits` (N_B, K)."""
    (H, error_power), rates = env.belief, np.zeros(env.n_sites)
    R = H @ H.conj().T + np.diag(1 + error_power)
    for user, site in enumerate(env.serving):
        by_site = np.zeros(env.n_sites)
        by_site[env.candidates[site]], by_site[site] = bits[site], np.inf
        rows = np.flatnonzero(by_site.repeat(env.antennas))
        noise = R.diagonal()[rows] / (2 ** by_site[rows // env.antennas] - 1)
        h, received = H[rows, user], R[np.ix_(rows, rows)] + np.diag(noise)
        rates[site] -= np.log2(1 - (h.conj() @ np.linalg.solve(received, h)).real)
    return rates


def test_search_is_close_to_exhaustive_enumeration():
    options = {
        "network": {"sites": [(0, 0), (700, 100), (200, 800)]},
        "backhaul": {"bits": (0, 4, 8), "capacity_per_site": 0.8, "delay_price": 0.6},
    }
    found, best = [], []
    for seed in range(12):
        env = make(seed, **options)
        policy = untuned("search", env, price=0)
        actions(policy, seed % 3)
        rewards = [env.preview(np.array(a))[0] for a in itertools.product(range(3), repeat=6)]
        found.append(env.preview(policy.decide())[0] - rewards[0])
        best.append(max(rewards) - rewards[0])
    assert sum(best) > 12 and sum(found) > 0.99 * sum(best)
    assert np.isclose(found, best).sum() >= 10


@pytest.mark.parametrize(
    "variant", ["antennas", "fair", "site list", "shared", "shared cost model", "exact"]
)
def test_no_single_change_improves_on_search(variant):
    env = make(**OPTIONS[variant])
    policy = untuned("search", env, price=0)
    actions(policy, 2)
    action = policy.decide()
    reward = env.preview(action)[0]
    for link, level in itertools.product(range(len(action)), range(env.action_space.nvec[0])):
        changed = np.where(np.arange(len(action)) == link, level, action)
        assert env.preview(changed)[0] <= reward + 1e-8


def test_search_gives_scarce_capacity_to_the_better_request():
    """Site 2 can send one link. It helps site 0, which asks first, less than it helps site 1."""
    H = np.array([[[1, 0, 0], [0, 1, 0], [0, 0, 0]]], complex)
    H[0, 2, :2] = 20, 30
    backhaul = {"bits": (0, 8), "capacity_per_site": 1, "capacity_sigma": 0, "delay_price": 9}
    trace = mcpgym.ChannelTrace(H[:, :, :2], serving=[0, 1])
    env = make(channel={"trace": trace}, backhaul=backhaul)
    rewards = [env.preview(np.array(a))[0] for a in itertools.product(range(2), repeat=6)]
    assert env.preview(untuned("search", env).decide())[0] == pytest.approx(max(rewards))


def test_a_restart_finds_links_that_pay_only_together():
    """Site 1 hears user 0 under user 1, and site 2 hears user 1 alone, to cancel it."""
    trace = mcpgym.ChannelTrace(np.array([[[1, 0], [9, 90], [0, 900]]], complex), serving=[0, 2])
    backhaul = {"bits": (0, np.inf), "link_price": 0.5, "capacity_per_site": np.inf}
    env = make(channel={"trace": trace}, backhaul=backhaul)
    links = [untuned("search", env, restart=restart).decide()[:2].sum() for restart in (0, 1)]
    assert links == [0, 2]


def test_known_gains_are_differences_of_believed_rates():
    env = make(**VARIANTS["trace"])
    env.action_space.seed(0)
    levels = env.action_space.sample().reshape(env.candidates.shape)
    env.step(levels)
    table, bits = KnownGains(env, levels).table, env.decode_action(levels)
    for k, (level, n) in itertools.product(range(4), enumerate(env.scenario.backhaul.bits)):
        with_it, without = (
            believed_rates(env, np.where(np.arange(4) == k, x, bits)) for x in (n, 0)
        )
        np.testing.assert_allclose(table[:, k, level], with_it - without, atol=1e-9)


def test_the_belief_is_what_the_equalizers_are_made_for():
    env = make(**VARIANTS["estimates"])
    for _ in range(4):
        (H_known, error_power), H = env.belief, env.H
        expected = mcpgym.quantised_lmmse(
            H, 6, antennas=2, H_known=H_known, error_power=error_power
        )
        assert env.step(env.encode_action(6))[4]["user_rates"] == pytest.approx(expected.rates)


def test_a_perfect_memory_of_a_still_channel_predicts_the_true_gains():
    env = make(network=SMALL, channel={"speed_kmh": 0})
    env.action_space.seed(0)
    levels = env.action_space.sample().reshape(7, 6)
    env.step(levels)
    assert np.array_equal(env.link_history.bits, env.decode_action(levels))
    predicted = PredictedGains(env, levels, memory=1, scale=1).table[levels > 0]
    np.testing.assert_allclose(predicted, KnownGains(env, levels).table[levels > 0], atol=1e-6)


def test_the_model_is_exact_on_a_chain():
    """Site b hears users b and b + 1. Without a loop, phases do not matter."""
    H = 6 * np.eye(4) + np.diag([5.0, 9, 3], 1)
    env = make(channel={"trace": mcpgym.ChannelTrace(H[None] + 0j, serving=[0, 1, 2, 3])})
    levels = np.array([[3, 0, 2], [5, 4, 0], [1, 3, 3], [0, 2, 4]])
    predicted = PredictedGains(env, levels, memory=0, scale=1).table
    np.testing.assert_allclose(predicted, KnownGains(env, levels).table, atol=1e-6)


def test_strongest_grants_the_best_heard_users_that_fit():
    env = make(backhaul={"capacity_per_site": 2})
    policy = untuned("strongest", env, bits=4, margin_db=25, fill=1.2, relative=0)
    for _ in range(5):
        granted = np.zeros((19, 19))
        np.put_along_axis(granted, env.candidates, env.decode_action(policy.decide()), axis=1)
        for sender, gains in enumerate(env.gains):
            near = gains * 10**2.5 >= env.gains.diagonal()
            asking = [site for site in np.argsort(-gains) if near[site] and site != sender]
            count = max(int((1.2 * env.capacity[sender] - env.backlog[sender]) / 0.5), 0)
            assert set(np.flatnonzero(granted[:, sender] == 4)) == set(asking[:count])
        env.step(policy.decide())
    assert env.backlog.any()


def twins(name, steps=4, **options):
    """Two policies with the same past, and the block of channels that the second will meet."""
    policies = [untuned(name, make(channel=ESTIMATES, **options)) for _ in range(2)]
    for policy in policies:
        actions(policy, steps)
    return *policies, policies[1].env._simulator.episodes[0].block


def refade(channels, rows=slice(None)):
    rng = np.random.default_rng(1)
    channels[:, rows] *= rng.normal(size=(*channels[:, rows].shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("name", RULES)
def test_no_rule_knows_the_true_channel(name):
    ours, theirs, block = twins(name, network=SMALL)
    refade(block.H)
    assert np.array_equal(actions(ours, 6), actions(theirs, 6))
    assert not np.array_equal(ours.env.H, theirs.env.H)


@pytest.mark.parametrize("name", RULES)
def test_only_strongest_ignores_all_fading(name):
    ours, theirs, block = twins(name, network=SMALL)
    refade(block.H_known)
    assert np.array_equal(actions(ours, 6), actions(theirs, 6)) == (name == "strongest")


@pytest.mark.parametrize("name", ["auction", "search"])
def test_only_search_knows_how_the_sites_channels_combine(name):
    """A phase on each entry changes no power at any site, but it changes what links are worth."""
    ours, theirs, block = twins(name, network=SMALL)
    block.H_known[:] *= np.random.default_rng(0).choice([1, -1, 1j, -1j], block.H_known.shape)
    for policy in (ours, theirs):
        actions(policy, 1)
    assert np.array_equal(ours.decide(), theirs.decide()) == (name == "auction")


@pytest.mark.parametrize("topology", ["per_site", "shared"])
def test_a_site_under_posted_prices_knows_only_its_own_antennas_and_candidates(topology):
    options = {"cooperation": {"candidates": 4}, "backhaul": {"topology": topology}}
    ours, theirs, _ = twins("posted-price", network=SMALL | {"antennas": 2}, **options)
    actions(ours, 1)
    expected = ours.decide().reshape(7, 4)
    for site, candidates in enumerate(ours.env.candidates):
        changed = copy.deepcopy(theirs)
        simulator = changed.env._simulator
        refade(simulator.episodes[0].block.H_known, np.arange(14) // 2 != site)
        actions(changed, 1)
        simulator.receivers.links["exact_worth"][0, np.arange(7) != site] *= 3
        if topology == "per_site":
            unseen = ~np.isin(np.arange(7), candidates)
            simulator.queues.capacity[0, unseen], simulator.queues.backlog[0, unseen] = 0.1, 7
        decided = changed.decide().reshape(7, 4)
        assert np.array_equal(decided[site], expected[site])
        assert not np.array_equal(decided, expected)


def test_more_knowledge_earns_more():
    names = ["no-cooperation", *RULES]
    options = {"env": LINKS, "network": SMALL, "episode_steps": 12}
    result = mcpgym.evaluate(names, episodes=8, tuning_episodes=2, workers=1, **options)
    assert (np.diff([result.mean(name).mean for name in names]) > 0).all()


@pytest.mark.parametrize("variant", OPTIONS)
def test_every_rule_plays_under_every_option(variant):
    gains = {name: gain(untuned(name, make(**OPTIONS[variant])), 8) for name in RULES}
    assert gain(untuned("no-cooperation", make(**OPTIONS[variant])), 2) == pytest.approx(0)
    if variant == "one site":
        assert list(gains.values()) == pytest.approx([0] * 4)
    else:
        assert min(gains[name] for name in RULES[1:]) > 0


@pytest.mark.parametrize("name", RULES)
def test_a_rule_follows_the_options_of_the_episode(name):
    backhaul = {"topology": "shared", "link_price": 0.3, "bits": (0, 1, 3, 5, 9, np.inf)}
    options = {"backhaul": backhaul, "channel": {"snr_db": 20, "csi_error": 0.05}}
    made, changed = make(network=SMALL, **options), make(network=SMALL)
    policy = untuned(name, changed)
    changed.reset(seed=0, options=options)
    assert np.array_equal(actions(policy, 5), actions(untuned(name, made), 5))


@pytest.mark.parametrize("name", RULES)
def test_a_decision_depends_on_no_earlier_episode_and_no_earlier_question(name):
    used = untuned(name, make(1, network=SMALL))
    for others_steps in (0, 5):
        actions(used, 5)
        fresh = untuned(name, make(network=SMALL))
        used.env.reset(seed=0)
        for _, policy in itertools.product(range(others_steps), (used, fresh)):
            policy.env.step(policy.env.encode_action(4))
        for _ in range(4):
            used.decide()
            assert np.array_equal(actions(used, 1), actions(fresh, 1))
        used.env.reset(seed=1)


@pytest.mark.parametrize("name", ["no-cooperation", *RULES])
def test_a_rule_plays_alike_in_every_mode_and_under_wrappers(name):
    taken = []
    for mode in ("local", "global", "channel"):
        env = gym.make(LINKS, network=SMALL, episode_steps=3, observation_mode=mode)
        env = env if mode == "global" else gym.wrappers.FlattenObservation(env)
        policy = mcpgym.make_baseline(name, env, tuning_episodes=1)
        action = policy.predict(env.reset(seed=0)[0])[0]
        assert action in env.action_space
        taken.append(policy.predict(env.step(action)[0])[0].tolist())
    assert taken[0] == taken[1] == taken[2]


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("episodes", [1, 3])
def test_tuning_keeps_given_values_and_its_episodes_and_does_not_lose(name, episodes):
    scenario = mcpgym.load_scenario(env=LINKS, network=SMALL, episode_steps=6)
    rule, seeds = registry.find(name, scenario.env), set()
    first, *_ = rule.start

    def mapper(label, function, scenario, jobs):
        seeds.update(drop.seed for _, drop in jobs)
        return [function(scenario, *job) for job in jobs]

    tuner = Tuner(scenario, episodes, mapper=mapper)
    tuned = BaselineSpec(rule, {first: rule.start[first]}).tuned(tuner)
    assert tuned.parameters.keys() == rule.parameter_types.keys()
    assert tuned.parameters[first] == rule.start[first]
    assert seeds <= set(range(2_000_000, 2_000_000 + episodes))
    before, after = (
        sum(playing.total_reward(scenario, spec, drop) for drop in tuner.drops(len(seeds)))
        for spec in (BaselineSpec(rule, dict(rule.start)), tuned)
    )
    assert after >= before


def test_the_climb_crosses_a_tie_and_returns_to_earlier_axes():
    def reward(values):
        return -abs(values["x"] // 2 - 3) - 0.1 * (values["y"] - values["x"]) ** 2 * (
            values["x"] > 5
        )

    grid = {"y": range(10), "x": range(10)}
    assert reward(playing.climb_axes(reward, grid, {"x": 0.2, "y": 4})) == 0


def test_strongest_refuses_bits_that_are_no_level():
    with pytest.raises(
        ValueError, match=r"bits=5 must be one of backhaul.bits: \(2, 4, 6, 8, 12\)"
    ):
        mcpgym.make_baseline("strongest:bits=5", make(network=SMALL))


def test_the_manual_lists_what_each_rule_declares():
    manual = (Path(__file__).parents[3] / "docs" / "links-baselines.md").read_text("utf-8")
    for name in ("no-cooperation", *RULES):
        rule = registry.find(name, LINKS)
        keys = ", ".join(f"`{key}`" for key in rule.parameter_types)
        assert f"| `{name}` | {rule.knows.value} | {keys}" in manual
