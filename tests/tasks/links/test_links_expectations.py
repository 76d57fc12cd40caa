"""The features of MCPLinks-v0 that predict and remember, against simulation."""

import gymnasium as gym
import numpy as np
import pytest
from task_tools import LINKS, SMALL, play

import mcpgym


def make(**options):
    env = gym.make(LINKS, **options).unwrapped
    env.reset(seed=0)
    return env


def feature(env, observation, name):
    return observation[..., env.feature_names.index(name)]


def simulated_links(env, site, last_bits, rng, draws=200):
    """The mean gain and predictable bits of each link of a site, over the fading it cannot see.

    The site knows its own estimate. Each link is added exactly, beside its other last links.
    """
    (H, error_power), error = env.belief, env.scenario.channel.csi_error
    sources = [site, *env.candidates[site]]
    fading = rng.standard_normal((draws, len(sources), env.n_users, 2)) @ [1, 1j] / np.sqrt(2)
    drawn = fading * np.sqrt((1 - error) * env.gains[sources])
    drawn[:, 0] = H[site]
    noise = np.diag(1 + error_power[sources])
    R, own_user = drawn @ drawn.conj().swapaxes(1, 2) + noise, drawn[:, :, [site]]
    R_without_own_user = R - own_user @ own_user.conj().swapaxes(1, 2)
    power = R.diagonal(axis1=1, axis2=2).real
    bits = np.array([np.inf, *last_bits])

    def new_power(covariance, k):
        """Of source k's sample: what the site's other samples do not predict."""
        rows = [row for row in np.flatnonzero(bits) if row != k]
        quantisation = power[:, rows] / (2 ** bits[rows] - 1)
        block = covariance[:, [k, *rows]][:, :, [k, *rows]]
        block[:, 1:, 1:] += quantisation[:, None] * np.eye(len(rows))
        return 1 / np.linalg.inv(block)[:, 0, 0].real

    def mean_log_ratio(above, below):
        return np.log2(np.divide(above, below)).mean(axis=1)

    links = range(1, len(sources))
    new = [new_power(R, k) for k in links]
    # The rate that a sample adds is the information on the user's symbol in its new part.
    gains = mean_log_ratio(new, [new_power(R_without_own_user, k) for k in links])
    return gains, mean_log_ratio(power.T[1:], new)


def relative_error(seen, measured):
    return abs(seen - measured).sum() / measured.sum()


@pytest.mark.parametrize("csi_error", [0, 0.3])
@pytest.mark.parametrize("share_of_links", [0, 0.4])
def test_a_site_expects_what_its_links_gain_in_simulation(csi_error, share_of_links):
    env, rng = make(channel={"csi_error": csi_error}), np.random.default_rng(0)
    action = rng.integers(1, 6, size=(19, 18)) * (rng.random((19, 18)) < share_of_links)
    observation, *_, info = env.step(action)
    simulated = [simulated_links(env, site, bits, rng) for site, bits in enumerate(info["bits"])]
    gains, predictable_bits = np.swapaxes(simulated, 0, 1)
    # The model is an approximation. It misses the gains by 10 to 13 %, and the bits by up to 30 %.
    expected = feature(env, observation, "expected_gain") ** 2
    assert expected.sum() == pytest.approx(gains.sum(), rel=0.05)
    assert relative_error(expected, gains) < 0.16
    expected = 4 * feature(env, observation, "expected_predictable_bits")
    assert relative_error(expected, predictable_bits) < 0.35


def test_the_expected_gain_is_exact_where_phases_do_not_matter():
    # One user and no fading: a link adds the candidate's gain to the SNR.
    H = np.sqrt([[30.0], [9.0], [2.0]]) * np.ones((4, 1, 1)) + 0j
    env = make(channel={"trace": mcpgym.ChannelTrace(H, serving=[0])})
    observation, _ = env.reset(seed=0)
    wanted = np.log2((31 + env.gains[env.candidates[0], 0]) / 31)
    np.testing.assert_allclose(feature(env, observation, "expected_gain")[0] ** 2, wanted, 1e-5)


def test_a_site_remembers_what_it_expected_and_how_busy_a_sender_was():
    env = make(network=SMALL)
    play(env, 3)  # which the next episode must have forgotten
    observation, _ = env.reset(seed=1)
    names, pressure = ("expected_gain", "expected_predictable_bits"), np.zeros(7)
    remembered, rng = dict.fromkeys(names, 0.0), np.random.default_rng(0)
    for _ in range(6):
        action = rng.integers(6, size=(7, 6)) * (rng.random((7, 6)) < 0.3)
        for name in names:
            now = feature(env, observation, name)
            remembered[name] = np.where(action > 0, now, remembered[name])
        observation, *_, info = env.step(action)
        use = (1 + info["sender_load"]) / (1 + info["sender_capacity"])
        pressure = 0.95 * pressure + 0.05 * np.log(use)
        seen = feature(env, observation, "sender_pressure")
        np.testing.assert_allclose(seen, 6 * pressure[env.candidates], atol=1e-6)
        for name in names:
            assert np.array_equal(feature(env, observation, f"{name}_then"), remembered[name])
