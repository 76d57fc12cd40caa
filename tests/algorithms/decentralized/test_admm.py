import numpy as np
import pytest
from channels import cellular_channel, complex_normal
from hypothesis import given, settings
from hypothesis import strategies as st
from protocol_reference import (
    accelerated_legs,
    chain,
    chain_graph,
    hexagon,
    routed_rounds,
    table_two,
)

import mcpgym
from mcpgym.algorithms.decentralized import anderson
from mcpgym.algorithms.decentralized.admm_routed import RELAXATION
from mcpgym.algorithms.decentralized.graph import communication_graph
from mcpgym.algorithms.decentralized.interval import set_up
from mcpgym.algorithms.problem import Problem

SEVEN = np.arange(19) // 3


def cut_objective(W, H, lam, antennas):
    norms = np.linalg.norm(W.reshape(19, antennas, 19, antennas), axis=(1, 3))
    mse = np.linalg.norm(np.eye(len(W)) - W @ H) ** 2 + np.linalg.norm(W) ** 2
    return mse + lam * norms[SEVEN[:, None] != SEVEN].sum()


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 11.8), (2, 11.8), (1, 0), (1, 30)])
def test_400_cold_rounds_reach_the_central_objective(antennas, snr_db):
    gaps = []
    for seed in range(5):
        H = cellular_channel(seed, antennas=antennas, snr_db=snr_db)
        layout = {"antennas": antennas, "clusters": SEVEN}
        lam = 0.4 * mcpgym.lambda_max(H, **layout)
        central = mcpgym.sparse_lmmse(H, lam, **layout)
        cut_short = mcpgym.admm_lmmse(H, lam, sites_m=hexagon(), rounds=400, tolerance=0, **layout)
        ours, optimum = (cut_objective(s.W, H, lam, antennas) for s in (cut_short, central))
        gaps.append(ours / optimum - 1)
        finished = mcpgym.admm_lmmse(H, lam, sites_m=hexagon(), **layout)
        assert finished.converged
        assert np.array_equal(finished.W != 0, central.W != 0)
    assert -1e-6 < min(gaps) <= np.median(gaps) < 1e-4


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from(["cut", "ratio_cut"]), st.booleans())
def test_any_layout_and_graph_gives_the_central_equalizer(seed, penalty, as_printed):
    rng = np.random.default_rng(seed)
    n_sites, antennas, n_users = rng.integers(1, [7, 4, 8])
    H = complex_normal(rng, (n_sites * antennas, n_users)) * rng.lognormal(0, 0.7, n_users)
    H[rng.random(len(H)) < 0.15] = 0
    H[:, rng.random(n_users) < 0.15] = 0
    layout = {
        "antennas": antennas,
        "serving": rng.integers(n_sites, size=n_users),
        "clusters": rng.integers(n_sites, size=n_sites),
        "penalty": penalty,
    }
    lam = rng.choice([0, 0.1, 0.5, np.inf], n_sites)
    graph = [(site, rng.integers(site)) for site in range(1, n_sites) for _ in range(2)]
    rho = rng.uniform(1, 3, len(H)) if as_printed else None
    found = mcpgym.admm_lmmse(H, lam, graph=graph, rho=rho, tolerance=1e-7, **layout)
    central = mcpgym.sparse_lmmse(H, lam, **layout)
    assert found.converged
    np.testing.assert_allclose(found.W, central.W, atol=1e-3)
    assert found.disagreement < 1e-4 or not central.W.any()
    assert mcpgym.user_mse(found.W, H) == pytest.approx(mcpgym.user_mse(central.W, H), rel=1e-3)


def test_sionna_channel_with_idle_sectors(shared_data):
    path = shared_data / "sionna_uma_21x2.npz"
    trace = mcpgym.load_channels(path, axes="sionna", select={"subcarrier": 0}, gain_db=122)
    layout = {"antennas": trace.antennas, "serving": trace.serving}
    found = mcpgym.sparse_lmmse(trace.H[0], 0.0, solver="admm", **layout)
    expected = np.load(path)["full_cooperation_rates"].ravel()
    np.testing.assert_allclose(mcpgym.user_rates(found.W, trace.H[0]), expected, atol=1e-3)


@pytest.fixture
def small():
    H = 2 * complex_normal(np.random.default_rng(0), (9, 9))
    return Problem.checked(H), 0.8 * (1 - np.eye(9)) * np.linspace(0.5, 2, 9)[:, None]


# Site 0 has seven neighbours, so a round reads them in three groups.
HUB = [(0, site) for site in range(1, 8)] + [(1, 2), (2, 8), (7, 8)]


def test_a_scalar_rho_runs_table_two_as_printed(small):
    problem, links = small
    sites = set_up(problem, communication_graph(9, None, None, HUB), 0.7)
    before = sites.messages.scalars
    sites.advance(links, 25)
    expected = table_two(problem.H, links, HUB, 0.7, 25)
    np.testing.assert_allclose(sites.copies.transpose(0, 2, 1), expected, atol=1e-12)
    assert sites.messages.scalars - before == 25 * 2 * len(HUB) * 2 * 81


def test_compiled_rounds_equal_admm_written_edge_by_edge(small):
    problem, links = small
    sites = set_up(problem, communication_graph(9, None, None, HUB), None)
    _, others, shares, stiffness, _ = sites.neighbours
    half_rho = {
        (b, c): stiffness[b] * (shares[b] * (others[b] == c)).sum(axis=1)
        for b, c in HUB + [edge[::-1] for edge in HUB]
    }
    for b, c in HUB:
        np.testing.assert_allclose(half_rho[b, c], half_rho[c, b])
    before = sites.messages.scalars
    sites.advance(links, 25)
    expected = routed_rounds(problem.H, links, half_rho, RELAXATION, 25)
    np.testing.assert_allclose(sites.copies[:, :, :9].transpose(0, 2, 1), expected, atol=1e-11)
    columns_sent = sum(np.count_nonzero(weights) for weights in half_rho.values())
    assert sites.messages.scalars - before == 25 * columns_sent * 2 * 9


@pytest.mark.parametrize("legs_kept", [1, 3, 12])
def test_acceleration_equals_least_squares_on_each_sites_rows(monkeypatch, legs_kept):
    H = cellular_channel(0, rings=1, antennas=2, snr_db=30)
    problem, links = Problem.checked(H, 2, np.arange(14) % 5), 0.1 * (1 - np.eye(7))
    monkeypatch.setattr(anderson, "_MAX_BYTES", legs_kept * 2 * 7 * 14 * 16 * 16)
    ours, plain = (set_up(problem, chain_graph(7), None) for _ in range(2))
    ours.solve(links, 60, 0.0)
    accelerated_legs(plain, links, 6, legs_kept, anderson.RIDGE)
    np.testing.assert_allclose(ours.copies, plain.copies, atol=1e-9)


def test_rounds_long_after_convergence_stay_at_the_optimum():
    for seed in range(6):
        H = cellular_channel(seed, rings=1)
        found = mcpgym.admm_lmmse(H, 0.0, sites_m=hexagon(1), rounds=20_000, tolerance=0)
        np.testing.assert_allclose(found.W, mcpgym.lmmse(H), atol=1e-10)


@pytest.mark.parametrize("rho", [None, 2.0])
@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("changed", [0, 9])
def test_a_change_of_channel_travels_one_hop_a_round(rho, antennas, changed):
    graph = communication_graph(19, hexagon(), None)
    H = cellular_channel(0, antennas=antennas)
    problem = Problem.checked(H, antennas)
    other_H = np.where(problem.serving == changed, cellular_channel(1, antennas=antennas), H)
    same, touched = set_up(problem, graph, rho), set_up(problem, graph, rho)
    # After the set-up exchange, the site rebuilds whatever it derives from its own channel.
    touched.channels[:] = set_up(Problem.checked(other_H, antennas), graph, rho).channels
    touched.take_channels()
    links = 0.1 * (1 - np.eye(19))
    # Table II's channel enters U_b, which reaches W_b in the next round.
    delay = 1 if rho is None else 2
    for done in range(1, 8):
        same.advance(links, 1)
        touched.advance(links, 1)
        differs = (same.copies != touched.copies).any(axis=(1, 2))
        assert np.array_equal(differs, graph.hops[changed] <= done - delay)


@pytest.mark.parametrize("rho", [None, 2.0])
def test_a_site_decodes_with_its_own_rows_of_its_own_copy(small, rho):
    problem, links = small
    sites = set_up(problem, chain_graph(9), rho)
    sites.solve(links, 15, 0.0)
    W = sites.close(links)
    assert 9 < np.count_nonzero(W) < W.size
    for user, site in enumerate(problem.serving):
        used = W[user] != 0
        assert np.array_equal(W[user, used], sites.copies[site, used, user])


def test_the_local_costs_keep_the_noise_term(small):
    problem, links = small
    sites = set_up(problem, chain_graph(9), None)
    W = complex_normal(np.random.default_rng(1), (9, 9))
    expected = mcpgym.user_mse(W, problem.H).sum() + (links * abs(W)).sum()
    assert sites.objective(W, links) == pytest.approx(expected)


@pytest.mark.parametrize("rho", [None, 3.0])
def test_history_follows_the_run_and_does_not_change_it(small, rho):
    H, options = small[0].H, {"rho": rho, "graph": HUB}
    plain, recorded = (mcpgym.admm_lmmse(H, 1.0, history=h, **options) for h in (False, True))
    assert plain.history is None
    assert np.array_equal(plain.W, recorded.W)
    assert plain.signalling == recorded.signalling
    history = recorded.history
    assert {len(curve) for curve in history.values()} == {plain.rounds}
    stopped = mcpgym.admm_lmmse(H, 1.0, rounds=17, tolerance=0, **options)
    assert np.array_equal(history["W"][16], stopped.W)
    assert history["disagreement"][16] == stopped.disagreement > 100 * plain.disagreement
    assert history["local_objective"][-1] == pytest.approx(history["objective"][-1], rel=1e-3)
    assert (np.diff(history["signalling"]) > 0).all()


@pytest.mark.parametrize("rho", [None, 1e-6, 1e6])
def test_running_out_of_rounds_is_reported(small, rho):
    with pytest.warns(RuntimeWarning, match="rounds=30"):
        found = mcpgym.admm_lmmse(small[0].H, 1.0, graph=chain(9), rho=rho, rounds=30)
    assert (found.converged, found.rounds) == (False, 30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 0}, "rho=0"),
        ({"rho": [1, 2]}, "rho has shape"),
        ({"rho": np.nan}, "rho holds nan"),
        ({"rho": "auto"}, "rho has type"),
        ({"rounds": 0}, "rounds=0"),
        ({"tolerance": -1}, "tolerance=-1"),
        ({"history": "yes"}, "history="),
        ({"sites_m": np.zeros((3, 2))}, "sites_m has shape"),
        ({"graph": [(0, 9)]}, r"edge \(0, 9\)"),
        ({"graph": [(2, 2)]}, "to itself"),
        ({"graph": np.eye(9)}, "pairs of sites"),
    ],
)
def test_bad_arguments_are_named(small, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mcpgym.admm_lmmse(small[0].H, 1.0, **options)
    with pytest.raises((ValueError, TypeError), match=message):
        mcpgym.decentralized_clustering(small[0].H, 1.0, 3, **options)


def test_a_network_whose_copies_would_not_fit_is_refused():
    with pytest.raises(ValueError, match="each of 420 sites"):
        set_up(Problem.checked(np.eye(420)), chain_graph(420), None)
