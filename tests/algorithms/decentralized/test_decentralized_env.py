import copy
import pickle

import numpy as np
import pytest
from channels import cellular_channel
from protocol_reference import hexagon

import mcpgym
from mcpgym.algorithms.decentralized.graph import communication_graph
from mcpgym.algorithms.decentralized.interval import solve_interval
from mcpgym.algorithms.problem import Problem

ACTIONS = np.random.default_rng(0).uniform(-1, 1, (60, 2)).astype(np.float32)


def make(channel=None, backhaul=None, **cooperation):
    cooperation = {"solver": "admm", **cooperation}
    env = mcpgym.MCPBackhaulEnv(
        cooperation=cooperation, channel=channel or {}, backhaul=backhaul or {}
    )
    env.reset(seed=0)
    return env


def rewards(env, actions):
    return [env.step(action)[1] for action in actions]


def test_the_default_budget_earns_what_the_native_solver_earns():
    ours, native = (rewards(make(solver=solver), ACTIONS) for solver in ("admm", "native"))
    assert abs(np.mean(ours) - np.mean(native)) < 0.02 * np.abs(native).mean()
    assert np.median(np.abs(np.subtract(ours, native))) < 0.1


@pytest.mark.parametrize(("antennas", "snr_db", "steps"), [(2, 11.8, 6), (2, 30, 6), (4, 11.8, 2)])
def test_several_antennas_converge_to_the_native_rate(antennas, snr_db, steps):
    options = {"network": {"antennas": antennas}, "channel": {"snr_db": snr_db}}
    envs = [mcpgym.MCPBackhaulEnv(cooperation={"solver": s}, **options) for s in ("admm", "native")]
    for seed, action in enumerate(ACTIONS[:steps]):
        for env in envs:
            env.reset(seed=seed)
        ours, native = (env.step(action)[4] for env in envs)
        assert ours["converged"]
        assert ours["sum_rate"] == pytest.approx(native["sum_rate"], rel=1e-3)


@pytest.mark.parametrize("rho", [None, 0.1])
@pytest.mark.parametrize("rounds", [1, 3, 25, 110])
def test_a_step_out_of_rounds_is_paid_for_its_actual_equalizer(rounds, rho):
    env = make(rounds=rounds, rho=rho)
    for lam, n_clusters in (1, 7), (50, 19), (0, 5), (3, 1), (np.inf, 6):
        H = env.H
        _, reward, _, _, info = env.step(env.encode_action(lam, n_clusters))
        assert (info["converged"], info["rounds"]) == (False, rounds)
        # Table II's first round leaves every copy at zero.
        assert info["disagreement"] > 0 or (rho and rounds == 1)
        assert len(set(info["clusters"])) == n_clusters
        assert lam < np.inf or info["inter_links"] == 0
        rate = mcpgym.user_rates(env.solution.W, H).sum()
        assert reward == pytest.approx(rate - info["backhaul_cost"])


def test_no_cooperation_needs_no_message():
    graph = communication_graph(7, hexagon(1), None)
    H, serving = cellular_channel(0, rings=1, antennas=2), np.arange(14) % 5
    problem = Problem.checked(H, 2, serving)
    _, warm = solve_interval(problem, 2.0, 3, 0, graph, rounds=20)
    found, kept = solve_interval(problem, np.inf, 7, 0, graph, warm=warm)
    assert (found.converged, found.rounds, found.signalling, kept is warm) == (True, 0, 0, True)
    central = mcpgym.sparse_lmmse(H, np.inf, antennas=2, serving=serving)
    np.testing.assert_allclose(found.W, central.W, atol=1e-10)


def test_three_rounds_already_give_clusters_that_follow_the_channel():
    graph = communication_graph(19, hexagon(), None)
    problems = [Problem.checked(cellular_channel(seed)) for seed in range(4)]
    found = [solve_interval(problem, 1.0, 7, 0, graph, rounds=3)[0] for problem in problems]
    assert len({solution.clusters.tobytes() for solution in found}) == 4


def test_signalling_is_charged():
    (_, free, *_), (_, charged, _, _, info) = (
        make(backhaul={"signalling_price": price}).step(ACTIONS[0]) for price in (0, 1e-6)
    )
    assert info["signalling"] > info["rounds"] * 18 * 2 * 19 * 19
    assert free - charged == pytest.approx(1e-6 * info["signalling"])


def test_warm_starts_save_rounds_on_a_slow_channel():
    used = []
    for warm_start in False, True:
        env = make({"speed_kmh": 0.1}, warm_start=warm_start)
        used.append([env.step(env.encode_action(6, 12))[4]["rounds"] for _ in range(6)])
    assert used[0][0] == used[1][0]
    assert sum(used[1][1:]) < 0.8 * sum(used[0][1:])


def test_a_small_budget_adds_up_over_the_intervals_of_a_still_channel():
    env = make({"speed_kmh": 0}, rounds=20)
    action = env.encode_action(6, 19)
    infos = [env.step(action)[4] for _ in range(25)]
    assert not infos[0]["converged"]
    assert infos[-1]["converged"]
    native = make({"speed_kmh": 0}, solver="native").step(action)[4]
    assert infos[-1]["sum_rate"] == pytest.approx(native["sum_rate"], abs=0.01)


def test_reset_clears_the_warm_start_and_copies_keep_it():
    env = make(rounds=30)
    first = rewards(env, ACTIONS[:6])
    env.reset(seed=0)
    assert rewards(env, ACTIONS[:3]) == first[:3]
    env.preview(ACTIONS[9])
    for twin in copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env:
        assert rewards(twin, ACTIONS[3:6]) == first[3:]


def test_the_env_refuses_a_disconnected_graph():
    with pytest.raises(ValueError, match=r"components are the sites \[0, 1, .*17\], \[18\]"):
        make(graph=[(0, site) for site in range(1, 18)])


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_warm_start_survives_handover_and_is_left_unchanged(antennas):
    graph = communication_graph(7, hexagon(1), None)
    before, H = (cellular_channel(seed, rings=1, antennas=antennas) for seed in (0, 1))
    _, warm = solve_interval(Problem.checked(before, antennas), 2.0, 7, 0, graph)
    kept = pickle.dumps(warm)
    serving = np.maximum(np.arange(7 * antennas) // antennas, 2)
    problem = Problem.checked(H, antennas, serving)
    found, _ = solve_interval(problem, 2.0, 7, 0, graph, warm=warm, tolerance=1e-7, rounds=9999)
    central = mcpgym.sparse_lmmse(H, 2.0, antennas=antennas, serving=serving)
    np.testing.assert_allclose(found.W, central.W, atol=1e-4)
    assert pickle.dumps(warm) == kept


def test_ppo_updates_its_policy_in_this_mode():
    sb3 = pytest.importorskip("stable_baselines3")
    env = mcpgym.MCPBackhaulEnv("decentralized", network={"rings": 1}, episode_steps=16)
    model = sb3.PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=2, seed=0)
    before = model.policy.parameters_to_vector()
    after = model.learn(64).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert not np.array_equal(before, after)
