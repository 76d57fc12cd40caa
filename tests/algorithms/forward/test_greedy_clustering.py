import forward_reference as reference
import numpy as np
import pytest
from forward_reference import achieved_rate, cellular

from mcpgym.algorithms.greedy import greedy_clustering

UNEVEN = [6, 0, 0, 1, 3, 3, 3, 4, 5, 1]


@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize(
    ("antennas", "snr_db", "serving"), [(1, 12, None), (1, 40, None), (2, 40, None), (3, 0, UNEVEN)]
)
def test_forms_the_clusters_of_the_plain_search(outside, antennas, snr_db, serving):
    for size in range(1, 8):
        H, sites = cellular(size, 7, antennas, snr_db, serving)
        solution = greedy_clustering(
            H, size, antennas=antennas, serving=sites, seed=size, outside_interference=outside
        )
        starts = np.random.default_rng(size).permutation(7)
        groups = {frozenset(np.flatnonzero(solution.clusters == c)) for c in solution.clusters}
        assert groups == reference.greedy(H, antennas, sites, size, starts, outside)
        expected = reference.partition_rate(H, antennas, sites, solution.clusters)
        assert achieved_rate(solution.W, H) == pytest.approx(expected, abs=1e-8)
        assert solution.inter_links == 0


def test_net_gain_picks_the_partner_that_helps_the_network_most():
    H, serving = cellular(0, 7)
    clusters = greedy_clustering(H, 2, seed=0, net_gain=True).clusters
    start = np.random.default_rng(0).permutation(7)[0]
    pairings = [np.where(np.arange(7) == j, start, np.arange(7)) for j in range(7)]
    best = np.argmax([reference.partition_rate(H, 1, serving, c) for c in pairings])
    assert set(np.flatnonzero(clusters == clusters[start])) == {start, best}


@pytest.mark.parametrize(("size", "links"), [(1, 0), (2, 18), (4, 54), (19, 342)])
def test_needs_the_links_the_paper_states(size, links):
    assert greedy_clustering(cellular(0, 19)[0], size, seed=0).intra_links == links


def test_the_seed_sets_the_starts():
    H, _ = cellular(0, 19)
    runs = [greedy_clustering(H, 3, seed=s).clusters for s in (1, np.random.default_rng(1), 2)]
    assert runs[0].tolist() == runs[1].tolist() != runs[2].tolist()


@pytest.mark.parametrize(
    "bad",
    [
        {"cluster_size": 0},
        {"cluster_size": 4},
        {"seed": -1},
        {"outside_interference": "no"},
        {"net_gain": True, "outside_interference": False},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=f"{next(iter(bad))}="):
        greedy_clustering(np.eye(3), **{"cluster_size": 2, **bad})
