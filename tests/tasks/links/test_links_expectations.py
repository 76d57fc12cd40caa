"""The features of MCPLinks-v0 that predict and remember, against plain NumPy."""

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


def unpredictable(powers, floor, quantisation):
    """Three passes of belief propagation over rows of one antenna; row 0 is the site's own."""
    told = np.zeros(powers.shape)
    for row in np.tile(np.flatnonzero(np.isfinite(quantisation)), 3):
        unknown = powers[row] / (1 + told.sum(axis=0) - told[row])
        told[row] = powers[row] / (floor[row] + quantisation[row] + unknown.sum() - unknown)
    return (floor + (powers / (1 + told.sum(axis=0) - told)).sum(axis=1))[1:]


@pytest.mark.parametrize("csi_error", [0, 0.1])
def test_the_expected_gain_follows_its_model(csi_error):
    env = make(network={"rings": 3}, channel={"csi_error": csi_error})
    observation, *_, info = play(env, 2)[-1]
    gains, (H, error_power) = env.gains, env.belief
    total = 1 + gains.sum(axis=1)
    for site, candidates in enumerate(env.candidates):
        sources = [site, *candidates]
        followed = (gains[sources] >= 0.01 * total[sources, None]).any(axis=0)
        followed[site] = True
        present = abs(H[site]) ** 2
        powers = np.vstack([present, (1 - csi_error) * gains[candidates]]) * followed
        whole = np.array([1 + error_power[site] + present.sum(), *total[candidates]])
        with np.errstate(divide="ignore"):
            quantisation = np.array([0, *(whole[1:] / (2 ** info["bits"][site] - 1))])
        floor = whole - powers.sum(axis=1)
        unknown = unpredictable(powers, floor, quantisation)
        known = unpredictable(powers * (np.arange(env.n_users) != site), floor, quantisation)
        gain, bits = np.log2(unknown / known).clip(0), np.log2(whole[1:] / unknown)
        seen = feature(env, observation, "expected_gain")[site]
        np.testing.assert_allclose(seen**2, gain, atol=1e-4)
        seen = feature(env, observation, "expected_predictable_bits")[site]
        np.testing.assert_allclose(seen, bits / 4, atol=1e-4)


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
