"""With pilots, every task pays what `cell_free_rates` gives for its links, less the overhead."""

import gymnasium as gym
import numpy as np
import pytest
from task_tools import LINKS, SITES, VARIANTS, play, same

import mcpgym
from mcpgym.envs import make_batch
from mcpgym.envs.alternatives import alternatives

BACKHAUL = "MCPBackhaul-v0"
networks = pytest.mark.parametrize("variant", ["pilots", "cell-free"])


def started(env_id, variant, **options):
    env = gym.make(env_id, **VARIANTS[variant], **options).unwrapped
    env.reset(seed=1)
    play(env, 2)
    return env


def expected_rates(env, bits):
    """For `bits` (receiver, sender)."""
    bits = np.where(np.eye(env.n_sites), np.inf, bits)[env.serving].T
    known = {"error_covariance": env.error_covariance, "antennas": env.antennas}
    share = 1 - env.scenario.channel.pilots / 200
    return share * mcpgym.cell_free_rates(env.H_known, bits, **known)


def rates_of_equalizer(env, W):
    """The definition: all but the estimated signal is noise."""
    H, errors = env.H_known, env.error_covariance.sum(axis=1) + np.eye(env.antennas)
    by_site = W.reshape(len(W), env.n_sites, -1)
    noise = np.einsum("uba,bac,ubc->u", by_site, errors, by_site.conj()).real
    received = np.abs(W @ H) ** 2
    sinr = received.diagonal() / (received.sum(axis=1) - received.diagonal() + noise)
    return (1 - env.scenario.channel.pilots / 200) * np.log2(1 + sinr)


@networks
@pytest.mark.parametrize("env_id", [BACKHAUL, SITES])
@pytest.mark.parametrize("scheme", [{"refit": True}, {"scheme": "forward"}])
def test_a_scheme_is_paid_the_achievable_rate_on_its_links(env_id, variant, scheme):
    env = started(env_id, variant, cooperation=scheme)
    choice = (0.5, env.n_sites)[: 1 + (env_id == BACKHAUL)]
    before = gym.make(env_id, scenario=env.scenario).unwrapped
    before.reset(seed=1), play(before, 2)
    info, W = env.step(env.encode_action(*choice))[4], env.solution.W
    used = np.zeros((env.n_sites, env.n_sites))
    np.add.at(used, before.serving, np.abs(W).reshape(len(W), env.n_sites, -1).sum(axis=2))
    assert 0 < info["inter_links"] < env.n_sites * (env.n_sites - 1)
    np.testing.assert_allclose(
        info["user_rates"], expected_rates(before, np.where(used, np.inf, 0))
    )
    np.testing.assert_allclose(info["user_rates"], rates_of_equalizer(before, W))
    assert info["reference_utility"] == pytest.approx(expected_rates(before, 0).sum())


@networks
def test_a_users_equalizer_acts_on_the_raw_samples(variant):
    env = started(BACKHAUL, variant)
    W = env.H_known.conj().T
    solution = mcpgym.make_solution(W, antennas=env.antennas, serving=env.serving)
    expected = rates_of_equalizer(env, W)
    np.testing.assert_allclose(env.step(solution)[4]["user_rates"], expected)
    assert np.array_equal(env.solution.W, W)


@networks
@pytest.mark.parametrize("solver", ["admm", "cvxpy"])
def test_the_other_solvers_agree(variant, solver):
    envs = [
        gym.make(SITES, **VARIANTS[variant], cooperation={"solver": s}) for s in ("native", solver)
    ]
    infos = [(env.reset(seed=0), env.step(env.unwrapped.encode_action(0.5)))[1][4] for env in envs]
    assert infos[1]["converged"]
    assert infos[1]["sum_rate"] == pytest.approx(infos[0]["sum_rate"], rel=5e-3)


@networks
def test_quantised_links_are_paid_the_achievable_rate(variant):
    env = started(LINKS, variant)
    action, bits = env.action_space.sample(), np.zeros((env.n_sites, env.n_sites))
    np.put_along_axis(bits, env.candidates, env.decode_action(action), axis=1)
    info = env.preview(action)[1]
    np.testing.assert_allclose(info["user_rates"], expected_rates(env, bits), rtol=1e-8)
    assert info["reference_utility"] == pytest.approx(expected_rates(env, 0).sum())


@networks
@pytest.mark.parametrize("env_id", [SITES, LINKS])
def test_a_learner_is_told_what_each_level_is_paid(env_id, variant):
    env, batch = started(env_id, variant), make_batch(1, env=env_id, **VARIANTS[variant])
    env.reset(seed=0), batch.reset(seed=0)
    action = env.action_space.sample()
    told = alternatives(batch._simulator, action[None]).reward[0]
    for entry in range(0, len(action), 3):
        changed = np.where(np.arange(len(action)) == entry, 2, action)
        gain = env.preview(changed)[0] - env.preview(action)[0]
        assert told[entry, 2] - told[entry, action[entry]] == pytest.approx(gain, abs=1e-7)


@pytest.mark.parametrize("env_id", [BACKHAUL, SITES, LINKS])
def test_every_rule_plays_and_the_best_beats_no_cooperation(env_id):
    more = ["forward-queue", "hindsight"] * (env_id == BACKHAUL)
    options = {"episodes": 2, "tuning_episodes": 2, "workers": 1, "progress": False}
    result = mcpgym.evaluate(
        ["all", *more], env=env_id, episode_steps=4, **VARIANTS["cell-free"], **options
    )
    for name in {"forward", "forward-queue", "greedy", "static", "search", "lookahead"} & {
        *result.policies
    }:
        assert result.difference(name, "no-cooperation").mean > 0, name


@pytest.mark.parametrize("env_id", [BACKHAUL, LINKS])
def test_pilots_for_one_episode_leave_no_trace(env_id):
    env, with_pilots = (gym.make(env_id, channel=c) for c in ({}, {"pilots": 5}))
    assert same(env.reset(seed=0, options={"channel": {"pilots": 5}}), with_pilots.reset(seed=0))
    assert same(play(env, 2), play(with_pilots, 2)) and env.unwrapped.pilot.max() == 4
    usual = gym.make(env_id)
    assert same(env.reset(seed=0), usual.reset(seed=0)) and same(play(env, 2), play(usual, 2))
    assert env.unwrapped.pilot is env.unwrapped.dcc is env.unwrapped.error_covariance is None


def test_each_episode_has_the_candidates_of_its_own_sites():
    env = gym.make(LINKS, scenario="cell-free").unwrapped
    for seed in (0, 1):
        env.reset(seed=seed)
        sites_m = env.record_episode(seed).sites_m
        offsets = (sites_m[:, None] - sites_m + 200) % 400 - 200
        nearest = np.linalg.norm(offsets, axis=2).argsort(axis=1)[:, 1:19]
        assert np.array_equal(env.candidates, nearest)
