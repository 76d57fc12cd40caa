"""Rates and link counts against simulated symbols and small cases."""

import numpy as np
import pytest
from channels import cellular_channel, complex_normal

import mcpgym


@pytest.mark.parametrize("lam", [0, 3, np.inf])
def test_sinr_and_mse_match_simulated_symbols(lam):
    rng = np.random.default_rng(0)
    H = cellular_channel(0, rings=1, antennas=2, snr_db=6)
    W = mcpgym.sparse_lmmse(H, lam, antennas=2).W
    x = np.exp(0.5j * np.pi * rng.integers(4, size=(14, 60_000)))
    estimate = W @ (H @ x + complex_normal(rng, x.shape))
    assert mcpgym.user_mse(W, H) == pytest.approx(np.mean(abs(estimate - x) ** 2, axis=1), rel=0.03)
    gain = np.mean(estimate * x.conj(), axis=1)
    sinr = abs(gain) ** 2 / np.mean(abs(estimate - gain[:, None] * x) ** 2, axis=1)
    assert mcpgym.user_sinr(W, H) == pytest.approx(sinr, rel=0.05, abs=0.01)


def test_lmmse_rates_follow_from_the_error_covariance():
    H = cellular_channel(1, snr_db=40)
    errors = np.linalg.inv(H.conj().T @ H + np.eye(19)).diagonal().real
    assert mcpgym.user_rates(mcpgym.lmmse(H), H) == pytest.approx(-np.log2(errors), abs=1e-5)


def test_an_unheard_user_has_rate_zero():
    H = np.array([[1, 0], [0, 0]])
    assert mcpgym.user_rates(mcpgym.lmmse(H), H) == pytest.approx([1, 0])


def test_links_are_blocks_between_clusters():
    W = np.zeros((3, 8))
    W[0, [0, 2, 4, 5]] = W[1, 4] = 1
    W[2, 0] = 1e-300
    layout = {"antennas": 2, "serving": [0, 0, 3]}
    assert mcpgym.count_links(W, **layout) == (3, 0)
    assert mcpgym.count_links(W, clusters=[0, 0, 1, 0], **layout) == (1, 6)
    assert mcpgym.count_links(W, clusters=[0, 0, 1, 0], intra_model="head", **layout) == (1, 2)
    solution = mcpgym.make_solution(W, clusters=[7, 7, 1, 7], **layout)
    assert (solution.inter_links, solution.clusters.tolist()) == (1, [0, 0, 1, 0])


def test_a_transposed_equalizer_is_refused():
    with pytest.raises(ValueError, match=r"needs \(2, 4\)"):
        mcpgym.user_rates(np.ones((4, 2)), np.ones((4, 2)))
