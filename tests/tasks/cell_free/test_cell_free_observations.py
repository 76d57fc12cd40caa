"""Each feature of MCPCellFree-v0, worked out from the env's docstring in plain NumPy."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_cell_free import CASES, TINY, Interval, load, make
from task_tools import play, random_channels

import mcpgym


class Step(NamedTuple):
    """Powers and links on one interval. `links` and `asked` hold {site: bits} for each user."""

    interval: Interval
    weights: np.ndarray
    logarithmic: bool
    power: np.ndarray
    links: list
    asked: list
    rates: np.ndarray

    def worth(self, user, links):
        rate = self.interval.rate(self.power, user, links)
        return np.log(max(rate, 0.001)) if self.logarithmic else self.weights[user] * rate

    def added(self, user, links, site, bits):
        """The worth of one link beside the others."""
        gain = self.worth(user, links | {site: bits}) - self.worth(user, links | {site: 0})
        return max(gain, 0)

    def predictable_bits(self, user, links, site):
        R, own = self.interval.covariance(self.power), self.interval.rows([site])
        rows, heard = self.interval.heard(R, user, links | {site: 0})
        cross = R[np.ix_(own, rows)]
        predicted = np.diag(cross @ np.linalg.solve(heard, cross.conj().T))
        return np.mean(np.log2(R[own, own] / (R[own, own] - predicted)).real)

    def harm(self, user):
        def others(change):
            power = self.power + change * (np.arange(len(self.power)) == user)
            rates = [
                self.interval.rate(power, other, links) if other != user else 0
                for other, links in enumerate(self.links)
            ]
            return self.weights @ rates

        change = 1e-4 * max(self.power[user], 1e-4)
        return (others(-change) - others(change)) / (2 * change)

    def sinr_over_power(self, user):
        return self.interval.sinr(self.power, user, self.links[user]) / self.power[user]


def shown_power(power):
    return 1 + np.log10(power) / 1.5 if power else -4 / 3


def power_features(s, h, v):
    """The SINR's, the harm's and the best power's. The last is found by trying."""
    powers = np.logspace(-3, 0, 4000)
    best = powers[np.argmax(v * np.log2(1 + powers * s) - powers * h)]
    return np.log10(s) - 1, np.log10(h / v + 0.01), shown_power(best)


def alone(now, power, user):
    """The SINR alone, and the others' shares."""
    power = np.where(np.arange(len(power)) == user, 1, power)
    rows, R = now.heard(now.covariance(power), user, {})
    v = np.linalg.solve(R, now.H[rows, user])
    parts = power * abs(v.conj() @ now.H[rows]) ** 2
    signal, parts[user] = parts[user], 0
    disturbance = np.vdot(v, R @ v).real - signal
    return signal / disturbance, parts / disturbance


def own_features(env, now, last, user):
    sinr, shares = alone(now, last.power, user)
    sent = env.elapsed and last.power[user]
    s, h = last.sinr_over_power(user) if sent else sinr, last.harm(user) if env.elapsed else 0
    powers = power_features(s, h, env.weights[user] * now.data_share)
    return dict(zip(("last_sinr", "harm", "best_power"), powers, strict=True)) | {
        "average_rate": np.log2(env.average_rates[user]) - 1.5,
        "weight": np.log2(env.weights[user]),
        "master_gain": np.log10(now.gains[now.masters[user], user]) - 2.5,
        "summed_gain": np.log10(now.gains[:, user].sum()) - 2.5,
        "sinr_alone": np.log10(sinr),
        "interferer_share": shares.max(),
        "last_power": shown_power(last.power[user]),
        "last_rate": last.rates[user] / 2 - 1.5,
        "last_load": sum(load(last.links[user].get(s, 0)) for s in now.candidates[user]) / 2,
    }


def hearing_features(env, now, last, user, site):
    g, e = now.gains[site, user], np.trace(now.E[site, user]).real / now.A
    shares, parts = alone(now, last.power, user)[1], last.power * now.gains[site]
    P, r = 1 + parts.sum(), parts[shares.argmax()]
    return {
        "candidate_gain": 1 + np.log10(g / now.gains[now.masters[user], user]),
        "candidate_sinr": 1 + np.log10((g - e) / (e + P - parts[user])) if g > e else -5,
        "estimate_error": min(e / g, 1),
        "dcc": env.dcc[site, user],
        "overlap": 2 * np.sqrt(shares @ parts / P),
        "hears_interferer": np.log10(r / (P - r)) / 2 if shares.any() else -5,
    }


def sender_features(env, now, last, user, site):
    capacity, backlog = (
        each[site] if len(each) > 1 else each[0] / env.n_sites
        for each in (env.capacity, env.backlog)
    )
    room = capacity + env.scenario.backhaul.buffer_per_site - backlog
    rivals, claims = (now.candidates == site).any(axis=1), env.weights * now.gains[site]
    asked = load(np.array([each.get(site, 0) for each in last.asked]))
    return {
        "capacity": np.log(capacity),
        "room": np.log(room),
        "rivals": np.log2(rivals.sum()) - 1.5,
        "claim": claims[user] / claims[rivals].sum(),
        "others_last_demand": np.log(1 + np.delete(asked, user).sum() / room),
        "last_asked": asked[user],
    }


def link_features(last, user, site):
    links = last.links[user]
    if not (bits := links.get(site, 0)):
        names = ("last_bits", "worth", "exact_worth", "next_bit_worth", "predictable_bits")
        return dict.fromkeys(names, 0)
    worth, exact, finer = (last.added(user, links, site, q) for q in (bits, np.inf, bits + 1))
    return {
        "last_bits": load(bits),
        "worth": np.sqrt(worth),
        "exact_worth": np.sqrt(exact),
        "next_bit_worth": 2 * np.sqrt(finer - worth),
        "predictable_bits": last.predictable_bits(user, links, site) / 4,
    }


def global_features(again, user):
    """For each candidate. `again` has the last powers and links on the present interval."""
    sites, v = again.interval.candidates[user], again.weights[user] * again.interval.data_share
    powers = power_features(again.sinr_over_power(user), again.harm(user), v)
    own = dict(zip(("present_sinr", "present_harm", "present_best_power"), powers, strict=True))
    beside = {
        "alone": {},
        "given_last": again.links[user],
        "given_all": dict.fromkeys(sites, np.inf),
    }
    for name in ("given_last", "given_all"):
        gain = again.worth(user, beside[name]) - again.worth(user, {})
        own[f"site_gain_{name}"] = np.sqrt(gain)
    for site in sites:
        row = dict(own)
        for name, links in beside.items():
            row[f"gain_{name}"] = np.sqrt(again.added(user, links, site, np.inf))
            row[f"predictable_bits_{name}"] = again.predictable_bits(user, links, site) / 4
        yield row


TRIED = {"off": 0, "20_db": 0.01, "10_db": 0.1, "5_db": 10**-0.5, "full": 1}


def worth_after_move(again, is_on, user, mover, tried):
    """The docstring's estimate of a user's worth."""
    now, p = again.interval, again.power
    links = again.links[user] if is_on[user] else dict.fromkeys(now.candidates[user], 2)
    rows, R = now.heard(now.covariance(p), user, links)
    added = now.heard(now.covariance(p + (np.arange(len(p)) == mover)), user, links)[1] - R
    own, h = now.H[rows, user], now.H[rows, mover]
    v = np.linalg.solve(R, own)
    m, c = 1 - p[user] * np.vdot(v, own).real, abs(np.vdot(v, h)) ** 2
    d, n = np.vdot(h, np.linalg.solve(R, h)).real, np.vdot(v, added @ v).real - c
    worth, change = again.weights[user] * now.data_share, tried - p[mover]
    if mover == user:
        f = p[user] * n / (d * m)
        return worth * np.log2(1 + tried * d / m / (1 - f + f * tried / p[user]))
    z = p[user] * change * n
    z /= 1 + max(z, 0) / (1 - m)
    return -worth * np.log2(min((m + p[user] * change * c / (1 + change * d)) * (1 + z / m), 1))


def regret_features(again, is_on):
    """For each user."""
    users = range(len(is_on))

    def worths(mover, tried):
        counted = [is_on[user] or user == mover for user in users]
        return np.array([worth_after_move(again, is_on, u, mover, tried) for u in users]) * counted

    last = [worths(u, again.power[u] * is_on[u]).sum() for u in users]
    tried = np.array([[worths(u, power) for power in TRIED.values()] for u in users])
    best = np.maximum(tried.sum(axis=2).max(axis=1), last)
    swing = (tried[:, 0] - tried[:, -1]) * (1 - np.eye(len(is_on)))
    closeness = (swing + swing.T) ** 2
    for u in users:
        regrets = dict(zip(TRIED, best[u] - tried[u].sum(axis=1), strict=True))
        row = {f"regret_{name}": value for name, value in regrets.items()}
        row["regret_last"] = best[u] - last[u]
        row["neighbours_regret"] = closeness[u] @ (best - last) / closeness[u].sum()
        yield {name: np.sqrt(value) for name, value in row.items()}


def add_contests(rows, senders):
    for name in ("given_last", "given_all"):
        gains = np.minimum([row[f"gain_{name}"] for row in rows], 5)
        for k, row in enumerate(rows):
            rivals = gains[(senders == senders[k]) & (np.arange(len(rows)) != k)]
            row[f"rival_gain_{name}"] = rivals.max(initial=0)
            row[f"gain_share_{name}"] = gains[k] ** 2 / (gains[k] ** 2 + rivals @ rivals + 1e-9)


def expected_rows(env, last):
    now = Interval(env)
    kept = zip(last.links, now.candidates, strict=True)
    links = [{site: links.get(site, 0) for site in sites} for links, sites in kept]
    power = np.maximum(last.power, 0.001)
    again = last._replace(interval=now, weights=env.weights, power=power, links=links)
    regrets = regret_features(again, last.power > 0)
    for user, sites in enumerate(now.candidates):
        own = own_features(env, now, last, user) | next(regrets)
        for site, row in zip(sites, global_features(again, user), strict=True):
            row |= hearing_features(env, now, last, user, site)
            row |= sender_features(env, now, last, user, site)
            yield row | own | link_features(last, user, site)


def assert_documented(env, observation, last):
    rows = list(expected_rows(env, last))
    add_contests(rows, env.candidates.ravel())
    assert set(rows[0]) == set(env.feature_names)
    for column, name in enumerate(env.feature_names):
        expected = np.clip([row[name] for row in rows], -5, 5)
        assert observation[..., column].ravel() == pytest.approx(expected, abs=5e-4), name


@pytest.mark.parametrize(
    "case",
    [
        *("one antenna", "box, antennas", "power", "min_rate", "proportional_fair", "own utility"),
        *("shared", "exact links", "handover", "grid, imperfect", "own estimate"),
    ],
)
def test_every_feature_is_as_documented(case):
    env, logarithmic = make(**CASES[case], observation_mode="global"), case == "proportional_fair"
    observation, none, ones = env.reset(seed=0)[0], [{}] * env.n_users, np.ones(env.n_users)
    assert_documented(env, observation, Step(None, ones, logarithmic, ones, none, none, 0 * ones))
    play(env, 2)
    action = env.action_space.sample()
    if case == "one antenna":
        action[0] = 0  # a user that is off
    then, weights, asked = Interval(env), env.weights, env.decode_action(action)[1]
    observation, *_, info = env.step(action)
    links = (then.by_site(info["bits"]), then.by_site(asked))
    last = Step(then, weights, logarithmic, info["power"], *links, info["user_rates"])
    assert_documented(env, observation, last)
    if case == "handover":
        assert not np.array_equal(env.candidates, then.candidates)


def test_with_exact_estimates_and_links_the_regrets_are_those_of_real_moves():
    exact = {"bits": (0, np.inf), "capacity_per_site": np.inf, "link_price": 0}
    env = make(network={"rings": 1}, backhaul=exact, utility="sum_rate", observation_mode="global")
    power, rng = np.array([1, 0.1, 1, 0.01, 1, 1, 0.001]), np.random.default_rng(0)
    bits = rng.choice([0, np.inf], env.candidates.shape)
    before = env.candidates
    rows = env.step(env.encode_action(power, bits))[0][:, 0]
    assert np.array_equal(env.candidates, before)
    for user in range(env.n_users):
        moved = [np.where(np.arange(7) == user, p, power) for p in (*TRIED.values(), power[user])]
        rewards = np.array([env.preview(env.encode_action(p, bits))[0] for p in moved])
        columns = [env.feature_names.index(f"regret_{name}") for name in (*TRIED, "last")]
        assert rows[user, columns] ** 2 == pytest.approx(rewards.max() - rewards, abs=1e-4)


def test_each_mode_adds_to_the_one_before():
    envs = [make(**TINY, observation_mode=mode) for mode in ("local", "global", "channel")]
    local, wider, whole = (play(env, 3)[-1][0] for env in envs)
    env = envs[-1]
    assert np.array_equal(local, wider[..., :29]) and np.array_equal(wider, whole["summary"])
    assert np.array_equal(whole["candidates"], env.candidates)
    assert np.array_equal(whole["serving"], env.serving)
    assert whole["gains"] == pytest.approx(np.log10(1 + np.sqrt(env.gains)).ravel())
    z = whole["channel"].view(np.complex64).reshape(env.H.shape)
    assert z / abs(z) * (10 ** abs(z) - 1) == pytest.approx(env.H_known, rel=1e-4)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 2), st.integers(0, 3))
def test_a_local_observation_ignores_the_present_fading_at_other_sites(seed, antennas, user):
    H, masters = random_channels(seed, 6, 5, antennas, 4), [3, 3, 0, 1]
    elsewhere = np.arange(5).repeat(antennas) != masters[user]
    # Two intervals change places, so the long-term gains stay.
    changed = H.copy()
    changed[2, elsewhere], changed[5, elsewhere] = H[5, elsewhere], H[2, elsewhere]
    traces = (mcpgym.ChannelTrace(h, antennas=antennas, serving=masters) for h in (H, changed))
    envs = (make(channel={"trace": trace}, observation_mode="global") for trace in traces)
    first, second = (play(env, 2, seed)[-1][0][user] for env in envs)
    assert first[:, :29] == pytest.approx(second[:, :29], abs=1e-6)
    assert abs(first[:, 29:] - second[:, 29:]).max() > 1e-3
