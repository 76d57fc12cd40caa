"""The sparse equalizer against cvxpy, its optimality conditions and closed forms."""

import numpy as np
import pytest
from channels import cellular_channel, complex_normal
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpgym
from mcpgym.algorithms.sparse import native


def blocks(H, lam, antennas=1, serving=None, clusters=None, penalty="cut"):
    """The index and the weight of each block of W, straight from the paper's definitions."""
    n_sites = len(H) // antennas
    serving = np.arange(H.shape[1]) // antennas if serving is None else np.asarray(serving)
    clusters = np.arange(n_sites) if clusters is None else np.asarray(clusters)
    for b in np.unique(serving):
        weight = np.broadcast_to(lam, n_sites)[b]
        if penalty == "ratio_cut":
            weight = weight / np.sum(clusters == clusters[b])
        for other in range(n_sites):
            index = np.ix_(serving == b, np.arange(len(H)) // antennas == other)
            yield index, weight if clusters[other] != clusters[b] else 0.0


def objective(W, H, lam, **layout):
    mse = np.linalg.norm(np.eye(len(W)) - W @ H) ** 2 + np.linalg.norm(W) ** 2
    used = [(index, weight) for index, weight in blocks(H, lam, **layout) if W[index].any()]
    return mse + sum(weight * np.linalg.norm(W[index]) for index, weight in used)


def assert_optimal(W, H, lam, **layout):
    R = H @ H.conj().T + np.eye(len(H))
    gradient = 2 * (W @ R - H.conj().T)
    amplitude = np.sqrt(R.diagonal().real)
    rounding = 1e-12 * np.outer(np.abs(W) @ amplitude, amplitude)
    for index, weight in blocks(H, lam, **layout):
        slack = 1e-6 * weight + np.linalg.norm(rounding[index])
        if W[index].any():
            direction = W[index] / np.linalg.norm(W[index])
            assert np.linalg.norm(gradient[index] + weight * direction) <= slack
        else:
            assert np.linalg.norm(gradient[index]) <= weight + slack


def assert_solvers_agree(H, lam, **layout):
    fast = mcpgym.sparse_lmmse(H, lam, **layout)
    plain = mcpgym.sparse_lmmse(H, lam, solver="cvxpy", **layout)
    assert fast.converged and plain.converged
    assert objective(fast.W, H, lam, **layout) == pytest.approx(
        objective(plain.W, H, lam, **layout), rel=1e-6
    )
    assert np.array_equal(fast.W != 0, plain.W != 0)


@pytest.mark.parametrize("snr_db", [-10, 11.8, 40])
@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_native_agrees_with_cvxpy(antennas, snr_db):
    H = cellular_channel(1, rings=2 if antennas == 1 else 1, antennas=antennas, snr_db=snr_db)
    top = mcpgym.lambda_max(H, antennas=antennas)
    for share in (0, 1e-3, 0.1, 1.2):
        assert_solvers_agree(H, share * top, antennas=antennas)


@pytest.mark.parametrize("penalty", ["cut", "ratio_cut"])
def test_solvers_agree_on_clusters_uneven_users_and_one_lambda_a_site(penalty):
    H = cellular_channel(2, rings=1, antennas=2)[:, :9]
    layout = {"serving": [0, 0, 3, 1, 3, 3, 6, 4, 4], "clusters": [5, 5, 2, 2, 2, 0, 9]}
    assert_solvers_agree(H, [1, 0, 2, 4, np.inf, 1, 0.3], antennas=2, penalty=penalty, **layout)


@pytest.mark.parametrize("snr_db", [-10, 0, 11.8, 25, 40])
@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_optimality_conditions_hold_from_zero_to_beyond_lambda_max(antennas, snr_db):
    H = cellular_channel(3, antennas=antennas, snr_db=snr_db)
    top = mcpgym.lambda_max(H, antennas=antennas)
    for share in (0, 1e-12, 1e-6, 1e-3, 0.03, 0.3, 0.999, 1, 3):
        solution = mcpgym.sparse_lmmse(H, share * top, antennas=antennas)
        assert solution.converged
        assert (solution.inter_links == 0) == (share >= 1)
        assert_optimal(solution.W, H, share * top, antennas=antennas)


@pytest.mark.parametrize("snr_db", [-10, 11.8, 40])
def test_optimality_conditions_hold_on_61_sites(snr_db):
    H = cellular_channel(0, rings=4, snr_db=snr_db)
    layout = {"clusters": np.maximum(np.arange(61) - 15, 0), "penalty": "ratio_cut"}
    top = mcpgym.lambda_max(H, **layout)
    for share in (1e-6, 1e-3, 0.1, 1):
        solution = mcpgym.sparse_lmmse(H, share * top, **layout)
        assert solution.converged and (solution.inter_links == 0) == (share == 1)
        assert_optimal(solution.W, H, share * top, **layout)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    n_sites=st.integers(1, 6),
    antennas=st.integers(1, 3),
    n_users=st.integers(1, 9),
    log_share=st.floats(-6, 0.5),
    penalty=st.sampled_from(["cut", "ratio_cut"]),
)
def test_any_layout_is_solved(seed, n_sites, antennas, n_users, log_share, penalty):
    rng = np.random.default_rng(seed)
    shape = (n_sites * antennas, n_users)
    H = complex_normal(rng, shape) * 10 ** rng.uniform(-2, 3, shape)
    H *= (rng.random((shape[0], 1)) > 0.15) * (rng.random(n_users) > 0.15)
    layout = {
        "antennas": antennas,
        "serving": rng.integers(n_sites, size=n_users),
        "clusters": rng.integers(n_sites, size=n_sites),
        "penalty": penalty,
    }
    lam = 10**log_share * mcpgym.lambda_max(H, **layout)
    solution = mcpgym.sparse_lmmse(H, lam, **layout)
    assert solution.converged
    assert_optimal(solution.W, H, lam, **layout)
    links = [solution.W[index].any() for index, weight in blocks(H, 1.0, **layout) if weight]
    assert solution.inter_links == sum(links)


def test_sionna_channel(shared_data):
    with np.load(shared_data / "sionna_uma_21x2.npz") as file:
        H = file["h_freq"][0, :, :, :, 0, 0, 0].reshape(42, 21).astype(complex) * 10 ** (122 / 20)
        expected = file["full_cooperation_rates"]
    serving = (np.abs(H) ** 2).reshape(21, 2, 21).sum(axis=1).argmax(axis=0)
    layout = {"antennas": 2, "serving": serving}
    full = mcpgym.sparse_lmmse(H, 0, **layout)
    assert mcpgym.user_rates(full.W, H) == pytest.approx(expected.ravel(), abs=1e-3)
    top = mcpgym.lambda_max(H, **layout)
    for share in (0, 1e-4, 1e-2, 0.5, 1.1):
        assert_optimal(mcpgym.sparse_lmmse(H, share * top, **layout).W, H, share * top, **layout)
    for share in (0, 0.01, 1.1):
        assert_solvers_agree(H, share * top, **layout)


def test_the_ends_of_the_path_have_closed_forms():
    H = cellular_channel(4)
    full = np.linalg.solve(H.conj().T @ H + np.eye(19), H.conj().T)
    assert np.allclose(mcpgym.lmmse(H), full)
    assert np.allclose(mcpgym.sparse_lmmse(H, 0).W, full)
    assert np.allclose(mcpgym.sparse_lmmse(H, 5, clusters=[0] * 19).W, full)
    alone = np.diag(H.diagonal().conj() / (1 + np.sum(np.abs(H) ** 2, axis=1)))
    assert np.allclose(mcpgym.sparse_lmmse(H, np.inf).W, alone)


def test_the_path_keeps_the_order_given_and_matches_cold_solves():
    H, lams = cellular_channel(5, antennas=2), [3, 0, 30, 0.2, np.inf, 3]
    layout = {"antennas": 2, "clusters": np.arange(19) // 3, "penalty": "ratio_cut"}
    for lam, warm in zip(lams, mcpgym.regularization_path(H, lams, **layout), strict=True):
        assert_optimal(warm.W, H, lam, **layout)
        assert warm.inter_links == mcpgym.sparse_lmmse(H, lam, **layout).inter_links


@pytest.mark.parametrize("links", [0, 1, 18, 54, 300, 342, 1000])
def test_the_search_meets_a_link_budget(links):
    H = cellular_channel(6)
    assert mcpgym.sparse_lmmse(H, mcpgym.lambda_for_links(H, links)).inter_links == min(links, 342)


def test_links_that_enter_together_leave_the_budget_unspent():
    H = np.array([[2, 1], [1, 2]])
    assert mcpgym.sparse_lmmse(H, mcpgym.lambda_for_links(H, 1)).inter_links == 0


def test_refit_is_least_squares_on_the_same_links():
    H = cellular_channel(7, antennas=2)
    layout = {"antennas": 2, "clusters": np.arange(19) // 2}
    shrunk = mcpgym.sparse_lmmse(H, 4, **layout).W
    refitted = mcpgym.sparse_lmmse(H, 4, refit=True, **layout).W
    assert np.array_equal(shrunk != 0, refitted != 0)
    for user, taps in enumerate(shrunk != 0):
        seen = H[taps]
        best = np.linalg.solve(seen.conj().T @ seen + np.eye(38), seen.conj().T)[user]
        assert np.allclose(refitted[user, taps], best)


def test_a_solver_that_gives_up_says_so(monkeypatch):
    solve = native.solve_cluster
    monkeypatch.setattr(native, "solve_cluster", lambda *args: (solve(*args)[0], False))
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert not mcpgym.sparse_lmmse(cellular_channel(0), 1).converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H": [[1, np.nan], [0, 1]]}, r"H\[0, 1\] is"),
        ({"H": np.ones(4)}, r"shape \(4,\)"),
        ({"H": [["a"]]}, "numeric"),
        ({"H": np.eye(4) * 1e12}, "noise power is 1"),
        ({"H": np.ones((4, 3))}, "give serving"),
        ({"lam": -1}, "lam=-1"),
        ({"lam": np.nan}, "lam=nan"),
        ({"lam": [1, 2]}, "each of the 4 sites"),
        ({"antennas": 3}, "antennas=3 does not divide"),
        ({"serving": [0, 1, 2]}, "give 4 entries"),
        ({"serving": [0, 1, 2, 4]}, r"serving\[3\]=4"),
        ({"serving": [0, 1, 2, 0.5]}, "whole numbers"),
        ({"clusters": [0, 1]}, "clusters has shape"),
        ({"clusters": [0, 1, -1, 0]}, r"clusters\[2\]=-1"),
        ({"penalty": "ratio-cut"}, "did you mean 'ratio_cut'"),
        ({"solver": "cvx"}, "did you mean 'cvxpy'"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mcpgym.sparse_lmmse(**({"H": np.eye(4), "lam": 1} | change))


def test_the_reference_survives_a_problem_on_which_clarabel_breaks_down():
    H = np.random.default_rng(0).normal(size=(8, 4, 2)) @ [1, 1j]
    native, reference = (
        mcpgym.sparse_lmmse(H, 0.1, antennas=2, solver=solver) for solver in ("native", "cvxpy")
    )
    np.testing.assert_allclose(reference.W, native.W, atol=1e-4)
    assert reference.converged and reference.inter_links == native.inter_links
