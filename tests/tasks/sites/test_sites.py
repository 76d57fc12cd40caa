"""The model of MCPSites-v0, against MCPBackhaul-v0 and the functions on arrays."""

import gymnasium as gym
import numpy as np
import pytest
from task_tools import SITES, SMALL, VARIANTS

import mcpgym


def make(env_id=SITES, **options):
    env = gym.make(env_id, **options).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    return env


@pytest.mark.parametrize(
    "cooperation",
    [
        {},
        {"solver": "cvxpy"},
        {"solver": "admm"},
        {"refit": True, "lam_relative": True},
        {"scheme": "forward"},
    ],
    ids=str,
)
@pytest.mark.parametrize("mode", ["multidiscrete", "box"])
def test_equal_lambdas_pay_what_the_first_task_pays_without_clusters(cooperation, mode):
    backhaul = {"signalling_price": 1e-6, "capacity_per_site": 1}
    options = {"network": SMALL, "cooperation": cooperation, "backhaul": backhaul}
    sites, first = (make(each, action_mode=mode, **options) for each in (SITES, "MCPBackhaul-v0"))
    for lam in sites.scenario.cooperation.lam_grid[[0, 4, 8, 11]]:
        ours, theirs = sites.step(sites.encode_action(lam)), first.step(first.encode_action(lam, 7))
        assert ours[1] == theirs[1]
        assert all(np.array_equal(ours[4][name], value) for name, value in theirs[4].items())


# With pilots another rate is paid; test_achievable_rates.py checks that one.
@pytest.mark.parametrize("variant", [v for v in VARIANTS if v not in ("pilots", "cell-free")])
def test_each_site_gets_the_equalizer_of_its_own_lambda(variant):
    env = make(**VARIANTS[variant])
    action, table = env.action_space.sample(), env.sweep(true_utility=True)
    lam, layout = env.decode_action(action), {"antennas": env.antennas, "serving": env.serving}
    rates = mcpgym.user_rates(mcpgym.sparse_lmmse(env.H_known, lam, **layout).W, env.H)
    info = env.step(action)[4]
    assert info["user_rates"] == pytest.approx(rates) and np.array_equal(info["site_lam"], lam)
    chosen = (action, np.arange(env.n_sites))
    assert table["true_site_utility"][chosen] == pytest.approx(info["site_utility"])
    assert np.array_equal(table["site_links"][chosen], info["site_links"])


@pytest.mark.parametrize("solver", ["cvxpy", "admm"])
def test_the_other_solvers_agree_on_unequal_lambdas(solver):
    action = [0, 2, 5, 7, 8, 10, 11]
    native, other = (
        make(network=SMALL, cooperation={"solver": each}).step(action)[4]
        for each in ("native", solver)
    )
    assert other["user_rates"] == pytest.approx(native["user_rates"], abs=0.03)
    assert np.array_equal(other["site_links"], native["site_links"])


def test_a_users_scheme_gets_a_lambda_for_each_site():
    own, built_in = make(cooperation={"scheme": mcpgym.dynamic_clustering}), make()
    action = own.action_space.sample()
    assert own.step(action)[1] == pytest.approx(built_in.step(action)[1])


def test_the_features_follow_their_formulas():
    env = make(network=SMALL | {"antennas": 2})
    seen = dict(zip(env.feature_names, env.reset(seed=1)[0].T, strict=True))
    H, layout = env.H, {"antennas": 2, "serving": env.serving}

    def site_rates(bits):
        return mcpgym.quantised_lmmse(H, bits, **layout).rates.reshape(7, 2).sum(axis=1)

    W = mcpgym.sparse_lmmse(H, np.inf, **layout).W
    gradient = 2 * (W @ (H @ H.conj().T + np.eye(14)) - H.conj().T)
    blocks = np.linalg.norm(gradient.reshape(7, 2, 7, 2), axis=(1, 3)) * (1 - np.eye(7))
    expected = {
        "users": 0,
        "rate_alone": np.arcsinh(site_rates(0) / 2 - 3),
        "rate_full": np.arcsinh(site_rates(np.inf) / 2 - 6),
        "network_gain": np.arcsinh(2 * ((site_rates(np.inf) - site_rates(0)).mean() / 2 - 3)),
    }
    for k, sources in enumerate(np.argsort(-blocks).T[:6], start=1):
        gain = site_rates(np.where(np.eye(7)[sources], np.inf, 0)) - site_rates(0)
        expected[f"gradient_{k}"] = np.log10(blocks[range(7), sources])
        expected[f"link_gain_{k}"] = np.arcsinh(2 * gain)
    for name, values in expected.items():
        np.testing.assert_allclose(seen[name], values, atol=1e-5, err_msg=name)
