"""Table I and its parts against LAPACK, scikit-learn and cvxpy."""

import numpy as np
import pytest
from channels import cellular_channel, complex_normal
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.cluster import KMeans

import mcpgym
from mcpgym.algorithms import reference
from mcpgym.algorithms.eigen import symmetric_eigen
from mcpgym.algorithms.problem import Problem
from mcpgym.algorithms.sparse.spectral import embedding, kmeans


def lmmse_affinity(H):
    return reference.affinity(Problem.checked(H), mcpgym.lmmse(H))


def ratio_cut_objective(H, lam, solution):
    weights = lam / np.bincount(solution.clusters)[solution.clusters]
    return reference.objective(Problem.checked(H), solution.W, solution.clusters, weights)


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 40),
    kind=st.sampled_from(["dense", "sparse", "repeated", "graded", "zero"]),
)
def test_eigenvectors_match_lapack(seed, n, kind):
    rng = np.random.default_rng(seed)
    A = rng.uniform(-0.5, 0.5, (n, n))
    if kind == "repeated":
        Q = np.linalg.qr(A)[0]
        A = Q * rng.integers(-1, 2, n) @ Q.T / 2
    elif kind != "dense":
        A *= {"sparse": A > 0.45, "graded": 10 ** rng.uniform(-40, 0, (n, n)), "zero": 0}[kind]
    A = A + A.T
    values, vectors = symmetric_eigen(A.copy())
    assert values == pytest.approx(np.linalg.eigvalsh(A), abs=1e-13)
    assert np.abs(vectors @ vectors.T - np.eye(n)).max() < 1e-13
    assert np.abs(vectors @ A @ vectors.T - np.diag(values)).max() < 1e-13


def test_spectral_clusters_match_scikit_learn():
    for seed in range(6):
        affinity = lmmse_affinity(cellular_channel(seed))
        for k in (1, 2, 4, 7, 12, 18, 19):
            expected = reference.spectral_clusters(affinity, k, seed)
            assert np.array_equal(kmeans(embedding(affinity), k, seed), expected)


def test_kmeans_is_as_good_as_ten_random_starts():
    ours = theirs = 0
    for seed in range(12):
        vectors = embedding(lmmse_affinity(cellular_channel(seed)))
        points, labels = vectors[:7].T, kmeans(vectors, 7, seed)
        ours += sum(points[labels == c].var(axis=0).sum() * np.sum(labels == c) for c in range(7))
        theirs += KMeans(7, n_init=10, random_state=0).fit(points).inertia_
    assert ours < 1.05 * theirs


@pytest.mark.parametrize(
    ("lam", "k"), [(0, 5), (0.5, 3), (2, 7), (8, 12), (60, 9), (np.inf, 6), (3, 19), (3, 1)]
)
def test_both_solvers_run_table_one_alike(lam, k):
    H = cellular_channel(k)
    fast = mcpgym.dynamic_clustering(H, lam, k, seed=1)
    plain = mcpgym.dynamic_clustering(H, lam, k, seed=1, solver="cvxpy")
    assert np.array_equal(fast.clusters, plain.clusters)
    assert (fast.inter_links, fast.iterations) == (plain.inter_links, plain.iterations)
    assert np.allclose(fast.W, plain.W, atol=1e-5)


def test_the_result_is_optimal_for_its_clusters_and_no_worse_than_the_first_iterate():
    improved = 0
    for seed in range(200):
        H, lam, k = cellular_channel(seed), [1, 10, 100, np.inf][seed % 4], 2 + seed % 16
        result = mcpgym.dynamic_clustering(H, lam, k, seed=seed)
        assert result.converged and len(set(result.clusters)) == k
        static = mcpgym.sparse_lmmse(H, lam, clusters=result.clusters, penalty="ratio_cut")
        assert np.allclose(result.W, static.W)
        # With λ = 0 the equalizer never changes, so Table I keeps its first partition.
        clusters = mcpgym.dynamic_clustering(H, 0, k, seed=seed).clusters
        first = mcpgym.sparse_lmmse(H, lam, clusters=clusters, penalty="ratio_cut")
        gain = ratio_cut_objective(H, lam, first) - ratio_cut_objective(H, lam, result)
        assert gain >= 0
        improved += gain > 0
    assert improved


def test_planted_clusters_are_found():
    rng = np.random.default_rng(0)
    planted = np.array([0, 1, 2, 1, 0, 2, 2, 0, 1])
    H = complex_normal(rng, (9, 9)) * np.where(planted[:, None] == planted, 3, 1e-3)
    H = np.triu(H) + np.triu(H, 1).T
    result = mcpgym.dynamic_clustering(H, 1, 3, seed=0)
    assert np.array_equal(result.clusters, planted)
    assert (result.inter_links, result.intra_links) == (0, 18)


@pytest.mark.parametrize("H", [np.zeros((6, 6)), np.eye(6), np.ones((6, 6))])
@pytest.mark.parametrize("k", range(1, 7))
def test_channels_full_of_ties_still_give_k_clusters(H, k):
    result = mcpgym.dynamic_clustering(H, 0.1, k, seed=0)
    assert result.converged and np.isfinite(result.W).all()
    assert sorted(set(result.clusters)) == list(range(k))


@pytest.mark.parametrize("k", [0, 5, 2.5])
def test_a_bad_cluster_count_is_named(k):
    with pytest.raises((ValueError, TypeError), match=f"n_clusters={k} must be"):
        mcpgym.dynamic_clustering(np.eye(4), 1, k)
