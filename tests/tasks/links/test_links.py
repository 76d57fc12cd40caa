"""The model of MCPLinks-v0, against plain NumPy and against MCPBackhaul-v0."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0
from task_tools import LINKS, SITE_LIST, SMALL, VARIANTS, play, random_channels, uneven_trace

import mcpgym

EXACT = {"bits": (0, np.inf), "topology": "shared"}
PERFECT = [name for name in VARIANTS if name not in ("estimates", "trace", "pilots", "cell-free")]


def make(**options):
    env = gym.make(LINKS, **options).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    return env


def by_sender(env, values):
    """(N_B, N_B) from (N_B, K)."""
    matrix = np.zeros((env.n_sites, env.n_sites))
    np.put_along_axis(matrix, env.candidates, values, axis=1)
    return matrix


def plain(env, bits, **knowledge):
    layout = {"antennas": env.antennas, "serving": env.serving}
    return mcpgym.quantised_lmmse(env.H, by_sender(env, bits), **layout, **knowledge)


def site_rates(env, bits):
    return np.bincount(env.serving, plain(env, bits).rates, env.n_sites)


def features(env, observation):
    return dict(zip(env.feature_names, np.moveaxis(observation, -1, 0), strict=True))


@pytest.mark.parametrize("variant", PERFECT)
def test_rates_and_weights_are_those_of_plain_numpy(variant):
    env = make(**VARIANTS[variant])
    for _ in range(6):
        action = env.action_space.sample()
        expected, alone = plain(env, env.decode_action(action)), plain(env, 0)
        info = env.step(action)[4]
        assert info["user_rates"] == pytest.approx(expected.rates, rel=1e-8)
        assert info["mse"] == pytest.approx(expected.mse.sum())
        np.testing.assert_allclose(env.solution.W, expected.W, rtol=1e-6, atol=1e-10)
        fair = env.scenario.utility == "proportional_fair"
        utilities = np.log(alone.rates.clip(1e-3)) if fair else alone.rates
        assert info["reference_utility"] == pytest.approx(utilities.sum())


@pytest.mark.parametrize("delay", [0, 2])
def test_the_equalizer_counts_what_the_estimate_misses_as_noise(delay):
    env = make(
        network=SMALL | {"antennas": 2}, channel={"csi_error": 0.2, "csi_delay_steps": delay}
    )
    one_step = j0(2 * np.pi * (3 / 3.6 * 0.02) / (299_792_458 / 2e9))
    for step in range(5):
        action, correlation = env.action_space.sample(), one_step ** min(step, delay)
        error_power = (1 - 0.8 * correlation**2) * env.gains.sum(axis=1).repeat(2)
        knowledge = {"H_known": correlation * env.H_known, "error_power": error_power}
        expected = plain(env, env.decode_action(action), **knowledge)
        assert env.step(action)[4]["user_rates"] == pytest.approx(expected.rates, rel=1e-8)


@pytest.mark.parametrize("replayed", [False, True])
def test_the_assumed_error_power_is_the_true_one(replayed):
    channel = {"csi_error": 0.2, "csi_delay_steps": 2}
    if replayed:
        trace = make(network=SMALL, episode_steps=250).record_episode(0)
        env = make(channel=channel | {"trace": trace}, episode_steps=250)
    else:
        env = make(channel=channel, network=SMALL, episode_steps=250)
    ratios = []
    for _ in range(250):
        ratios.append(np.sum(abs(env.H - env.belief.H) ** 2, axis=1) / env.belief.error_power)
        env.step(env.encode_action(0))
    assert np.mean(ratios) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("variant", PERFECT)
def test_exact_links_on_a_shared_queue_pay_what_the_first_task_pays(variant):
    options = VARIANTS[variant]
    links = make(**options | {"backhaul": options.get("backhaul", {}) | EXACT})
    first = gym.make("MCPBackhaul-v0", **options).unwrapped
    first.reset(seed=0)
    for _ in range(8):
        action, H, serving = links.action_space.sample(), first.H, first.serving
        heard = by_sender(links, action.reshape(links.candidates.shape)) + np.eye(links.n_sites) > 0
        W = np.zeros(H.T.shape, complex)
        for user, rows in enumerate(heard[serving].repeat(links.antennas, axis=1)):
            W[user, rows] = mcpgym.lmmse(H[rows])[user]
        paid = first.step(mcpgym.make_solution(W, antennas=links.antennas, serving=serving))
        assert links.step(action)[1] == pytest.approx(paid[1], abs=1e-7)
        assert links.backlog.tolist() == [first.backlog]


def test_the_links_of_direct_paths_pay_what_is_observed_of_them():
    # Each path keeps its power, and turns at its own Doppler frequency.
    rng = np.random.default_rng(0)
    turns = rng.uniform(-1.2, 1.2, (4, 4)) * np.arange(100)[:, None, None] + 7 * rng.random((4, 4))
    trace = mcpgym.ChannelTrace((2 + 4 * np.eye(4)) * np.exp(1j * turns))
    options = {"backhaul": EXACT, "observation_mode": "global"}
    env, observed, paid = make(channel={"trace": trace, "csi_delay_steps": 1}, **options), [], []
    for _ in range(60):
        observation, *_, info = env.step(env.encode_action(np.inf))
        observed.append(np.sum(features(env, observation)["site_gain_given_all"][:, 0] ** 2))
        paid.append(info["sum_rate"] - info["reference_utility"])
    assert np.mean(observed) == pytest.approx(np.mean(paid[1:]), abs=0.4)


def test_a_drifting_phase_in_a_trace_changes_no_rate():
    H = make(network=SMALL, episode_steps=30).record_episode(0).H
    drift = np.exp(2j * np.pi * np.random.default_rng(0).random((30, 1, 7)))
    steady, drifting = (
        play(make(channel={"trace": mcpgym.ChannelTrace(each), "csi_delay_steps": 1}), 10)
        for each in (H, H * drift)
    )
    assert [step[1] for step in drifting] == pytest.approx([step[1] for step in steady])


def test_an_estimate_of_any_age_leaves_a_lone_antenna_its_rate():
    env = make(network=SMALL, channel={"speed_kmh": 10.33, "csi_delay_steps": 60})
    for _ in range(70):
        alone = plain(env, 0).rates
        assert env.step(env.encode_action(0))[4]["user_rates"] == pytest.approx(alone)


def test_each_sender_has_the_queue_of_one_site():
    env = make(cooperation={"candidates": 8})
    for _ in range(12):
        action, capacity, backlog = env.action_space.sample(), env.capacity, env.backlog
        load = by_sender(env, env.decode_action(action)).sum(axis=0) / 8
        excess = np.maximum(backlog + load - capacity, 0)
        left = np.minimum(excess, 10)
        info = env.step(action)[4]
        assert info["backhaul_cost"] == pytest.approx(np.sum(0.05 * (load + left) + excess - left))
        assert env.backlog == pytest.approx(left) and info["sender_backlog"] == pytest.approx(left)
        assert info["sender_load"] == pytest.approx(load)
        assert info["sender_capacity"].tolist() == capacity.tolist()
    assert info["overflow"] > 0


def test_capacities_are_independent_and_log_normal():
    env = make(network=SMALL, backhaul={"capacity_correlation": 0.5}, episode_steps=2000)
    z = np.log([step[4]["sender_capacity"] / 3 for step in play(env, 2000)]) / 0.6
    np.testing.assert_allclose(np.cov(z.T), np.eye(7), atol=0.15)
    assert abs(z.mean()) < 0.05 and np.mean(z[1:] * z[:-1]) == pytest.approx(0.5, abs=0.05)


def test_requests_of_a_site_without_users_are_ignored():
    env = make(channel={"trace": uneven_trace()})
    info = env.step(env.encode_action(8))[4]
    assert info["site_links"].tolist() == [4, 0, 0, 4, 0] and info["load"] == 8
    assert info["bits"].tolist() == [[8 * (site in (0, 3))] * 4 for site in range(5)]


def test_candidates_are_the_nearest_sites():
    assert make().candidates.shape == (19, 18) and make(network=SMALL).candidates.shape == (7, 6)
    assert make().candidates[0, :7].tolist() == [1, 2, 3, 4, 5, 6, 8]
    assert make(network={"sites": SITE_LIST}).candidates[3].tolist() == [0, 2, 4, 1]
    wrapped = make(network={"wrap_around": True}, cooperation={"candidates": 6})
    neighbours = by_sender(wrapped, 1)
    assert (neighbours == neighbours.T).all()
    chain = 100.0 * 0.1 ** abs(np.subtract.outer([0, 3, 1, 7], [0, 3, 1, 7]))
    by_coupling = make(channel={"trace": mcpgym.ChannelTrace(chain, values="gains")})
    assert by_coupling.candidates[:, 0].tolist() == [2, 2, 0, 1]


@pytest.mark.parametrize("variant", ["antennas", "gains"])
def test_worth_and_gains_are_differences_of_rates(variant):
    env = make(**VARIANTS[variant], observation_mode="global")
    action = env.action_space.sample()
    last, shape = env.decode_action(action), env.candidates.shape

    def gain(others, bits):
        """(N_B, K): what each link adds at `bits`, with the others at `others`."""
        columns = np.eye(shape[1], dtype=bool)
        with_it = [site_rates(env, np.where(one, bits, others)) for one in columns]
        without = [site_rates(env, np.where(one, 0, others)) for one in columns]
        return np.subtract(with_it, without).T

    expected = {"worth": gain(last, last), "exact_worth": gain(last, np.inf) * (last > 0)}
    seen = features(env, env.step(action)[0])
    for name, others in (("alone", 0), ("given_last", last), ("given_all", np.inf)):
        expected[f"gain_{name}"] = gain(np.broadcast_to(others, shape), np.inf)
        if name != "alone":
            together = site_rates(env, others) - site_rates(env, 0)
            expected[f"site_gain_{name}"] = np.broadcast_to(together[:, None], shape)
    for name, values in expected.items():
        np.testing.assert_allclose(seen[name] ** 2, values, atol=1e-5, err_msg=name)
    later = features(env, env.step(env.encode_action(0))[0])
    assert np.array_equal(later["worth"], seen["worth"]) and not later["last_load"].any()
    assert np.array_equal(later["freshness"], seen["freshness"] / 2)


def test_the_local_features_follow_their_formulas():
    env = make(network=SMALL)
    observation, *_, info = env.step(env.action_space.sample())
    seen, power, gains = features(env, observation), abs(env.H) ** 2, env.gains
    for site, candidates in enumerate(env.candidates):
        interference = power[site] * (np.arange(7) != site)
        first, disturbance, heard = interference.argmax(), interference.sum() + 1, gains[candidates]
        total, mse = 1 + heard.sum(axis=1), 1 - power[site] / (1 + power[site].sum())
        error_shares = np.where(interference, interference / disturbance * (1 - mse[site]), mse)
        sinr = heard / (total[:, None] - heard)
        expected = {
            "rate_alone": np.arcsinh(np.log2(1 + power[site, site] / disturbance) - 3),
            "noise_share": 1 / disturbance,
            "interferer_share_1": interference[first] / disturbance,
            "hears_user": np.log10(sinr[:, site]) / 2,
            "hears_interferer_1": np.log10(sinr[:, first]) / 2,
            "candidate_power": np.log10(total) - 2,
            "overlap": heard @ error_shares / (1 + heard @ mse),
            "free_capacity": np.arcsinh((env.capacity - env.backlog)[candidates] / 2),
            "sender_last_load": np.arcsinh(info["sender_load"][candidates] / 2),
            "site_last_load": np.arcsinh(info["site_load"][site] / 2),
            "last_load": info["bits"][site] / 8,
        }
        for name, values in expected.items():
            np.testing.assert_allclose(seen[name][site], values, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("knowledge", [{}, {"csi_error": 0.1, "csi_delay_steps": 1}])
@pytest.mark.parametrize("mode", ["local", "global"])
def test_a_site_sees_no_fading_that_it_has_not_listened_to(mode, knowledge):
    env, changed = (
        make(network=SMALL | {"antennas": 2}, channel=knowledge, observation_mode=mode)
        for _ in range(2)
    )
    unheard = ~np.isin(np.arange(7), [0, *env.candidates[0, :2]]).repeat(2)
    block = changed._simulator.episodes[0].block
    fading = random_channels(1, len(block.H) - 1, unheard.sum(), 1, 14)
    block.H[1:, unheard] = block.H_known[1:, unheard] = fading
    for _ in range(6):
        action = env.action_space.sample().reshape(7, 6)
        action[0, 2:] = 0
        ours, theirs = env.step(action)[0], changed.step(action)[0]
        assert np.array_equal(ours[0], theirs[0]) == (mode == "local")
        assert not np.array_equal(ours[1:], theirs[1:])


@pytest.mark.parametrize("mode", ["local", "global"])
def test_no_observation_shows_the_true_channel(mode):
    env, changed = (make(channel={"csi_error": 0.2}, observation_mode=mode) for _ in range(2))
    changed._simulator.episodes[0].block.H[1:] *= 2
    for ours, theirs in zip(play(env, 3), play(changed, 3), strict=True):
        assert np.array_equal(ours[0], theirs[0])
    assert ours[1] != theirs[1]


@pytest.mark.parametrize("positions", [True, False])
@pytest.mark.parametrize("env_id", [LINKS, "MCPSites-v0"])
def test_relabelling_the_sites_permutes_observations_and_keeps_the_reward(env_id, positions):
    H, serving, order = (
        random_channels(3, 6, 5, 2, 7),
        np.array([0, 0, 1, 2, 4, 4, 4]),
        [3, 0, 4, 2, 1],
    )
    envs = []
    for sites in (np.arange(5), np.array(order)):
        trace = mcpgym.ChannelTrace(
            H.reshape(6, 5, 2, 7)[:, sites].reshape(H.shape),
            antennas=2,
            serving=np.argsort(sites)[serving],
            sites_m=np.array(SITE_LIST)[sites] if positions else None,
        )
        options = {"channel": {"trace": trace}, "backhaul": {"capacity_sigma": 0}}
        envs.append(
            gym.make(env_id, observation_mode="global" if env_id == LINKS else None, **options)
        )
        envs[-1].reset(seed=0)
    for _ in range(6):
        action = envs[0].action_space.sample()
        first, second = envs[0].step(action), envs[1].step(action.reshape(5, -1)[order].ravel())
        np.testing.assert_allclose(first[0][order], second[0], atol=1e-4)
        assert first[1] == pytest.approx(second[1], abs=1e-5)


def test_the_channel_mode_gives_back_gains_and_graph():
    env = make(network=SMALL, observation_mode="channel")
    seen = env.reset(seed=1)[0]
    np.testing.assert_allclose((10 ** seen["gains"].reshape(7, 7) - 1) ** 2, env.gains, rtol=1e-3)
    assert np.array_equal(seen["candidates"], env.candidates)
    assert np.array_equal(seen["serving"], env.serving)


def test_bits_are_encoded_and_decoded():
    env = make(network=SMALL, backhaul={"bits": [0, 1.5, 6, np.inf]})
    action = env.action_space.sample()
    assert np.array_equal(env.encode_action(env.decode_action(action)), action)
    with pytest.raises(ValueError, match=r"bits holds 4, .*\(0, 1.5, 6, inf\)"):
        env.encode_action(4)
