"""The env's reward, queue and observation against their formulas."""

import numpy as np
import pytest

import mcpgym
from mcpgym.backhaul import draw_capacities


def started(seed=0, **options):
    env = mcpgym.MCPBackhaulEnv(**options)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return env


def rates(W, H):
    power = np.abs(W @ H) ** 2
    signal = power.diagonal()
    return np.log2(1 + signal / (power.sum(axis=1) - signal + np.sum(np.abs(W) ** 2, axis=1)))


@pytest.mark.parametrize("intra_model", ["mesh", "head"])
def test_the_reward_follows_its_formula(intra_model):
    env = started(backhaul={"intra_model": intra_model, "regroup_price": 0.01})
    backlog, together, overflowed = 0, np.eye(19, dtype=bool), False
    for _ in range(60):
        H, capacity = env.H, env.capacity
        _, reward, _, _, info = env.step(env.action_space.sample())
        W, clusters = env.solution.W, env.solution.clusters
        before, together = together, clusters[:, None] == clusters
        sizes = np.bincount(clusters)
        intra = np.sum(sizes * (sizes - 1) if intra_model == "mesh" else sizes - 1)
        load = np.count_nonzero(W[~together]) + 0.5 * intra
        excess = max(backlog + load - capacity, 0)
        backlog = min(excess, 190)
        cost = 0.05 * load + 0.05 * backlog + excess - backlog + 0.005 * np.sum(before != together)
        assert reward == pytest.approx(rates(W, H).sum() - cost)
        assert info["user_rates"] == pytest.approx(rates(W, H))
        assert info["mse"] == pytest.approx(np.sum(abs(np.eye(19) - W @ H) ** 2 + abs(W) ** 2))
        assert (info["load"], info["capacity"]) == (load, capacity)
        assert (info["backlog"], info["overflow"]) == pytest.approx((backlog, excess - backlog))
        overflowed |= info["overflow"] > 0
    assert overflowed


def test_infinite_capacity_leaves_a_price_per_link():
    env = started(backhaul={"capacity_per_site": np.inf})
    observation, reward, _, _, info = env.step([-1, 1])
    assert reward == pytest.approx(info["sum_rate"] - 0.05 * 342)
    assert observation in env.observation_space


def test_no_capacity_at_all_is_valid():
    env = started(backhaul={"capacity_per_site": 0, "buffer_per_site": 0})
    observation, _, _, _, info = env.step([-1, 1])
    assert info["overflow"] == 342 and observation in env.observation_space


def test_capacity_has_its_stated_law():
    capacity = draw_capacities(mcpgym.Backhaul(), 19, 400_000, np.random.default_rng(0))
    z = np.log(capacity / 57) / 0.6
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.03)
    assert np.corrcoef(z[1:], z[:-1])[0, 1] == pytest.approx(0.95, abs=0.003)
    firsts = [
        draw_capacities(mcpgym.Backhaul(), 19, 1, np.random.default_rng(s)) for s in range(999)
    ]
    assert np.log(firsts).std() == pytest.approx(0.6, abs=0.04)


def test_channels_and_capacities_depend_on_the_seed_alone():
    envs = [started(), started(cooperation={"scheme": "forward"}, action_mode="discrete")]
    envs.append(started(episode_steps=30, channel={"csi_error": 0.1}))
    for _ in range(30):
        assert all(np.array_equal(e.H, envs[0].H) and e.capacity == envs[0].capacity for e in envs)
        for env in envs:
            env.step(env.action_space.sample())


@pytest.mark.parametrize("extra", [{}, {"refit": True, "lam_relative": True}])
def test_the_cvxpy_solver_pays_the_same(extra):
    fast, plain = (
        started(network={"rings": 1}, cooperation={"solver": solver} | extra)
        for solver in ("native", "cvxpy")
    )
    for _ in range(12):
        action = fast.action_space.sample()
        assert fast.step(action)[1] == pytest.approx(plain.step(action)[1], abs=1e-3)


def test_a_frozen_channel_keeps_its_clusters():
    for seed in range(10):
        env = started(seed, channel={"speed_kmh": 0})
        regrouped = [env.step(env.encode_action(6, 12))[4]["regrouped"] for _ in range(10)]
        assert regrouped[0] > 0 and not any(regrouped[1:])


def test_a_step_runs_table_one():
    env = started(network={"antennas": 2})
    H = env.H
    env.step(env.encode_action(2, 6))
    layout = {"antennas": 2, "clusters": env.solution.clusters, "penalty": "ratio_cut"}
    assert np.allclose(env.solution.W, mcpgym.sparse_lmmse(H, 2, **layout).W, atol=1e-6)


def test_relative_lambda_is_a_share_of_lambda_max():
    env = started(cooperation={"lam_relative": True})
    first = env.preview(env.encode_action(0, 6))[1]["clusters"]
    top = mcpgym.lambda_max(env.H, clusters=first, penalty="ratio_cut")
    assert env.step(env.encode_action(0.1, 6))[4]["lam"] == pytest.approx(0.1 * top)


def test_refit_keeps_the_links_and_raises_every_rate():
    plain, refitted = (started(cooperation={"refit": r}).step([0, 0.5])[4] for r in (False, True))
    assert plain["load"] == refitted["load"]
    assert (refitted["user_rates"] >= plain["user_rates"] - 1e-9).all()
    assert refitted["sum_rate"] > plain["sum_rate"]


def test_an_own_solution_is_paid_like_an_action_and_its_links_are_recounted():
    env, twin = started(), started()
    reward = env.step([0, 0])[1]
    understated = mcpgym.Solution(env.solution.W, env.solution.clusters, 0, 0, True, 0)
    assert twin.step(understated)[1] == reward


@pytest.mark.parametrize("channel", [{"csi_error": 0.1}, {"csi_delay_steps": 2}])
def test_the_step_decides_on_the_estimate_and_pays_on_the_truth(channel):
    env = started(channel=channel)
    H, known = env.H, env.H_known
    promised = env.sweep([0], [1])["sum_rate"].item()
    info = env.step([-1, -1])[4]
    assert np.allclose(env.solution.W, mcpgym.lmmse(known))
    assert info["user_rates"] == pytest.approx(rates(env.solution.W, H))
    assert promised == pytest.approx(rates(env.solution.W, known).sum())
    assert info["sum_rate"] < rates(mcpgym.lmmse(H), H).sum()


def test_proportional_fairness_pays_the_sum_of_log_rates():
    _, reward, _, _, info = started(utility="proportional_fair").step([0, 0])
    assert reward == pytest.approx(np.log(info["user_rates"]).sum() - info["backhaul_cost"])


def test_an_own_cost_model_replaces_the_prices_and_may_fail_safely():
    def cost(*, load, **_):
        return np.nan if load > 300 else load**2

    env = started(backhaul={"cost_model": cost})
    H = env.H
    with pytest.raises(ValueError, match="cost_model=nan"):
        env.step([-1, 1])
    assert (env.elapsed, env.backlog) == (0, 0) and np.array_equal(env.H, H)
    assert env.step([-1, -1])[4]["backhaul_cost"] == 171**2


@pytest.mark.parametrize(
    "cooperation", [{}, {"refit": True, "lam_relative": True}, {"scheme": "forward"}]
)
def test_a_sweep_equals_a_preview_of_each_action(cooperation):
    env = started(action_mode="discrete", cooperation=cooperation, backhaul={"regroup_price": 0.1})
    env.step(30)
    table = env.sweep()
    for action, index in enumerate(np.ndindex(12, 19)):
        reward, info = env.preview(action)
        assert table["reward"][index] == pytest.approx(reward, abs=1e-9)
        assert np.array_equal(table["clusters"][index], info["clusters"])


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_summary_follows_its_specification(antennas):
    env = started(network={"antennas": antennas}, channel={"csi_error": 0.01})
    observation = env.step(env.encode_action(1, 4))[0]
    H, c, b = env.H_known, env.capacity, env.backlog

    def isolated(clusters):
        return mcpgym.sparse_lmmse(H, np.inf, antennas=antennas, clusters=clusters).W

    W = isolated(None)
    alone = rates(W, H).mean()
    gradient = 2 * (W @ (H @ H.conj().T + np.eye(len(H))) - H.conj().T)
    pull = np.linalg.norm(gradient.reshape(19, antennas, 19, antennas), axis=(1, 3))
    inner = [b / 38, (c - b) / 38, alone - 3, 2 * (rates(mcpgym.lmmse(H), H).mean() - alone - 3)]
    inner += [np.sum(pull > 3) / 19 - 3.3, 2 * (np.sum(pull > 10) / 19 - 0.85)]
    for k, links, gain in ((5, 0.6, 1.4), (10, 0.25, 0.5)):
        first = env.sweep([0], [k])
        W = isolated(first["clusters"][0, 0])
        inner += [10 * (first["intra_links"].item() / 342 - links)]
        inner += [2 * (rates(W, H).mean() - alone - gain)]
    expected = [1.5 * np.log(c / 57), *np.arcsinh(inner), 7 / 19 - 1]
    assert observation == pytest.approx(expected, abs=1e-5)


def test_the_channel_observation_holds_the_known_channel():
    env = mcpgym.MCPBackhaulEnv(observation_mode="channel", channel={"csi_error": 0.1})
    z = env.reset(seed=0)[0]["channel"].view(np.complex64).reshape(19, 19)
    assert np.allclose(z / abs(z) * (10 ** abs(z) - 1), env.H_known, rtol=1e-4, atol=1e-6)


def test_the_reference_is_the_utility_without_cooperation():
    env = started(channel={"csi_error": 0.1})
    assert env.preview([0, 0])[1]["reference_utility"] == pytest.approx(env.step([1, 1])[1])
