import numpy as np
import pytest
import scipy.linalg
from channels import cellular_channel
from hypothesis import given, settings
from hypothesis import strategies as st
from protocol_reference import chain, chain_graph, hexagon

import mcpgym
from mcpgym.algorithms.decentralized import eigenvectors
from mcpgym.algorithms.decentralized.graph import communication_graph
from mcpgym.algorithms.decentralized.kmeans import consensus_kmeans
from mcpgym.algorithms.decentralized.messages import Messages
from mcpgym.algorithms.sparse import spectral


def with_spectrum(values, seed=0):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values),) * 2))[0]
    return basis * values @ basis.T


def assert_smallest_eigenpairs(found, L):
    values, vectors = scipy.linalg.eigh(L)
    k, scale = len(found.values), abs(values).max() or 1
    assert found.converged
    np.testing.assert_allclose(found.values, values[:k], atol=1e-6 * scale)
    np.testing.assert_allclose(found.vectors.T @ found.vectors, np.eye(k), atol=1e-6)
    # Where the last eigenvalue repeats, any of its eigenvectors is right.
    unwanted = vectors[:, values > values[k - 1] + 1e-3 * scale]
    np.testing.assert_allclose(unwanted.T @ found.vectors, 0, atol=1e-4)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 22), st.sampled_from(["whole", "dense", "links"]))
def test_eigenpairs_match_scipy(seed, n_sites, kind):
    rng = np.random.default_rng(seed)
    if kind == "links":
        affinity = rng.lognormal(size=(n_sites,) * 2) * (rng.random((n_sites,) * 2) < 0.1)
        L = np.diag(affinity.sum(axis=1)) - (affinity + affinity.T) / 2
    else:
        values = rng.integers(-3, 3, n_sites) if kind == "whole" else rng.normal(size=n_sites)
        L = with_spectrum(values * 10.0 ** rng.integers(-9, 9), seed)
    k = rng.integers(1, n_sites + 1)
    assert_smallest_eigenpairs(mcpgym.decentralized_eigenvectors(L, k, seed=seed), L)


@pytest.mark.parametrize("method", ["accelerated", "paper"])
@pytest.mark.parametrize("k", [1, 3, 4])
def test_repeated_eigenvalues_and_the_two_pass_shift(method, k):
    L = with_spectrum([-5, 0, 0, 1, 1, 2, 4])
    found = mcpgym.decentralized_eigenvectors(
        L, k, sites_m=hexagon(1), method=method, epsilon=0.1, seed=0, history=True
    )
    assert_smallest_eigenpairs(found, L)
    assert found.shift == pytest.approx(5.1, abs=0.01)
    assert found.history["largest"][-1] == pytest.approx(5, abs=0.01)
    assert found.history["vectors"].shape == (found.iterations, 7, k)
    assert np.array_equal(found.history["values"][-1], found.values)


def test_a_first_pass_that_falls_short_is_repaired(monkeypatch):
    monkeypatch.setattr(eigenvectors, "_POWER_STEPS", 1)
    for seed in range(20):
        L = with_spectrum([*range(10), 30, 100], seed)
        assert_smallest_eigenpairs(mcpgym.decentralized_eigenvectors(L, 3, seed=seed), L)


@pytest.mark.parametrize("largest", np.linspace(1.01, 1.2, 20))
def test_all_eigenpairs_but_one_take_few_steps(largest):
    # No spare vector is left, and the spread of the values allows only a filter of low degree.
    L = with_spectrum([*np.linspace(0, 1, 18), largest])
    found = mcpgym.decentralized_eigenvectors(L, 18, iterations=100, tolerance=1e-7, seed=0)
    assert_smallest_eigenpairs(found, L)


def test_too_few_consensus_rounds_give_wrong_vectors_and_say_so():
    L, options = with_spectrum([0, 1, 2, 3, 4, 5, 6.0]), {"graph": chain(7), "seed": 0}
    with pytest.warns(RuntimeWarning, match="did not converge"):
        found = mcpgym.decentralized_eigenvectors(
            L, 2, method="paper", consensus_rounds=2, iterations=300, **options
        )
    assert not found.converged
    assert abs(found.values - [0, 1]).max() > 0.01


@pytest.mark.parametrize(
    ("L", "options", "message"),
    [
        (np.ones((2, 3)), {}, "square"),
        (np.triu(np.ones((3, 3))), {}, "not symmetric"),
        (np.eye(3) * 1j, {}, "real numbers"),
        (np.eye(3) * 1e200, {}, "scale L"),
        (np.eye(1), {}, "n_vectors=2"),
        (np.eye(3), {"method": "papers"}, "did you mean 'paper'"),
        (np.eye(3), {"consensus_rounds": 5}, "needs method='paper'"),
        (np.eye(3), {"epsilon": 0}, "epsilon=0"),
        (np.eye(3), {"graph": [(0, 1)]}, r"\[0, 1\], \[2\]"),
    ],
)
def test_bad_eigenvector_arguments_are_named(L, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mcpgym.decentralized_eigenvectors(L, 2, **options)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**31), st.integers(2, 20))
def test_consensus_kmeans_ends_at_a_fixed_point_of_lloyd(seed, n_sites):
    rng = np.random.default_rng(seed)
    k = int(rng.integers(1, n_sites + 1))
    points = rng.integers(3, size=(n_sites, 2)) + rng.choice([0, 0.3]) * rng.random((n_sites, 2))
    labels, settled = consensus_kmeans(points, k, seed, Messages(chain_graph(n_sites)))
    assert settled
    assert sorted(set(labels)) == list(range(k))
    centroids = np.array([points[labels == label].mean(axis=0) for label in range(k)])
    distances = ((points[:, None] - centroids) ** 2).sum(axis=2)
    assert (distances[np.arange(n_sites), labels] <= distances.min(axis=1) + 1e-5).all()


@pytest.mark.parametrize("k", [2, 7, 15])
def test_the_partition_is_the_central_one_whichever_site_is_the_root(k):
    for seed in range(5):
        vectors = np.linalg.qr(np.random.default_rng(seed).normal(size=(19, 19)))[0]
        expected = spectral.kmeans(np.ascontiguousarray(vectors.T), k, seed)
        for root in range(19):
            star = communication_graph(19, None, None, [(root, b) for b in range(19) if b != root])
            labels, _ = consensus_kmeans(vectors[:, :k].copy(), k, seed, Messages(star))
            assert np.array_equal(labels, expected)


@pytest.mark.parametrize("n_clusters", [1, 4, 12, 19])
@pytest.mark.parametrize("lam", [0, 2, np.inf, np.geomspace(0.5, 20, 19)])
def test_table_one_agrees_with_the_central_algorithm(lam, n_clusters):
    H = cellular_channel(n_clusters)
    central = mcpgym.dynamic_clustering(H, lam, n_clusters, seed=3)
    found = mcpgym.dynamic_clustering(H, lam, n_clusters, seed=3, solver="admm")
    assert found.converged
    assert np.array_equal(found.clusters, central.clusters)
    assert found.inter_links == central.inter_links
    rates = mcpgym.user_rates(found.W, H), mcpgym.user_rates(central.W, H)
    np.testing.assert_allclose(*rates, atol=0.01)


def test_table_one_returns_its_best_iterate():
    compared = []
    for seed in range(8):
        H = cellular_channel(seed)
        found = mcpgym.decentralized_clustering(H, 0.5, 9, seed=0, history=True)
        objective = found.history["objective"]
        assert np.array_equal(found.clusters, found.history["clusters"][objective.argmin()])
        assert (np.diff(objective[:-1]) < 0).all()
        compared.append(len(objective))
    assert max(compared) > 1


def test_table_one_with_two_antennas_factors_only_a_sites_own_matrices(monkeypatch):
    def small_only(function):
        def checked(matrices, *more):
            assert matrices.shape[-1] <= 2
            return function(matrices, *more)

        return checked

    H = cellular_channel(0, rings=1, antennas=2)
    central = mcpgym.dynamic_clustering(H, 1.0, 3, antennas=2, seed=0)
    for name in "inv", "solve", "eigh", "cholesky":
        monkeypatch.setattr(np.linalg, name, small_only(getattr(np.linalg, name)))
    for rho in None, (1 + (abs(H) ** 2).sum(axis=1)) / 7:
        options = {"antennas": 2, "seed": 0, "rho": rho, "tolerance": 1e-3}
        found = mcpgym.decentralized_clustering(H, 1.0, 3, **options)
        assert np.array_equal(found.clusters, central.clusters)
