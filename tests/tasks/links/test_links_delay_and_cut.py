"""MCPLinks-v0 where a link gives less than it promised: on an old estimate, and under a cut."""

import gymnasium as gym
import numpy as np
import pytest
from task_tools import LINKS, SMALL

import mcpgym
from mcpgym.baselines import registry

RULES = ["strongest", "posted-price", "auction", "search"]
CUT = {"overflow": "cut", "buffer_per_site": 0, "capacity_per_site": 0.4}


def make(**options):
    env = gym.make(LINKS, network=SMALL, **options).unwrapped
    env.reset(seed=0)
    return env


def feature(env, observation, name):
    return observation[..., env.feature_names.index(name)]


def untuned(name, env, **values):
    rule = registry.find(name, LINKS)
    return rule(env, dict(rule.start) | values)


def gains(policy, episodes):
    """The reward of each step, less that without cooperation."""
    env, found = policy.env, []
    for seed in range(episodes):
        env.reset(seed=seed)
        for _ in range(env.episode_length):
            _, reward, _, _, info = env.step(policy.decide())
            found.append(reward - info["reference_utility"])
    return np.array(found)


def rates_of(W, H):
    heard = abs(W @ H) ** 2
    signal = heard.diagonal()
    return np.log2(1 + signal / (heard.sum(axis=1) - signal + (abs(W) ** 2).sum(axis=1)))


def test_links_on_an_old_estimate_lose_because_the_own_users_error_counts_as_noise():
    options = {"channel": {"csi_delay_steps": 2}, "backhaul": {"bits": (0, np.inf)}}
    env, steps = make(observation_mode="global", **options), []
    all_links = env.encode_action(np.inf)
    for seed in range(100):
        env.reset(seed=seed)
        observation = [env.step(all_links)[0] for _ in range(2)][-1]
        (known, error_power), H = env.belief, env.H
        own_errors = (1 - abs(known / env.H_known) ** 2) * env.gains
        R = known @ known.conj().T + np.diag(1 + error_power)
        W = np.linalg.solve(R, known).conj().T
        mse = (abs(W @ H - np.eye(7)) ** 2 + abs(W) ** 2).sum(axis=1)
        matched = [np.linalg.solve(R - np.diag(own_errors[:, u]), known[:, u]) for u in range(7)]
        info = env.preview(all_links)[1]
        assert info["sum_rate"] == pytest.approx(rates_of(W, H).sum())
        steps.append(
            (
                (feature(env, observation, "site_gain_given_all")[:, 0] ** 2).sum(),
                info["sum_rate"] - info["reference_utility"],
                rates_of(np.conj(matched), H).sum() - info["reference_utility"],
                np.mean(mse / (1 - (W @ known).diagonal().real)),
            )
        )
    promised, paid, paid_if_matched, mse_over_promised = np.mean(steps, axis=0)
    assert promised > 0.5 and paid < -1 and paid_if_matched > 0.5
    assert mse_over_promised == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("name", "scenario", "delay"),
    [
        ("strongest", "default", 1),
        ("posted-price", "default", 1),
        ("auction", "vehicular", 1),
        ("search", "default", 3),
    ],
)
def test_a_tuned_rule_does_not_lose_on_an_old_estimate(name, scenario, delay):
    env = make(scenario=scenario, channel={"csi_delay_steps": delay}, episode_steps=12)
    policy = mcpgym.make_baseline(name, env, tuning_episodes=64 if name == "strongest" else 2)
    assert gains(policy, 6).mean() >= 0


@pytest.mark.parametrize("name", RULES)
def test_caution_turns_the_loss_on_an_old_estimate_into_a_gain(name):
    env = make(channel={"csi_delay_steps": 3}, episode_steps=30)
    assert gains(untuned(name, env, caution=0), 4).mean() < 0 < gains(untuned(name, env), 4).mean()


def test_a_site_sees_what_it_was_granted_and_what_its_senders_were_asked_for():
    env = make(backhaul=CUT)
    capacity = env.capacity
    observation, *_, info = env.step(env.encode_action(12))
    # Each sender is asked for six links of load 1.5, and shares its capacity among them.
    granted = 8 * capacity[env.candidates] / 6
    np.testing.assert_allclose(env.link_history.bits, granted)
    np.testing.assert_allclose(feature(env, observation, "last_load"), granted / 8, 1e-6)
    np.testing.assert_allclose(feature(env, observation, "sender_last_load"), np.arcsinh(4.5), 1e-6)
    pressure = 6 * 0.05 * np.log(10 / (1 + capacity[env.candidates]))
    np.testing.assert_allclose(feature(env, observation, "sender_pressure"), pressure, 1e-6)
    assert info["overflow"] == 0 and (untuned("auction", env).last_levels() == 5).all()


@pytest.mark.parametrize(
    "changes", [{}, {"topology": "shared"}, {"bits": (0, np.inf)}, {"buffer_per_site": 2}]
)
@pytest.mark.parametrize("name", RULES)
def test_rules_gain_under_a_cut_and_ignore_the_price_of_overflow(name, changes):
    envs = [make(backhaul=CUT | changes | {"overflow_price": p}, episode_steps=8) for p in (0, 50)]
    free, dear = (gains(untuned(name, env), 2) for env in envs)
    assert np.array_equal(free, dear) and free.mean() >= 0


@pytest.mark.parametrize("name", RULES)
def test_rules_play_where_all_is_cut(name):
    env = make(backhaul=CUT | {"capacity_per_site": 0}, episode_steps=4)
    np.testing.assert_allclose(gains(untuned(name, env), 1), 0, atol=1e-9)


def test_only_a_cut_makes_the_sum_rate_depend_on_capacity():
    def sum_rate(overflow, capacity):
        env = make(backhaul=CUT | {"overflow": overflow, "capacity_per_site": capacity})
        return env.step(env.encode_action(12))[4]["sum_rate"]

    assert sum_rate("price", 1e-6) == sum_rate("price", np.inf) == sum_rate("cut", np.inf)
    assert sum_rate("cut", 1e-6) < sum_rate("cut", 1) < sum_rate("cut", np.inf)
